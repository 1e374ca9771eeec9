"""Columns of millions of rows, in which few values differ and no row is a Python object."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from cflat.runtime.jit import Array

Value = TypeVar("Value")
Meaning = TypeVar("Meaning")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Interned(Generic[Value]):
    """A value for each row."""

    distinct: list[Value]  # in order of their first rows
    number: Array  # per row

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, row: int) -> Value:
        return self.distinct[self.number.item(row)]

    def take(self, rows: Array) -> "Interned[Value]":
        used, first, number = np.unique(self.number[rows], return_index=True, return_inverse=True)
        order = np.argsort(first)
        distinct = [self.distinct[each] for each in used[order].tolist()]
        return Interned(distinct, np.argsort(order).astype(np.int32)[number])

    def map(self, read: Callable[[Value], Meaning]) -> "Interned[Meaning]":
        return Interned([read(each) for each in self.distinct], self.number)

    def array(self, dtype: DTypeLike) -> Array:
        return np.array(self.distinct, dtype)[self.number]

    def nonzero(self) -> Array:
        """Return the rows whose value is true."""
        return np.flatnonzero(self.map(bool).array(bool))

    def items(self) -> Iterator[tuple[int, Value]]:
        """Yield those rows, with their values."""
        return ((row, self[row]) for row in self.nonzero().tolist())

    def counts(self) -> Iterator[tuple[Value, int]]:
        return zip(self.distinct, np.bincount(self.number).tolist(), strict=True)


class Interner(Generic[Key]):
    def __init__(self) -> None:
        self._numbers, self._rows = dict[Key, int](), array("i")

    def extend(self, values: Iterable[Key]) -> None:
        numbers = self._numbers
        self._rows.extend([numbers.setdefault(value, len(numbers)) for value in values])

    def column(self) -> Interned[Key]:
        return Interned(list(self._numbers), np.array(self._rows))


def interned(values: Iterable[Key]) -> Interned[Key]:
    interner = Interner[Key]()
    interner.extend(values)
    return interner.column()


def concatenated(*columns: Interned[Key]) -> Interned[Key]:
    merged = interned(value for column in columns for value in column.distinct)
    own = np.split(merged.number, np.cumsum([len(column.distinct) for column in columns]))
    rows = [numbers[column.number] for numbers, column in zip(own, columns, strict=False)]
    return Interned(merged.distinct, np.concatenate(rows))


def distinct(values: Array) -> Array:
    """`np.unique` would fill a hash table, of several times their size and slow out of cache."""
    values = np.sort(values)
    return np.delete(values, np.flatnonzero(values[1:] == values[:-1]))
