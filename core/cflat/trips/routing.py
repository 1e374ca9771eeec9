"""From queries to their routes. The library, the services and the command line all come here.

A query's stops are snapped, its legs are found, and they are described as a `Route`. The queries
that take one search each share a call of the kernel.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cflat.errors import CflatError
from cflat.metric.in_force import entries_among, ids_of
from cflat.runtime.budget import OverBudgetError
from cflat.trips.details import add_details
from cflat.trips.drive import Drive, Planner, drives
from cflat.trips.engine import Engine
from cflat.trips.itinerary import Itinerary, Leg, of_one_drive, plan, snap_legs
from cflat.trips.query import Ends, RouteQuery, locator
from cflat.trips.routes import Route, route_of, snapped_of


class Outcome(NamedTuple):
    """With a fault, only the route's `snapped`, `disruptions` and `warnings` mean anything."""

    route: Route
    fault: str  # why there is no route, if there is none
    ends: list[Ends]  # as they snapped, before any closure moved one
    legs: list[Leg]


def find_routes(
    engine: Engine, queries: Sequence[RouteQuery], max_segments: float = math.inf
) -> Iterator[Outcome | CflatError]:
    """Yield each query's outcome, or what is wrong with it. Only one's details are held at a time.

    A route of more than `max_segments` is refused if its query includes any details.
    """
    network = engine.network
    locate = locator(network, [each for query in queries for each in query.waypoints])
    errors: dict[int, CflatError] = {}
    ends: dict[int, list[Ends]] = {}
    for index, query in enumerate(queries):
        try:
            if query.snapped:
                ends[index] = [*query.snapped]
            else:
                ends[index] = snap_legs(network, [*map(locate, query.waypoints)])
        except CflatError as error:
            errors[index] = error.with_traceback(None)

    batch = {index: ends[index][0] for index in ends if queries[index].is_one_search}
    found = _search_together(engine, [queries[index] for index in batch], [*batch.values()])
    searched = dict(zip(batch, found, strict=True))

    for index, query in enumerate(queries):
        if index in errors:
            yield errors[index]
            continue
        try:
            if drive := searched.get(index):
                itinerary = of_one_drive(query, ends[index][0], drive)
            else:
                landmarks = engine.settled_landmarks(query.landmarks, exact=query.exact)
                planner = Planner(engine, landmarks, query.max_wait_s, query.avoid)
                itinerary = plan(planner, query, ends[index])
            route = _described(engine, query, itinerary, max_segments)
            yield Outcome(route, itinerary.fault, ends[index], itinerary.legs)
        except CflatError as error:
            yield error


def find_route(engine: Engine, query: RouteQuery, max_segments: float = math.inf) -> Outcome:
    (result,) = find_routes(engine, [query], max_segments)
    if isinstance(result, CflatError):
        raise result
    return result


def _search_together(engine: Engine, queries: list[RouteQuery], ends: list[Ends]) -> list[Drive]:
    if not queries:
        return []
    questions = engine.questions(
        [start.stop for start, _ in ends],
        [end.stop for _, end in ends],
        np.array([query.instant_s for query in queries]),
    )
    questions["max_wait_s"] = [query.max_wait_s for query in queries]
    questions["keep_path"] = True
    landmarks = questions["landmarks"]
    for row, query in enumerate(queries):
        if query.exact or query.landmarks is not None:
            landmarks[row] = engine.settled_landmarks(query.landmarks, exact=query.exact)
    return drives(engine, questions)


def _described(
    engine: Engine, query: RouteQuery, itinerary: Itinerary, max_segments: float
) -> Route:
    stops, legs, alternatives, warnings, fault = itinerary
    route = route_of(legs, query, snapped_of(stops, query.order))
    route.warnings = warnings
    if query.include and not engine.network.has_coordinates:
        for part, absent in (("geometry", "is no geometry"), ("steps", "are no steps")):
            if part in query.include:
                warnings.append(f"there {absent}, since the network has no coordinates")
    warnings += engine.warnings
    if fault:
        route.disruptions = tuple(ids_of(entries_among(legs[-1].drive.rescue.blocked_by)))
        return route

    if query.order is not None:
        route.order = list(query.order)
    if query.visits:
        route.legs = tuple(_part(leg, query, is_last=leg is legs[-1]) for leg in legs)
        _add_punctuality(route, legs, query)
    if alternatives:
        route.alternatives = tuple(_part(leg, query, is_last=True) for leg in alternatives)
    if query.include:
        if (segments := sum(len(leg.drive.path.arcs) for leg in legs)) > max_segments:
            raise OverBudgetError(
                f"the route has {segments:,} road segments, and the limit with `include` is "
                f"{max_segments:,}; ask for fewer stops at a time"
            )
        add_details(route, legs, query)
        for other, leg in zip(route.alternatives, alternatives, strict=True):
            add_details(other, [leg], query)
    return route


def _add_punctuality(route: Route, legs: Sequence[Leg], query: RouteQuery) -> None:
    for number, (part, leg) in enumerate(zip(route.legs, legs, strict=True)):
        visit, arrive_s = query.visit_after(number), leg.drive.arrive_s
        part.early_s, part.late_s = visit.early_s(arrive_s), visit.late_s(arrive_s)
    route.early_s = round(sum(part.early_s for part in route.legs), 3)
    route.late_s = round(sum(part.late_s for part in route.legs), 3)


def _part(leg: Leg, query: RouteQuery, *, is_last: bool) -> Route:
    """Describe a leg or an alternative. Only what ends at the destination has a deadline."""
    return route_of(
        [leg], query if is_last else query._replace(is_arrival=False), snapped_of(leg[:2])
    )
