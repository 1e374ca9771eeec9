"""The nodes CSV, `id,lat,lon`, which gives coordinates to a network of either format."""

from collections.abc import Sequence

import numpy as np

from cflat.errors import InputError
from cflat.importers.census import count_lines, faults_ignored
from cflat.importers.table import read_table
from cflat.importers.text import Readable, read_opening
from cflat.runtime.jit import Array

COLUMNS = ("id", "lat", "lon")


def count_nodes(path: Readable, size_bytes: int) -> float:
    with faults_ignored():
        text, share = read_opening(path, size_bytes)
        return count_lines(text) / share
    return 0


class Nodes:
    """A node may be listed twice, but only at one place."""

    def __init__(self, path: Readable) -> None:
        self._table = table = read_table(path, COLUMNS)
        id_column, *degree_columns = map(table.column, COLUMNS)
        table.warn_of_unused([id_column, *degree_columns])
        self.ids = table.ids(id_column)
        self._degrees = table.numbers(degree_columns)
        self._first_row: dict[int, int] = {}
        first_rows = [self._first_row.setdefault(node, row) for row, node in enumerate(self.ids)]
        self._check_ranges()
        self._check_repeats(first_rows)

    def coordinates(self, node_ids: Sequence[int]) -> tuple[Array, Array]:
        """Return `lat` and `lon` for a network's nodes, all of which must be listed."""
        missing = [node for node in node_ids if node not in self._first_row]
        if missing:
            others = f", nor have {len(missing) - 1} more" if len(missing) > 1 else ""
            raise InputError(
                f"{self._table.source}: node {missing[0]} has no coordinates{others}; "
                "add a row for every node of the network"
            )
        rows = np.array([self._first_row[node] for node in node_ids])
        return self._degrees[rows, 0], self._degrees[rows, 1]

    def check_ids_below(self, node_count: int) -> None:
        """Refuse a node that a .tpgr of so many nodes cannot have."""
        for row, node in enumerate(self.ids):
            if not 0 <= node < node_count:
                raise self._table.error(
                    row,
                    f"node {node} is not in the network, whose ids run from 0 to {node_count - 1}; "
                    "check that the two files belong together",
                )

    def _check_ranges(self) -> None:
        on_earth = (np.abs(self._degrees) <= (90, 180)).all(axis=1)
        if not on_earth.all():
            row = int(on_earth.argmin())
            raise self._table.error(
                row,
                f"node {self.ids[row]} is at {self._place(row)}; "
                "give degrees, with lat from -90 to 90 and lon from -180 to 180",
            )

    def _check_repeats(self, first_rows: list[int]) -> None:
        moved = (self._degrees != self._degrees[first_rows]).any(axis=1)
        if moved.any():
            row = int(moved.argmax())
            first = first_rows[row]
            raise self._table.error(
                row,
                f"node {self.ids[row]} is at {self._place(row)}, but line "
                f"{self._table.line(first)} has it at {self._place(first)}; remove one of the rows",
            )

    def _place(self, row: int) -> str:
        lat, lon = self._degrees[row]
        return f"lat {lat}, lon {lon}"
