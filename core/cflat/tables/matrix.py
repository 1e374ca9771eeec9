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
from cflat.stops.snapping import RoadPoint, Snap, Stop
from cflat.tables.bad_stops import BadStop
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
    origins: list[RoadPoint | None]
    destinations: list[RoadPoint | None]
    warnings: list[str]
    bad_stops: list[BadStop]


def matrix(
    engine: Engine,
    origins: Places,
    destinations: Places,
    departures_s: Sequence[float],
    max_wait_s: float,
    avoid: Avoid | None = None,
    threads: int = 1,
    skip_bad_stops: bool = False,
    reroute: bool = True,
) -> Table:
    """A bad stop is an error, unless it is skipped. Then no route leads from it or to it.

    Without `reroute`, cells that closures or avoided roads strand are left without a route.
    """
    planner = Planner(engine, EXACT, max_wait_s, avoid)
    pairs = snap_pairs(engine.network, origins, destinations)
    if pairs.bad_stops and not skip_bad_stops:
        raise pairs.bad_stops[0].named()
    warnings = Warnings(planner, *pairs.origins, *pairs.destinations)
    cells = np.full((len(departures_s), len(origins), len(destinations)), math.inf, CELL)
    if pairs.rows and pairs.columns:
        kept = np.ix_(range(len(departures_s)), pairs.rows, pairs.columns)
        found = _cells(engine, pairs, departures_s, max_wait_s, avoid, threads)
        if reroute and (engine.traffic.has_closures or avoiding(engine, avoid) is not engine):
            _reroute_stranded(planner, pairs, departures_s, found, warnings)
        cells[kept] = found
    return Table(
        cells,
        _points(pairs.origins, pairs.rows, len(origins)),
        _points(pairs.destinations, pairs.columns, len(destinations)),
        warnings.listed(),
        pairs.bad_stops,
    )


def _points(snaps: list[Snap], indexes: list[int], count: int) -> list[RoadPoint | None]:
    points = {index: snap.point for index, snap in zip(indexes, snaps, strict=True)}
    return list(map(points.get, range(count)))


def _cells(
    engine: Engine,
    pairs: Pairs,
    departures_s: Sequence[float],
    max_wait_s: float,
    avoid: Avoid | None,
    threads: int,
) -> Array:
    origins = pairs.origins
    strict, stops = avoiding(engine, avoid), np.array(pairs.stops, STOP)
    cells = np.empty((len(departures_s), *pairs.start.shape), CELL)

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
    return cells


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
                names = f"origins.{pairs.rows[row]}", f"destinations.{pairs.columns[column]}"
                warnings.note(drive, *names)


def _stranded(
    planner: Planner, pairs: Pairs, departures_s: Sequence[float], cells: Array
) -> Iterator[list[int]]:
    """Yield the cells for which a route may do better than the tree."""
    traffic, network = planner.engine.traffic, planner.network
    traffic = traffic.admitting(set(traffic.areas_at(np.array(pairs.stops, STOP)).tolist()))
    leaving = [arcs_at(network, stop, backward=False) for stop in pairs.stops]
    entering = [arcs_at(network, stop, backward=True) for stop in pairs.stops]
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


def arcs_at(network: Network, stop: Stop, *, backward: bool) -> list[int]:
    if stop.arc != NO_ARC:
        return [arc for arc in (stop.arc, stop.back_arc) if arc != NO_ARC]
    return network.arcs_to(stop.node) if backward else network.arcs_from(stop.node)
