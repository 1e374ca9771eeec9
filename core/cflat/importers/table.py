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
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from cflat.errors import InputError
from cflat.importers import spelling
from cflat.importers.header import Header, Layout, find_header
from cflat.importers.rows import Array, Rows, line_batches, split_lines
from cflat.importers.text import Readable, Source, malformed, quoted, read_blocks, read_text
from cflat.importers.workbook import SheetText

log = logging.getLogger(__name__)

Value = TypeVar("Value")

NO_ID = spelling.MIN_ID
MAX_LINES = 2**31 - 1


def read_table(path: Readable, layout: Layout | Sequence[str], *, lenient: bool = False) -> "Table":
    return parse_table(path, read_text(path), layout, lenient=lenient)


def parse_table(
    source: Source, text: str, layout: Layout | Sequence[str], *, lenient: bool = False
) -> "Table":
    """Return a table of at least one row. A layout may be just the columns that are required."""
    layout = layout if isinstance(layout, Layout) else Layout([layout])
    if isinstance(text, SheetText):
        text = text.or_later(source, layout.is_in_sheet)
    header = find_header(source, text, layout)
    lines = split_lines(text)[header.line :]
    table = Table(source, header, Rows(lines, header.line + 1, header), lenient=lenient)
    if len(table) == 0:
        raise _no_rows(source, header)
    return table


def read_batches(path: Readable, layout: Layout) -> Iterator["Table"]:
    """Yield a large file as lenient tables of a few megabytes, none of them empty."""
    batches = line_batches(path, read_blocks(path))
    opening = next(batches, [])
    header = find_header(path, "".join(opening), layout)
    first_line, row_count = header.line + 1, 0
    for lines in chain([opening[header.line :]], batches):
        if first_line + len(lines) > MAX_LINES:
            raise InputError(f"{path}: it has over {MAX_LINES:,} lines; split it into several")
        table = Table(path, header, Rows(lines, first_line, header), lenient=True)
        first_line, row_count = first_line + len(lines), row_count + len(table)
        if len(table):
            yield table
    if row_count == 0:
        raise _no_rows(path, header)


def _no_rows(source: Source, header: Header) -> InputError:
    return malformed(source, header.line, "the header has no rows below it; export the table again")


class Table:
    """Columns are given by position; `column` finds one by its name.

    An empty cell is a fault unless its column is asked for as `optional`.
    """

    def __init__(self, source: Source, header: Header, rows: Rows, *, lenient: bool) -> None:
        self.source = source
        self.header = header
        self.rows = rows
        self.faults: dict[int, str] = {}  # by row, the first problem found so far
        self._lenient = lenient
        for row, fault in rows.faults.items():
            self.reject(row, fault)

    def __len__(self) -> int:
        return len(self.rows.line)

    def __contains__(self, name: str) -> bool:
        return name in self.header.names

    def column(self, name: str) -> int:
        """Return the position of a column that the table has."""
        if self.header.names.count(name) > 1:
            raise self.header_error(f"two columns are named {name}; remove one")
        return self.header.names.index(name)

    def texts(self, column: int) -> list[str]:
        """Return a column's cells without their padding."""
        return np.strings.strip(self.rows.cells[:, column]).tolist()

    def ids(self, column: int, *, optional: bool = False) -> list[int]:
        """Return a column of 64-bit ids, signed or not, with 0 for a bad or empty cell."""
        ids = self.rows.convert([column], np.int64)
        return self._spelled_ids(column, 0, optional) if ids is None else ids[:, 0].tolist()

    def id_bits(self, columns: Sequence[int], *, optional: bool = False) -> Array:
        """Return ids by row and column, cast to int64, with NO_ID for a bad or empty cell."""
        ids = self.rows.convert(columns, np.int64)
        if ids is not None:
            return ids
        bits = [[i % 2**64 for i in self._spelled_ids(c, NO_ID, optional)] for c in columns]
        return np.array(bits, np.uint64).view(np.int64).T

    def numbers(
        self, columns: Sequence[int], *, optional: bool = False, small: bool = False
    ) -> Array:
        """Return floats by row and column, with NaN for a bad or empty cell.

        A written NaN or infinity is for the caller to judge.
        Ask for all numeric columns at once: `0,5` in one of them settles `1,234` in another.
        Numbers that are `small` never reach 1,000, so either mark in them is decimal.
        """
        # Where `;` separates, the decimal mark is often a comma, so even 1.234 is in doubt.
        if small or self.header.separator != ";":
            numbers = self.rows.convert(columns, np.float64, decimal_commas=small)
            if numbers is not None:
                return numbers
        parse: Callable[[str], float] = spelling.parse_small_number
        if not small:
            mark = self._decimal_mark(self.rows.cells[:, columns])
            parse = partial(spelling.parse_number, decimal_mark=mark)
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
        return self.rows.line[row]

    def error(self, row: int, problem: str) -> InputError:
        return malformed(self.source, self.line(row), problem)

    def header_error(self, problem: str) -> InputError:
        return malformed(self.source, self.header.line, problem)

    def _spelled_ids(self, column: int, missing: int, optional: bool) -> list[int]:
        three_decimals = spelling.may_have_three_decimals(filter(None, self.texts(column)))
        parse = partial(spelling.parse_id, three_decimals=three_decimals)
        return self.parse(column, parse, missing, optional=optional)

    def _decimal_mark(self, cells: Array) -> str | None:
        """Return the mark that settles numbers like 1,234, or None where nothing does."""
        texts = dict.fromkeys(cells.flat)
        if marks := spelling.decimal_marks(texts):
            return marks.pop() if len(marks) == 1 else None
        commas_in_use = self.header.separator == ";" or any("," in text for text in texts)
        return None if commas_in_use else "."
