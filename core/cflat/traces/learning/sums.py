"""All that is kept of traces: sums by link and hour of the week, and by turn.

A *pass* is one drive along a whole link. It counts less the older it is, and so do its seconds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cflat.errors import StoreError
from cflat.graph.period import WEEK_S
from cflat.runtime.jit import Array

HOUR_S = 3600
HOURS = WEEK_S // HOUR_S  # hour 0 is the one around Monday 00:00
HALF_LIFE_S = 4 * WEEK_S
LEAST_PASSES = 1e-3  # below which a sum is forgotten


class Table(NamedTuple):
    """A sparse table of sums, whose first column is of passes."""

    keys: Array  # sorted
    columns: Array

    @classmethod
    def of(cls, keys: Array, *columns: Array) -> Self:
        """Add up the rows that have one key."""
        keys, row = np.unique(keys.astype(np.int64), return_inverse=True)
        sums = np.array([np.bincount(row, each, len(keys)) for each in columns], np.float32)
        is_kept = sums[0] >= LEAST_PASSES
        return cls(keys[is_kept], sums[:, is_kept])

    def plus(self, other: "Table") -> "Table":
        return Table.of(np.append(self.keys, other.keys), *np.hstack([self.columns, other.columns]))


@dataclass(frozen=True)
class Sums:
    # By link * HOURS + hour: passes, and their seconds
    links: Table
    # By link * the count of links + next link: passes, their seconds on the turn itself, and by how
    # many seconds they exceeded the prior on the link before it
    turns: Table

    @classmethod
    def empty(cls) -> Self:
        return cls(*(Table.of(*np.empty((1 + columns, 0))) for columns in (2, 3)))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.links.plus(other.links), self.turns.plus(other.turns))

    def faded(self, by_s: float) -> "Sums":
        tables = self.links, self.turns
        return Sums(*(Table.of(each.keys, *each.columns * weight_at(by_s)) for each in tables))

    def link_passes(self, links: int) -> Array:
        return np.bincount(self.links.keys // HOURS, self.links.columns[0], links)

    def arrays(self) -> dict[str, Array]:
        return {
            f"{table}.{name}": array
            for table, own in vars(self).items()
            for name, array in own._asdict().items()
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], links: int) -> Self:
        tables = []
        for name, width, end in (("links", 2, links * HOURS), ("turns", 3, links**2)):
            keys, columns = (arrays.get(f"{name}.{each}", np.empty(0)) for each in Table._fields)
            if not (
                (keys.dtype.name, columns.dtype.name) == ("int64", "float32")
                and (keys.shape, columns.shape) == ((keys.size,), (width, keys.size))
                and (np.diff(keys, prepend=-1, append=end) > 0).all()
                and np.isfinite(columns).all()
                and (columns[:2] >= 0).all()
            ):
                raise StoreError(
                    f"the learned sums of {name} don't fit the map; roll the store back"
                )
            tables.append(Table(keys, columns))
        return cls(*tables)


def weight_at(age_s: Array | float) -> Array:
    return 0.5 ** (np.maximum(age_s, 0) / HALF_LIFE_S)
