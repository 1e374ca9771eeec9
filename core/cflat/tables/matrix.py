"""The exact routes' durations and distances from many origins to many destinations."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.metric.network import Network
from cflat.runtime.budget import budget, budget_s, checkpoint
from cflat.runtime.jit import Array
from cflat.search.trip import STOP
from cflat.stops.snapping import Snap, Stop
from cflat.tables.pairs import Pairs, Places, snap_pairs
from cflat.tables.rows import CELL
from cflat.tables.searches import Search, search_all
from cflat.tables.warnings import Warnings
from cflat.trips.avoid import avoiding
from cflat.trips.drive import Planner
from cflat.trips.engine import EXACT, Engine
from cflat.trips.options import Avoid


class Table(NamedTuple):
    cells: Array  # by departure, origin and destination
    origins: list[Snap]
    destinations: list[Snap]
    warnings: list[str]


def matrix(
    engine: Engine,
    origins: Places,
    destinations: Places,
    departures_s: Sequence[float],
    max_wait_s: float,
    avoid: Avoid | None = None,
    threads: int = 1,
) -> Table:
    planner = Planner(engine, EXACT, max_wait_s, avoid)
    pairs, strict = snap_pairs(engine.network, origins, destinations), avoiding(engine, avoid)
    stops = np.array(pairs.stops, STOP)
    cells = np.empty((len(departures_s), len(origins), len(destinations)), CELL)

    def searches(when: int, row: int) -> Iterator[Search]:
        """Ends in an area that is local at times get a search of their own, which may enter it."""
        areas = strict.traffic.areas_at(stops[pairs.end[row]])
        for start, area in set(zip(pairs.start[row].tolist(), areas.tolist(), strict=True)):
            columns = np.flatnonzero((pairs.start[row] == start) & (areas == area))
            ends, depart_s = pairs.end[row, columns], np.array([departures_s[when]], float)
            question = engine.questions([pairs.stops[start]], [pairs.stops[ends[0]]], depart_s)
            question["max_wait_s"], question["landmarks"] = max_wait_s, EXACT
            yield Search(strict.serving(question), question, ends, cells[when, row], columns)

    def fill(block: tuple[int, range]) -> None:
        when, rows = block
        search_all(strict, stops, (each for row in rows for each in searches(when, row)))

    size = math.ceil(len(origins) / max(threads // len(departures_s), 1))
    shares = (range(len(origins))[first : first + size] for first in range(0, len(origins), size))
    blocks = product(range(len(departures_s)), shares)
    if threads == 1:
        list(map(fill, blocks))
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, blocks))

    warnings = Warnings(planner, *pairs.origins, *pairs.destinations)
    if engine.traffic.has_closures or strict is not engine:
        _reroute_stranded(planner, pairs, departures_s, cells, warnings)
    return Table(cells, pairs.origins, pairs.destinations, warnings.listed())


def _reroute_stranded(
    planner: Planner, pairs: Pairs, departures_s: Sequence[float], cells: Array, warnings: Warnings
) -> None:
    """A route drives out of a closure, ends at the edge of one, and may take avoided roads."""
    stranded = _stranded(planner, pairs, departures_s, cells)
    if (first := next(stranded, None)) is None:
        return
    what = "routing the cells that closures or avoided roads strand"
    with budget(budget_s(), what, "ask for fewer stops that lie in them"):
        for when, row, column in chain([first], stranded):
            start, end = pairs.stops[pairs.start[row, column]], pairs.stops[pairs.end[row, column]]
            has_none = cells[when, row, column]["duration_s"] == math.inf
            find = planner.stranded_drive if has_none else planner.drive
            drive = find(start, end, departures_s[when])
            if drive.is_found:
                cells[when, row, column] = drive.duration_s, drive.distance_m
                warnings.note(drive, f"origins.{row}", f"destinations.{column}")


def _stranded(
    planner: Planner, pairs: Pairs, departures_s: Sequence[float], cells: Array
) -> Iterator[list[int]]:
    """Yield the cells for which a route may do better than the tree."""
    traffic, network = planner.engine.traffic, planner.network
    traffic = traffic.admitting(set(traffic.areas_at(np.array(pairs.stops, STOP)).tolist()))
    leaving = [_arcs_at(network, stop, backward=False) for stop in pairs.stops]
    entering = [_arcs_at(network, stop, backward=True) for stop in pairs.stops]
    at_stops = np.fromiter(chain(*leaving, *entering), np.int64)
    for when, depart_s in enumerate(departures_s):
        checkpoint()
        ahead = traffic.closures_at(depart_s, at_stops)
        closing = set(ahead["arc"].tolist())
        closed = set(ahead["arc"][ahead["starts_s"] <= depart_s].tolist())
        is_shut_in = np.array([bool(arcs) and closed.issuperset(arcs) for arcs in leaving])
        starts_closed = np.array([not closed.isdisjoint(arcs) for arcs in leaving])
        ends_closed = np.array([not closing.isdisjoint(arcs) for arcs in entering])
        has_hope = starts_closed[pairs.start] | ends_closed[pairs.end] | bool(planner.avoided)
        has_none = cells[when]["duration_s"] == math.inf
        for cell in np.argwhere((has_none & has_hope) | is_shut_in[pairs.start]):
            yield [when, *cell.tolist()]


def _arcs_at(network: Network, stop: Stop, *, backward: bool) -> list[int]:
    if stop.arc != NO_ARC:
        return [arc for arc in (stop.arc, stop.back_arc) if arc != NO_ARC]
    return network.arcs_to(stop.node) if backward else network.arcs_from(stop.node)
