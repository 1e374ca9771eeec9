"""The edges CSV: `from,to`, then `seconds` or a column per time of day, and perhaps `length_m`.

A column `name` has each edge's street.
"""

from pathlib import Path

import numpy as np

from cflat.errors import InputError
from cflat.graph.features import Features
from cflat.graph.roads import Roads
from cflat.importers.census import Census, count_lines, faults_ignored
from cflat.importers.nodes import Nodes
from cflat.importers.profiles import checked
from cflat.importers.rows import split_lines
from cflat.importers.spelling import parse_time_of_day
from cflat.importers.table import Table, parse_table
from cflat.importers.text import BLOCK_BYTES, quoted
from cflat.runtime.jit import Array

ENDS = ("from", "to")
MAX_LENGTH_M = 10**9


def parse_edges(path: Path, text: str, nodes: Nodes | None) -> Roads:
    """Return the arcs in the file's order, and the nodes of both files sorted by id."""
    table = parse_table(path, text, ENDS)
    end_columns = [table.column(name) for name in ENDS]
    time_columns = _time_columns(table)
    length_columns = [table.column("length_m")] if "length_m" in table else []
    number_columns = [*time_columns.values(), *length_columns]
    name_columns = [table.column("name")] if "name" in table else []
    table.warn_of_unused(end_columns + number_columns + name_columns)

    tails, heads = map(table.ids, end_columns)
    node_ids = sorted({*tails, *heads, *(nodes.ids if nodes else ())})
    position = {node: index for index, node in enumerate(node_ids)}
    numbers = table.numbers(number_columns)
    lat, lon = nodes.coordinates(node_ids) if nodes else (None, None)
    roads = Roads(
        node_id=_id_array(path, node_ids),
        tail=np.array([position[node] for node in tails]),
        head=np.array([position[node] for node in heads]),
        first_point=np.arange(len(tails) + 1) * len(time_columns),
        point_s=np.tile(list(time_columns), len(tails)),
        travel_s=numbers[:, : len(time_columns)].flatten(),
        lat=lat,
        lon=lon,
        length_m=_lengths(table, numbers[:, -1]) if length_columns else None,
        features=Features(arc_names=table.texts(*name_columns)) if name_columns else None,
    )
    return checked(roads, path, table.line)


def count_edges(path: Path, text: str) -> Census:
    with faults_ignored():
        opening = "".join(split_lines(text[:BLOCK_BYTES])[:-1]) if len(text) > BLOCK_BYTES else text
        table = parse_table(path, opening, ENDS, lenient=True)
        arcs = count_lines(text) * len(table) / max(count_lines(opening), 1)
        has_texts = "name" in table or table.header.separator == ";" or not table.rows.is_plain
        return Census(
            characters=len(text),
            arcs=arcs,
            points=arcs * len(_time_columns(table)),
            text_cells=arcs * len(table.header.titles) * has_texts,
            names=arcs * ("name" in table),
        )
    return Census(characters=len(text))


def _time_columns(table: Table) -> dict[float, int]:
    """Return the columns of travel times by their time of day, earliest first."""
    titles = table.header.titles
    columns: dict[float, int] = {}
    for column, title in enumerate(titles):
        try:
            time_s = parse_time_of_day(title)
        except ValueError as error:
            raise table.header_error(f"the column {quoted(title)} {error}") from None
        if time_s is not None and columns.setdefault(time_s, column) != column:
            raise table.header_error(
                f"the columns {quoted(titles[columns[time_s]])} and {quoted(title)} "
                "are the same time of day; remove one"
            )
    if "seconds" in table:
        if columns:
            raise table.header_error("there are both `seconds` and times of day; keep one kind")
        return {0.0: table.column("seconds")}
    if not columns:
        raise table.header_error(
            "no column holds travel times; add `seconds`, or one per time of day such as `08:00`"
        )
    return dict(sorted(columns.items()))


def _id_array(path: Path, sorted_ids: list[int]) -> Array:
    lowest, highest = sorted_ids[0], sorted_ids[-1]
    if highest <= np.iinfo(np.int64).max:
        return np.array(sorted_ids, dtype=np.int64)
    if lowest >= 0:
        return np.array(sorted_ids, dtype=np.uint64)
    raise InputError(f"{path}: no 64-bit type holds both node {lowest} and {highest}; renumber one")


def _lengths(table: Table, length_m: Array) -> Array:
    valid = np.isfinite(length_m) & (length_m >= 0)
    if not valid.all():
        row = int(valid.argmin())
        raise table.error(row, f"length_m is {length_m[row]:g}; give metres, finite and 0 or more")
    if length_m.max() > MAX_LENGTH_M:
        problem = f"length_m is {length_m.max():g}, above the limit of {MAX_LENGTH_M:,} m"
        raise table.error(int(length_m.argmax()), f"{problem}; give metres")
    return length_m.copy()
