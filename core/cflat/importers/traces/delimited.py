"""Fixes in a CSV or the like."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, pairwise

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cflat.errors import InputError
from cflat.importers.header import find_header
from cflat.importers.text import Source
from cflat.importers.traces.fixes import Fixes, Parser

MAX_LINE_CHARACTERS = 1 << 22
RAGGED = "too many or too few cells"


def read_delimited(source: Source, blocks: Iterator[str], parser: Parser) -> Iterator[Fixes]:
    blocks = _whole_lines(source, blocks)
    opening = next(blocks)
    header = find_header(source, opening, parser.columns.layout)
    places = parser.places(header.titles)
    below = "".join(io.StringIO(opening, newline="").readlines()[header.line :])
    for block in chain([below], blocks):
        if block.strip():
            yield parser.parse(_cells(block, header.separator, len(header.titles), places, parser))


def _whole_lines(source: Source, blocks: Iterable[str]) -> Iterator[str]:
    rest = ""
    for block in blocks:
        rest += block
        if end := max(rest.rfind("\n"), rest.rfind("\r")) + 1:
            yield rest[:end]
            rest = rest[end:]
        elif len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(f"{source}: a line is over 4 MB long; give a table with a fix a row")
    yield rest


def _cells(
    block: str, separator: str, width: int, places: Mapping[str, int], parser: Parser
) -> dict[str, pa.Array]:
    block, ragged = _without_open_quotes(block, separator, width)

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged.extend(re.split(r"[\r\n]+", row.text))  # an open quote takes in the rows below it
        return "skip"

    content, names = block.encode(errors="replace"), [str(place) for place in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    rows = [row for line in ragged if (row := _split(line, separator))]
    fitting = [row + [""] * width for row in rows if min(places.values()) < len(row) <= width]
    parser.left_out[RAGGED] += len(rows) - len(fitting)
    cells = {
        name: pa.concat_arrays(
            [*table[place].chunks, pa.array([row[place] for row in fitting], pa.string())]
        )
        for name, place in places.items()
    }
    is_filled = pc.not_equal(pc.binary_join_element_wise(*cells.values(), ""), "")
    return {name: column.filter(is_filled) for name, column in cells.items()}


def _without_open_quotes(block: str, separator: str, width: int) -> tuple[str, list[str]]:
    """Take out the lines whose open quote would make one cell of the whole rows below them."""
    if '"' not in block:
        return block, []
    kept: list[str] = []
    unclosed: list[str] = []
    is_in_cell = False
    for line, below in pairwise([*re.split(r"[\r\n]+", block), ""]):
        if line.count('"') % 2:
            is_row, is_above_row = (each.count(separator) + 1 >= width for each in (line, below))
            if not is_in_cell and is_above_row and (is_row or below.count('"') % 2 == 0):
                unclosed.append(line)
                continue
            is_in_cell = not is_in_cell
        kept.append(line)
    return "\n".join(kept), unclosed


def _split(line: str, separator: str) -> list[str]:
    """Leave out the empty cells at its end."""
    line = line[: csv.field_size_limit()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
