"""A tour whose stops come from a table, with their stays and windows."""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cflat.importers import spelling
from cflat.importers.table import Table
from cflat.importers.text import quoted
from cflat_schemas import MatrixRequest, Reply, Request
from cflat_schemas.routes import MAX_STAY_S
from cflat_services.cli.departures import DAYS_AHEAD
from cflat_services.cli.listed_stops import ListedStop, in_users_terms, refuse
from cflat_services.cli.stop_table import LAYOUT as STOPS
from cflat_services.cli.stop_table import aliases_of, read_stop_table, stops_of
from cflat_services.cli.time_columns import cell_texts, parse_times
from cflat_services.cli.trip_options import Window, span_s
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.messages import Question, reworded

NAMES = {
    "stay": "service service_time stay_time",
    "stay_s": "service_s",
    "stay_min": "stay_minutes service_min service_minutes service_time_min minutes",
    "earliest": "window_start not_before opens",
    "latest": "window_end not_after closes deadline",
}
LAYOUT = STOPS._replace(aliases={**STOPS.aliases, **aliases_of(NAMES)})
ENDS = {"origin": "from", "destination": "to"}
STAY_UNITS_S = {"stay": None, "stay_s": 1, "stay_min": 60}

_NUMBERED_OR_QUOTED = re.compile(r"""\bstop \d+|'[^']*'|"[^"]*\"""")


class Visit(NamedTuple):
    stop: ListedStop
    stay_s: float
    window: Window

    @property
    def is_timed(self) -> bool:
        return bool(self.stay_s or self.window.earliest or self.window.latest)


class Tour(NamedTuple):
    origin: ListedStop
    visits: list[Visit]
    destination: ListedStop

    @property
    def stops(self) -> dict[str, ListedStop]:
        """By their places in the request."""
        via = {f"via.{index}": visit.stop for index, visit in enumerate(self.visits)}
        return {"origin": self.origin, **via, "destination": self.destination}

    def labels(self, order: Sequence[int] | None, open_end: str | None) -> list[str]:
        """Return what the stops are called, in driving order.

        An end that only repeats the visit beside it has no label, and so no row in a timetable.
        """
        via, indexes = self._reordered(open_end), order or range(len(self.visits))
        stops = [via[index] for index in indexes]
        first = stops[0] if open_end == "origin" else self.origin
        stops = [first, *stops, stops[-1] if open_end == "destination" else self.destination]
        labels = [stop.label for stop in stops]
        for at, index in enumerate([None, *indexes, None]):
            is_end = index in (None, len(self.visits))
            if indexes and is_end and stops[at] is stops[at - 1 if at else 1]:
                labels[at] = ""
        return labels

    def _reordered(self, open_end: str | None) -> list[ListedStop]:
        """Return the stops that a reply's `order` has the indexes of."""
        return [visit.stop for visit in self.visits] + ([self.stops[open_end]] if open_end else [])

    def explained(
        self, request: Request, reply: Reply, answer: Callable[[list[Question]], Iterable[Any]]
    ) -> Reply:
        """Name the stops as the table does. A route knows its first bad one, and a matrix all."""
        if reply.status == "error":
            stops = request.origin, *(via.stop for via in request.via), request.destination
            matrix = MatrixRequest(origins=stops[:1], destinations=stops, skip_bad_stops=True)
            (checked,), listed = answer([matrix]), list(self.stops.values())
            if bad_stops := getattr(checked, "bad_stops", None):
                refuse(f"{listed[bad.position].source}: {bad.error.message}" for bad in bad_stops)
        labels = {
            f"stop {number}": f"stop {quoted(stop.label)}"
            for number, stop in enumerate(self._reordered(request.open_end), 1)
        }

        def reword(message: str) -> str:
            message = _NUMBERED_OR_QUOTED.sub(lambda found: labels.get(found[0], found[0]), message)
            return in_users_terms([message], self.stops)[0]

        warnings = list(map(reword, reply.warnings))
        return reworded(reply, reword).model_copy(update={"warnings": warnings})


def read_tour(
    path: Path,
    sheet: str | None,
    titles: Mapping[str, str],
    ends: Sequence[dict[str, Any] | None],
    fixed_ends: Container[str],
) -> Tour:
    """An end that is not given is the first row, or the last.

    A request's ends have no stay or window, so a row with those is visited as well. Only at the
    `fixed_ends` of a reordered tour can that not be, as the visit might move away from its end.
    """
    visits = _read_visits(path, sheet, titles)
    stops, rows_left = [], dict(enumerate(visits))
    for (end, option), given, row in zip(ENDS.items(), ends, (0, len(visits) - 1), strict=True):
        stops.append(ListedStop(given, option, f"--{option}") if given else visits[row].stop)
        if given or (visits[row].is_timed and end not in fixed_ends):
            continue
        rows_left.pop(row, None)
        if visits[row].is_timed:
            remedy = f"so its stay and window don't count; to visit it, give --{option}"
            say(printable(f"note: {visits[row].stop.source} is the {end}, {remedy}"))
    return Tour(stops[0], list(rows_left.values()), stops[1])


def _read_visits(path: Path, sheet: str | None, titles: Mapping[str, str]) -> list[Visit]:
    """Name every bad row, and give up: a tour without one of its stops is another tour."""
    layout = LAYOUT.with_titles(titles)
    table = read_stop_table(path, sheet, layout)
    layout.require_titles(table.header)
    stays_s, windows = _stays_s(table), _windows(table)
    stops = [
        stop._replace(label=stop.label or stop.fields.get("place") or f"line {table.line(row)}")
        for row, stop in enumerate(stops_of(table))
    ]
    if faults := [f"{stop.source}: {stop.fault}" for stop in stops if stop.fault]:
        refuse(faults)
    return list(map(Visit, stops, stays_s, windows))


def _stays_s(table: Table) -> list[float]:
    given = [name for name in STAY_UNITS_S if name in table]
    if len(given) > 1:
        raise table.header_error(f"the columns {' and '.join(given)} both give stays; remove one")
    if not given:
        return [0.0] * len(table)
    parse = partial(_stay_s, unit_s=STAY_UNITS_S[given[0]])
    return table.parse(table.column(given[0]), parse, 0.0, optional=True)


def _stay_s(text: str, unit_s: int | None) -> float:
    stay_s = span_s(text.replace(",", "."))
    if stay_s is None and ":" in text:
        stay_s = spelling.parse_time_of_day(text)
    if stay_s is None:
        stay_s = spelling.parse_number(text, None) * (unit_s or 1)
        if stay_s and not unit_s:
            raise ValueError("has no unit; write it like 10min, or call the column stay_min")
    if not 0 <= stay_s <= MAX_STAY_S:
        raise ValueError("is not a stay; give from 0 to 7 days")
    return stay_s


def _windows(table: Table) -> list[Window]:
    texts = {name: cell_texts(table, name) for name in ("earliest", "latest")}
    is_relative = [
        any(day and day in " ".join(ends).lower() for day in DAYS_AHEAD)
        for ends in zip(*texts.values(), strict=True)
    ]
    return list(map(Window, *parse_times(table, texts).values(), is_relative))
