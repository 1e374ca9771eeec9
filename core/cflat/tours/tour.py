"""One request's stops, which can be driven in any order."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from cflat.graph.spatial import OUTBOUND
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.search.trip import STOP
from cflat.stops.snapping import Stop, snap_nearest
from cflat.tables.matrix import arcs_at, matrix
from cflat.trips.drive import Drive, Planner
from cflat.trips.engine import Engine
from cflat.trips.itinerary import Leg, lateness_s, plan, snap_legs
from cflat.trips.query import RouteQuery, locator
from cflat.trips.visits import Visit

Order = tuple[int, ...]
OpenEnd = Literal["origin", "destination"] | None
NO_ROUTE_S = 1e6  # what the matrix gives a pair without a route


class Score(NamedTuple):
    """The lower, the better."""

    unreached: float  # stops that a closure keeps the vehicle from
    late_s: float
    end_s: float  # the arrival or, with a time to arrive by, minus the departure
    driving_s: float

    def is_worse_than(self, other: "Score") -> bool:
        return (self.late_s, self.end_s) > (other.late_s, other.end_s)


NO_ROUTE = Score(math.inf, math.inf, math.inf, math.inf)


class Driven(NamedTuple):
    score: Score
    legs: list[Leg]  # up to the one without a route; none if that was found by working back


class _RememberingPlanner(Planner):
    """Orders that begin alike share their first drives."""

    def __init__(self, engine: Engine, query: RouteQuery) -> None:
        landmarks = engine.settled_landmarks(query.landmarks, exact=query.exact)
        super().__init__(engine, landmarks, query.max_wait_s, query.avoid)
        self.drives: dict[tuple[Stop, Stop, float, bool], Drive] = {}

    def drive(self, start: Stop, end: Stop, depart_s: float, *, patient: bool = False) -> Drive:
        if (key := (start, end, depart_s, patient)) not in self.drives:
            self.drives[key] = super().drive(start, end, depart_s, patient=patient)
        return self.drives[key]


class Tour:
    """An open end is one more stop, after the others. The tour ends at whichever is next to it."""

    def __init__(self, engine: Engine, query: RouteQuery, open_end: OpenEnd = None) -> None:
        self.engine, self.query, self._open_end = engine, query, open_end
        origin, *self._stops, destination = query.waypoints
        self.visits, self.given = list(query.visits), tuple(range(len(query.visits)))
        if open_end:
            self._stops.append(origin if open_end == "origin" else destination)
            self.visits.append(Visit())
            added = len(self.given)
            self.given = (added, *self.given) if open_end == "origin" else (*self.given, added)
        self._locate = locator(engine.network, query.waypoints)
        self._planner = _RememberingPlanner(engine, query)

    @property
    def searches(self) -> int:
        """How many routes have been searched for so far."""
        return len(self._planner.drives)

    def query_for(self, order: Order) -> RouteQuery:
        stops, given = [self._stops[stop] for stop in order], self.query.waypoints
        origin = stops[0] if self._open_end == "origin" else given[0]
        destination = stops[-1] if self._open_end == "destination" else given[-1]
        return self.query._replace(
            waypoints=[origin, *stops, destination],
            visits=[self.visits[stop] for stop in order],
            order=order,
        )

    def drive(self, order: Order) -> Driven:
        """Route an order just as a request for it would."""
        query = self.query_for(order)._replace(alternatives=0)
        ends = snap_legs(self.engine.network, [*map(self._locate, query.waypoints)])
        itinerary = plan(self._planner, query, ends)
        if itinerary.fault:
            return Driven(NO_ROUTE, [] if query.is_arrival else itinerary.legs)
        drives = [leg.drive for leg in itinerary.legs]
        times_s = (
            sum(lateness_s(query, itinerary.legs)),
            -drives[0].depart_s if query.is_arrival else drives[-1].arrive_s,
            sum(drive.duration_s for drive in drives),
        )
        unreached = sum(drive.rescue.stopped_by is not None for drive in drives)
        return Driven(Score(unreached, *(round(each, 3) for each in times_s)), itinerary.legs)

    def matrix(self, rows: Sequence[int], depart_s: float) -> Array:
        """Return some rows' durations. The last row is the origin, and the last column the end."""
        query, stops = self.query, [*map(self._locate, self._stops)]
        origin, destination = map(self._locate, (query.waypoints[0], query.waypoints[-1]))
        origins = [stops[row] if row < len(stops) else origin for row in rows]
        ends = [*stops, destination]
        ask = partial(matrix, self.engine, origins, ends, [depart_s], query.max_wait_s)
        durations_s = ask(query.avoid, reroute=not query.avoid).cells[0]["duration_s"]
        if query.avoid and (has_none := np.isinf(durations_s)).any():
            # To find how few avoided roads each of these needs would take a hundred times as long.
            durations_s[has_none] = ask().cells[0]["duration_s"][has_none]
        durations_s = durations_s.clip(max=NO_ROUTE_S)
        if self._open_end == "origin":
            durations_s[[row == len(stops) for row in rows]] = 0
        elif self._open_end == "destination":
            durations_s[:, -1] = 0
        return durations_s

    def closed_stops(self, from_s: float) -> Iterator[tuple[int, float, float]]:
        """Yield the stops to which every road closes, each with the first such time's ends."""
        network, traffic = self.engine.network, self.engine.traffic
        if not traffic.has_closures:
            return
        for number, waypoint in enumerate(self._stops):
            checkpoint()
            stop = snap_nearest(network, self._locate(waypoint), OUTBOUND)[0].stop
            arcs = arcs_at(network, stop, backward=True)
            admitted = traffic.admitting(set(traffic.areas_at(np.array([stop], STOP)).tolist()))
            ahead = np.sort(admitted.closures_at(from_s, np.array(arcs)), order="starts_s")
            first = ahead[np.unique(ahead["arc"], return_index=True)[1]]
            if 0 < len(first) == len(arcs):
                yield number, first["starts_s"].max(), first["ends_s"].min()
