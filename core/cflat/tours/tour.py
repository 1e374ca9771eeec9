"""One request's stops, which can be driven in any order."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from cflat.runtime.jit import Array
from cflat.stops.snapping import Stop
from cflat.tables.matrix import matrix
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
    legs: list[Leg]  # none without a route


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
            return Driven(NO_ROUTE, [])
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
        table = matrix(
            self.engine, origins, [*stops, destination], [depart_s], query.max_wait_s, query.avoid
        )
        durations_s = table.cells[0]["duration_s"].clip(max=NO_ROUTE_S)
        if self._open_end == "origin":
            durations_s[[row == len(stops) for row in rows]] = 0
        elif self._open_end == "destination":
            durations_s[:, -1] = 0
        return durations_s
