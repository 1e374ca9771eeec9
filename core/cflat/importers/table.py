"""A table, read alike however a script, a spreadsheet or a person saved it.

Cells stay text until a column is asked for as ids or as numbers, and every row keeps its line.
Whatever is left out is logged, and whatever is ambiguous is a fault of its row. The first fault is
an error, unless the table is *lenient*. Then a bad row keeps its place and the others go on:

    trips = read_table(path, Layout([("from", "to")], {"origin": "from"}), lenient=True)
    origins = trips.ids(trips.column("from"))
    for row, problem in trips.faults.items():
        print(trips.line(row), problem)
"""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cflat.errors import InputError
from cflat.importers import spelling
from cflat.importers.header import Header, Layout, find_header
from cflat.importers.rows import Row, split_lines, split_rows
from cflat.importers.text import Source, malformed, quoted, read_text

log = logging.getLogger(__name__)

Array = NDArray[Any]  # as in cflat.jit, which would load numba
Value = TypeVar("Value")

# Rows are packed into an array a batch at a time, since Python's strings take four times the room.
BATCH_ROWS = 512


def read_table(path: Path, layout: Layout | Sequence[str], *, lenient: bool = False) -> "Table":
    return parse_table(path, read_text(path), layout, lenient=lenient)


def parse_table(
    source: Source, text: str, layout: Layout | Sequence[str], *, lenient: bool = False
) -> "Table":
    """Return a table of at least one row. A layout may be just the columns that are required."""
    header = find_header(source, text, layout if isinstance(layout, Layout) else Layout([layout]))
    rows = split_rows(split_lines(text)[header.line :], header.line + 1, header)
    table = Table(source, header, rows, lenient=lenient)
    if len(table) == 0:
        raise table.header_error("the header has no rows below it; export the table again")
    return table


class Table:
    """Columns are given by position; `column` finds one by its name.

    An empty cell is a fault unless its column is asked for as `optional`.
    """

    def __init__(
        self, source: Source, header: Header, rows: Iterator[Row], *, lenient: bool
    ) -> None:
        self.source = source
        self.header = header
        self.faults: dict[int, str] = {}  # by row, the first problem found so far
        self._lenient = lenient
        self._lines: list[int] = []
        batches: list[Array] = [np.empty((0, len(header.titles)), np.dtypes.StringDType())]
        while batch := list(islice(rows, BATCH_ROWS)):
            lines, cells, faults = zip(*batch, strict=True)
            self._lines += lines
            for row, fault in enumerate(faults, start=len(self) - len(batch)):
                if fault:
                    self.reject(row, fault)
            batches.append(np.array(cells, dtype=np.dtypes.StringDType()))
        self._cells = np.concatenate(batches)

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, name: str) -> bool:
        return name in self.header.names

    def column(self, name: str) -> int:
        """Return the position of a column that the table has."""
        if self.header.names.count(name) > 1:
            raise self.header_error(f"two columns are named {name}; remove one")
        return self.header.names.index(name)

    def texts(self, column: int) -> list[str]:
        """Return a column's cells without their padding."""
        return np.strings.strip(self._cells[:, column]).tolist()

    def ids(self, column: int, *, optional: bool = False) -> list[int]:
        """Return a column of 64-bit ids, signed or not, with 0 for a bad or empty cell."""
        texts = self.texts(column)
        if not _has_underscore(self._cells[:, column]):
            with suppress(ValueError):
                ids = list(map(int, texts))
                if min(ids) >= spelling.MIN_ID and max(ids) <= spelling.MAX_ID:
                    return ids
        three_decimals = spelling.may_have_three_decimals(filter(None, texts))
        parse = partial(spelling.parse_id, three_decimals=three_decimals)
        return self.parse(column, parse, 0, optional=optional)

    def numbers(self, columns: Sequence[int], *, optional: bool = False) -> Array:
        """Return floats by row and column, with NaN for a bad or empty cell.

        A written NaN or infinity is for the caller to judge.
        Ask for all numeric columns at once: `0,5` in one of them settles `1,234` in another.
        """
        cells = self._cells[:, columns]
        # Where `;` separates, the decimal mark is often a comma, so even 1.234 is in doubt.
        if self.header.separator != ";" and not _has_underscore(cells):
            with suppress(ValueError):
                return cells.astype(np.float64)
        parse = partial(spelling.parse_number, decimal_mark=self._decimal_mark(cells))
        return np.column_stack(
            [self.parse(column, parse, np.nan, optional=optional) for column in columns]
        )

    def parse(
        self,
        column: int,
        parse_cell: Callable[[str], Value],
        missing: Value,
        *,
        optional: bool = False,
    ) -> list[Value]:
        """Parse each cell of a column. A ValueError's text says what is wrong with the cell.

        `missing` stands for a cell that is bad or empty.
        """
        texts = self.texts(column)
        place = f"column {quoted(self.header.titles[column])}"
        values = {}
        problems = {} if optional else {"": f"{place} is empty; fill it in"}
        for text in filter(None, dict.fromkeys(texts)):
            try:
                values[text] = parse_cell(text)
            except ValueError as error:
                problems[text] = f"{quoted(text)} in {place} {error}"
        for row, text in enumerate(texts):
            if text in problems:
                self.reject(row, problems[text])
        return [values.get(text, missing) for text in texts]

    def reject(self, row: int, problem: str) -> None:
        """Note a row's fault, or raise it unless the table is lenient."""
        if not self._lenient:
            raise self.error(row, problem)
        self.faults.setdefault(row, problem)

    def warn_of_unused(self, used: Collection[int]) -> None:
        """Log the other columns, apart from those with neither a title nor a value."""
        unused = [
            quoted(title) if title else f"number {column + 1}"
            for column, title in enumerate(self.header.titles)
            if column not in used and (title or any(self.texts(column)))
        ]
        if unused:
            log.warning("%s: ignored unknown columns: %s", self.source, ", ".join(unused))

    def line(self, row: int) -> int:
        return self._lines[row]

    def error(self, row: int, problem: str) -> InputError:
        return malformed(self.source, self.line(row), problem)

    def header_error(self, problem: str) -> InputError:
        return malformed(self.source, self.header.line, problem)

    def _decimal_mark(self, cells: Array) -> str | None:
        """Return the mark that settles numbers like 1,234, or None where nothing does."""
        texts = dict.fromkeys(cells.flat)
        if marks := spelling.decimal_marks(texts):
            return marks.pop() if len(marks) == 1 else None
        commas_in_use = self.header.separator == ";" or any("," in text for text in texts)
        return None if commas_in_use else "."


def _has_underscore(cells: Array) -> bool:
    """Python's own parsers are the fast path, but they would take 12_3 for 123."""
    return bool((np.strings.find(cells, "_") >= 0).any())
