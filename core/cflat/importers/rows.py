"""From a table's text to rows of cells. A bad row keeps its place, and its fault is noted.

The standard library's parser has the last word on what a row is. Lines that are plain beyond doubt
go to numpy's instead, which makes numbers of them without a Python string for each cell.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cflat.errors import InputError
from cflat.importers.header import Header
from cflat.importers.text import Source, malformed, quoted

Array = NDArray[Any]  # as in cflat.runtime.jit, which would load numba

# Rows are packed into an array a few at a time, since Python's strings take four times the room.
PACKED_ROWS = 512
# Limits on what is held back for the next batch
MAX_LINES_IN_ROW = 100
MAX_LINE_CHARACTERS = 2**24
# Short rows are padded, and the lines below an unclosed quote are read again. A table is given up
# once that work passes so many times its size, and some allowance.
MAX_CELLS_PER_CHARACTER, SPARE_CELLS = 4, 2**22
MAX_READINGS, SPARE_LINES = 10, 10**5


class Row(NamedTuple):
    line: int  # on which it starts
    cells: list[str]  # as many as the header has
    fault: str | None = None


class Rows:
    """The rows in some lines of a table, apart from the empty ones."""

    def __init__(self, lines: list[str], first_line: int, header: Header) -> None:
        self.faults: dict[int, str] = {}
        self.line: Sequence[int] = range(first_line, first_line + len(lines))
        self.is_unterminated = bool(lines) and not lines[-1].endswith(("\n", "\r"))
        self._header, self._first_line, self._lines = header, first_line, lines
        self.is_plain = _is_plain(lines, header)
        if not self.is_plain:
            self.cells = self._split()

    @cached_property
    def cells(self) -> Array:
        """Texts by row and column."""
        return self._split()

    def convert(
        self, columns: Sequence[int], dtype: type[np.number], *, decimal_commas: bool = False
    ) -> Array | None:
        """Return columns as numbers, or None unless every cell is written as a program would."""
        separator = self._header.separator
        with suppress(ValueError, OverflowError):
            if self.is_plain:
                lines = self._lines
                if decimal_commas and separator != ",":
                    lines = [line.replace(",", ".") for line in lines]
                # Older numpy only warns as it cuts 1.5 down to an integer.
                with warnings.catch_warnings(action="error", category=DeprecationWarning):
                    return np.loadtxt(lines, dtype, None, separator, usecols=columns, ndmin=2)
            cells = self.cells[:, columns]
            # Python's own parsers would take 12_3 for 123.
            if not (np.strings.find(cells, "_") >= 0).any():
                return (np.strings.replace(cells, ",", ".") if decimal_commas else cells).astype(
                    dtype
                )
        return None

    def _split(self) -> Array:
        starts: list[int] = []
        packs: list[Array] = [np.empty((0, len(self._header.titles)), np.dtypes.StringDType())]
        rows = _split_rows(self._lines, self._first_line, self._header)
        most_cells = SPARE_CELLS + MAX_CELLS_PER_CHARACTER * sum(map(len, self._lines))
        width = len(self._header.titles)
        while pack := list(islice(rows, PACKED_ROWS)):
            if (len(starts) + len(pack)) * width > most_cells:
                problem = f"most rows up to here have far fewer cells than the {width:,} columns"
                raise malformed(
                    self._header.source, pack[-1].line, f"{problem}; check the separator"
                )
            lines, cells, faults = zip(*pack, strict=True)
            self.faults |= {row: fault for row, fault in enumerate(faults, len(starts)) if fault}
            starts += lines
            packs.append(np.array(cells, dtype=np.dtypes.StringDType()))
        self.line = starts
        return np.concatenate(packs)


def split_lines(text: str) -> list[str]:
    """Split at LF, CRLF and CR only, and keep them."""
    return io.StringIO(text, newline="").readlines()


def line_batches(source: Source, blocks: Iterator[str]) -> Iterator[list[str]]:
    """Yield the lines of a text that comes in blocks, in batches that end where a row does."""
    rest = ""
    for block, following in pairwise(chain(blocks, [None])):
        lines = split_lines(rest + (block or ""))
        end = len(lines) if following is None else _end_of_rows(lines)
        rest = "".join(lines[end:])
        if len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(f"{source}: a line runs on without end; check that this is a table")
        if end > 0:
            yield lines[:end]


def _end_of_rows(lines: list[str]) -> int:
    """The last line may be incomplete, and those before it may be inside a quoted cell."""
    last = len(lines) - 1
    quotes = sum(line.count('"') for line in lines[:last] if '"' in line)
    for end in range(last, max(last - MAX_LINES_IN_ROW, -1), -1):
        if quotes % 2 == 0:
            return end
        quotes -= lines[end - 1].count('"')
    return last


def _is_plain(lines: list[str], header: Header) -> bool:
    """Tell whether each line is one row, with enough cells and no quotes."""
    separator, fewest = header.separator, len(header.titles) - 1
    most = fewest + header.spare_cells
    return bool(lines) and all(
        line[0].isalnum() and '"' not in line and fewest <= line.count(separator) <= most
        for line in lines
    )


def _split_rows(lines: list[str], first_line: int, header: Header) -> Iterator[Row]:
    """Yield each row that isn't empty."""
    # Only a strict reader notices an unclosed quote, but it won't have padding after a closed one.
    padding = re.compile(rf'" +(?=[{re.escape(header.separator)}\r\n]|\Z)')
    lines = [padding.sub('"', line) if '" ' in line else line for line in lines]
    width = len(header.titles)
    done, lines_left = 0, SPARE_LINES + MAX_READINGS * len(lines)
    while done < len(lines):
        start, rest = done, (lines[index] for index in range(done, len(lines)))
        reader = csv.reader(rest, delimiter=header.separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                line, done = first_line + done, start + reader.line_num
                if any(map(str.strip, cells)):
                    yield Row(line, cells) if len(cells) == width else _fit(line, cells, header)
        except csv.Error as error:
            # An unclosed quote swallows the lines below it, so they are read again.
            lines_left -= start + reader.line_num - done
            if lines_left < 0:
                problem = "row after row up to here has a quote that is never closed"
                raise malformed(header.source, first_line + done, f"{problem}; mend them") from None
            fault = f"the row is malformed ({error}); check its quotes"
            yield Row(first_line + done, [""] * width, fault)
            done += 1


def _fit(line: int, cells: list[str], header: Header) -> Row:
    """Cut the empty cells off the end of a wide row, and fault a row that still doesn't fit."""
    width = len(header.titles)
    fitted = (cells + [""] * width)[:width]
    if len(cells) < width:
        remedy = "complete or remove it, unless the file is cut off"
    elif any(map(str.strip, cells[width + header.spare_cells :])):
        remedy = "quote a cell that holds the separator or a decimal comma"
        if header.is_written:
            remedy = f"name every column, and {remedy}"
    else:
        return Row(line, fitted)
    row = quoted(header.separator.join(cells))
    wanted = "the header has" if header.is_written else "a row needs"
    return Row(line, fitted, f"{wanted} {width} cells but {row} has {len(cells)}; {remedy}")
