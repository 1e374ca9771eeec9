"""The columns of a table that hold times, written as departures are."""

from collections.abc import Mapping
from itertools import chain

from cflat.importers.table import Table
from cflat.importers.text import quoted
from cflat_services.cli.departures import Departure, day_comes_first, parse_departure


def cell_texts(table: Table, name: str) -> list[str]:
    """A column that the table lacks is empty."""
    return table.texts(table.column(name)) if name in table else [""] * len(table)


def parse_times(table: Table, columns: Mapping[str, list[str]]) -> dict[str, list[Departure]]:
    """Read them together, since a date in one may show whether the day comes first in all."""
    day_first = day_comes_first(chain(*columns.values()))
    times: dict[str, Departure] = {"": None}
    for row, text in chain(*map(enumerate, columns.values())):
        try:
            if text not in times:
                times[text] = parse_departure(text, day_first)
        except ValueError as error:
            table.reject(row, f"{quoted(text)} {error}")
    return {name: list(map(times.get, texts)) for name, texts in columns.items()}
