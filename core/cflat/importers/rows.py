"""From a table's text to rows of cells. A bad row is handed on with its fault, in its place."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from cflat.importers.header import Header
from cflat.importers.text import quoted


class Row(NamedTuple):
    line: int  # on which it starts
    cells: list[str]  # as many as the header has
    fault: str | None = None


def split_lines(text: str) -> list[str]:
    """Split at LF, CRLF and CR only, and keep them."""
    return io.StringIO(text, newline="").readlines()


def split_rows(lines: list[str], first_line: int, header: Header) -> Iterator[Row]:
    """Yield each row that isn't empty."""
    # Only a strict reader notices an unclosed quote, but it won't have padding after a closed one.
    padding = re.compile(rf'" +(?=[{re.escape(header.separator)}\r\n]|\Z)')
    lines = [padding.sub('"', line) if '" ' in line else line for line in lines]
    width = len(header.titles)
    done = 0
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
            fault = f"the row is malformed ({error}); check its quotes"
            yield Row(first_line + done, [""] * width, fault)
            done += 1


def _fit(line: int, cells: list[str], header: Header) -> Row:
    """Cut the empty cells off the end of a wide row, and fault a row that still doesn't fit."""
    width = len(header.titles)
    fitted = (cells + [""] * width)[:width]
    if len(cells) < width:
        remedy = "complete or remove it, unless the file is cut off"
    elif any(map(str.strip, cells[width:])):
        remedy = "name every column, and quote a cell that holds the separator or a decimal comma"
    else:
        return Row(line, fitted)
    row = quoted(header.separator.join(cells))
    return Row(line, fitted, f"the header has {width} cells but {row} has {len(cells)}; {remedy}")
