"""A table with a header, read alike however a script, a spreadsheet or a person saved it.

Cells stay text until a column is asked for as ids or as numbers, and every row keeps its line.
Whatever is left out is logged, and whatever is ambiguous is an error.
"""

import csv
import io
import logging
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from cflat.errors import InputError
from cflat.importers import spelling
from cflat.importers.header import Header, column_name, find_header
from cflat.importers.text import malformed, quoted, read_text
from cflat.jit import Array

log = logging.getLogger(__name__)

Value = TypeVar("Value")

# Rows are packed into an array a batch at a time, since Python's strings take four times the room.
BATCH_ROWS = 512


def read_table(path: Path, required: Sequence[str]) -> "Table":
    """Read a table that has the `required` columns and at least one row."""
    return Table(path, read_text(path), required)


class Table:
    """Columns are given by position; `column` finds one by its name."""

    def __init__(self, path: Path, text: str, required: Sequence[str]) -> None:
        self.path = path
        self.header = find_header(path, text, required)
        self._lines: list[int] = []
        batches = []
        rows = _rows(path, text, self.header)
        while batch := list(islice(rows, BATCH_ROWS)):
            lines, cells = zip(*batch, strict=True)
            self._lines += lines
            batches.append(np.array(cells, dtype=np.dtypes.StringDType()))
        if not batches:
            raise self.header_error("the header has no rows below it; export the table again")
        self._cells = np.concatenate(batches)

    def __contains__(self, name: str) -> bool:
        return name in map(column_name, self.header.titles)

    def column(self, name: str) -> int:
        """Return the position of a column that the table has."""
        names = [column_name(title) for title in self.header.titles]
        if names.count(name) > 1:
            raise self.header_error(f"two columns are named {name}; remove one")
        return names.index(name)

    def texts(self, column: int) -> list[str]:
        """Return a column's cells without their padding."""
        return np.strings.strip(self._cells[:, column]).tolist()

    def ids(self, column: int) -> list[int]:
        """Return a column of 64-bit ids, signed or not."""
        texts = self.texts(column)
        if not _has_underscore(self._cells[:, column]):
            with suppress(ValueError):
                ids = list(map(int, texts))
                if min(ids) >= spelling.MIN_ID and max(ids) <= spelling.MAX_ID:
                    return ids
        three_decimals = spelling.may_have_three_decimals(texts)
        return self.parse(column, partial(spelling.parse_id, three_decimals=three_decimals))

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return floats by row and column. NaN and infinity are for the caller to judge.

        Ask for all numeric columns at once: `0,5` in one of them settles `1,234` in another.
        """
        cells = self._cells[:, columns]
        # Where `;` separates, the decimal mark is often a comma, so even 1.234 is in doubt.
        if self.header.separator != ";" and not _has_underscore(cells):
            with suppress(ValueError):
                return cells.astype(np.float64)
        parse = partial(spelling.parse_number, decimal_mark=self._decimal_mark(cells))
        return np.column_stack([self.parse(column, parse) for column in columns])

    def parse(self, column: int, parse_cell: Callable[[str], Value]) -> list[Value]:
        """Parse each cell of a column. A ValueError's text says what is wrong with the cell."""
        texts = self.texts(column)
        values = {}
        for text in dict.fromkeys(texts):
            try:
                values[text] = parse_cell(text)
            except ValueError as error:
                place = f"column {quoted(self.header.titles[column])}"
                problem = f"{quoted(text)} in {place} {error}"
                raise self.error(
                    texts.index(text), problem if text else f"{place} is empty; fill it in"
                ) from None
        return [values[text] for text in texts]

    def warn_of_unused(self, used: Collection[int]) -> None:
        """Log the other columns, apart from those with neither a title nor a value."""
        unused = [
            quoted(title) if title else f"number {column + 1}"
            for column, title in enumerate(self.header.titles)
            if column not in used and (title or any(self.texts(column)))
        ]
        if unused:
            log.warning("%s: ignored unknown columns: %s", self.path, ", ".join(unused))

    def line(self, row: int) -> int:
        return self._lines[row]

    def error(self, row: int, problem: str) -> InputError:
        return malformed(self.path, self.line(row), problem)

    def header_error(self, problem: str) -> InputError:
        return malformed(self.path, self.header.line, problem)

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


def _rows(path: Path, text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that isn't empty, as wide as the header, with the line on which it starts."""
    # Only a strict reader notices an unclosed quote, but it won't have padding after a closed one.
    text = re.sub(rf'" +(?=[{re.escape(header.separator)}\r\n]|\Z)', '"', text)
    body = islice(io.StringIO(text, newline=""), header.line, None)
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True, strict=True)
    width = len(header.titles)
    line = header.line + 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells if len(cells) == width else _fit(path, line, cells, header)
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise malformed(path, line, f"the row is malformed ({error}); check its quotes") from None


def _fit(path: Path, line: int, cells: list[str], header: Header) -> list[str]:
    """Cut the empty cells off the end of a wide row, and refuse a row that still doesn't fit."""
    width = len(header.titles)
    if len(cells) < width:
        remedy = "complete or remove it, unless the file is cut off"
    elif any(map(str.strip, cells[width:])):
        remedy = "name every column, and quote a cell that holds the separator or a decimal comma"
    else:
        return cells[:width]
    row = quoted(header.separator.join(cells))
    raise malformed(
        path, line, f"the header has {width} cells but {row} has {len(cells)}; {remedy}"
    )
