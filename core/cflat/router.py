"""The Python interface: open a store and ask it for routes."""

import copy
import os
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from cflat.arguments import (
    MAX_DEPARTURES,
    check_reordering,
    check_route_options,
    checked_avoid,
    checked_moment,
    checked_position,
    checked_size,
    checked_stop,
    checked_threads,
    checked_trips,
    seconds,
    some,
)
from cflat.errors import InputError, NoRouteError
from cflat.graph.clock import now_s
from cflat.graph.position import Position
from cflat.metric.in_force import Entry
from cflat.names import place as names
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.tables.bad_stops import or_error
from cflat.tables.questions import ask_departures, ask_isochrones, ask_matrix
from cflat.tables.results import Departures, Isochrones, Matrix, columns_of
from cflat.traces.trace import GAP_S
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.many import Routes
from cflat.trips.named import NamedStops
from cflat.trips.options import Avoid, Size, Stop, Via
from cflat.trips.query import timed_query
from cflat.trips.routes import Route
from cflat.trips.routing import find_route

if TYPE_CHECKING:
    from cflat.incidents.ledger import Report
    from cflat.traces.matching.results import Match

__all__ = ["Departures", "Isochrones", "Matrix", "Route", "Router", "Routes"]


class Router:
    """Routes on the version that was current when the store was opened.

    Traffic is typical, but for what `under` adds. Threads may share one router. A call's
    `vehicle` is one of `vehicles`, and by default the first. `size` says where it is larger than
    its profile.
    """

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._engine = Engine(load(Store(store), patches=False))
        self._network = self._engine.network
        self._stop = partial(checked_stop, self._network)
        self._in_force: dict[str, Entry] = {}

    @property
    def vehicles(self) -> list[str]:
        return self._engine.snapshot.manifest.names

    def under(self, disruptions: "Iterable[Report]") -> "Router":
        """Return a router that obeys these messages too. This one stays as it is."""
        from cflat.incidents.ledger import with_reports  # matching is slow to import

        if not isinstance(disruptions, Iterable) or hasattr(disruptions, "model_dump"):
            raise InputError("disruptions is not a list; give even a single one in a list")
        other = copy.copy(self)
        names = self._engine.snapshot.open_gazetteer
        other._in_force = with_reports(self._in_force, disruptions, self._network, now_s(), names)
        other._engine = Engine(self._engine.snapshot, other._in_force.values(), self._engine)
        return other

    def search(
        self,
        text: str,
        near: tuple[float, float] | Position | None = None,
        *,
        kind: names.Kind | None = None,
        limit: int = names.DEFAULT_PLACES,
    ) -> list[names.Place]:
        """Return the streets, crossings, addresses and places that a text may mean, the best first.

        Its last word may be unfinished. Among those that fit alike, the nearer come first.
        """
        fault = "is not a position; give (lat, lon)"
        centre = None if near is None else checked_position(near, fault)
        lat_lon = (centre.lat, centre.lon) if centre else None
        return self._engine.snapshot.gazetteer.search(text, lat_lon, limit, kind)

    def route(
        self,
        origin: Stop,
        destination: Stop,
        depart_at: datetime | None = None,
        *,
        landmarks: int | None = None,
        exact: bool = False,
        arrive_by: datetime | None = None,
        via: Sequence[Stop | Via] = (),
        reorder: bool = False,
        open_end: Literal["origin", "destination"] | None = None,
        alternatives: int = 0,
        vehicle: str | None = None,
        size: Size | None = None,
        avoid: Avoid | None = None,
        include: Collection[str] = (),
    ) -> Route:
        """Return the route between two stops, or raise `NoRouteError`.

        A stop is a node id, a `(lat, lon)` pair, a `Position`, a name, a `NamedStop` or a `Place`.
        `depart_at` defaults to now. Without a zone, it is the origin's local time.
        With `arrive_by` in its place, the route leaves as late as it can.
        `reorder` visits `via` in the best order, and `open_end` makes that end one more of them.
        `include` may name "geometry", "steps" and "annotations".
        """
        if depart_at is not None and arrive_by is not None:
            raise InputError("give depart_at or arrive_by, not both")
        moments = checked_moment("depart_at", depart_at), checked_moment("arrive_by", arrive_by)
        check_route_options(via, alternatives, include)
        check_reordering(reorder, open_end)
        stays = [each if isinstance(each, Via) else Via(each) for each in via]
        named = NamedStops(engine := self._engine_for(vehicle, size))
        stops = [self._stop(each.stop) for each in stays]
        waypoints = named.waypoints(self._stop(origin), stops, self._stop(destination))
        query = timed_query(engine.network, waypoints, stays, *moments, now_s())._replace(
            alternatives=alternatives,
            avoid=checked_avoid(avoid),
            include={"nodes", *include},
            exact=exact,
            landmarks=landmarks,
        )
        if reorder:
            from cflat.tours.reorder import reordered  # so that a first route comes sooner

            query = reordered(engine, query, open_end)
        outcome = find_route(engine, query)
        if outcome.fault:
            raise NoRouteError(outcome.fault)
        outcome.route.places = named.places
        outcome.route.warnings[:0] = named.warnings
        return outcome.route

    def route_many(
        self,
        origins: ArrayLike,
        destinations: ArrayLike,
        departures: ArrayLike,
        landmarks: int | None = None,
        exact: bool = False,
        paths: bool = True,
        threads: int = 1,
        *,
        vehicle: str | None = None,
        size: Size | None = None,
    ) -> Routes:
        """Route arrays of node ids and Unix seconds. A single value stands for all trips.

        The loop runs in compiled code, without the GIL.
        """
        trips = checked_trips(self._network, origins, destinations, departures)
        engine = self._engine_for(vehicle, size)
        questions = engine.questions(*trips)
        questions["landmarks"] = engine.settled_landmarks(landmarks, exact=exact)
        return Routes(engine, questions, paths, checked_threads(threads))

    def matrix(
        self,
        origins: Iterable[Stop],
        destinations: Iterable[Stop] | None = None,
        depart_at: datetime | Iterable[datetime] | None = None,
        *,
        vehicle: str | None = None,
        size: Size | None = None,
        avoid: Avoid | None = None,
        threads: int = 1,
        skip_bad_stops: bool = False,
    ) -> Matrix:
        """Return the exact routes' durations and distances, by default among the origins.

        With a list of departures, the arrays have a first axis for them. A stop that is unknown or
        off the map is an error, unless bad stops are skipped.
        """
        is_single = isinstance(depart_at, datetime | None)
        moments = [depart_at] if is_single else some("depart_at", depart_at, "datetimes")

        def stops(side: str, given: Iterable[Stop]) -> list[Any]:
            return [or_error(self._stop, each) for each in some(side, given, "stops")]

        departures, table = ask_matrix(
            named := NamedStops(self._engine_for(vehicle, size)),
            stops("origins", origins),
            None if destinations is None else stops("destinations", destinations),
            [checked_moment("depart_at", each) for each in moments],
            avoid=checked_avoid(avoid),
            skip_bad_stops=skip_bad_stops,
            threads=checked_threads(threads),
        )
        return Matrix(
            *columns_of(self._network, table.cells[0] if is_single else table.cells),
            departures=departures,
            origins=table.origins,
            destinations=table.destinations,
            warnings=named.warnings + table.warnings,
            places=named.places,
            bad_stops=table.bad_stops,
        )

    def departures(
        self,
        origin: Stop,
        destination: Stop,
        earliest: datetime | None,
        latest: datetime,
        step_s: float = 900,
        *,
        exact: bool = False,
        vehicle: str | None = None,
        size: Size | None = None,
        avoid: Avoid | None = None,
    ) -> Departures:
        """Return a trip's duration at each departure of a window, or raise `NoRouteError`."""
        departures, window = ask_departures(
            named := NamedStops(self._engine_for(vehicle, size)),
            self._stop(origin),
            self._stop(destination),
            checked_moment("earliest", earliest),
            checked_moment("latest", latest),
            step_s=seconds("step_s", step_s),
            most=MAX_DEPARTURES,
            exact=exact,
            avoid=checked_avoid(avoid),
        )
        if window.best is None:
            raise NoRouteError(f"no route leads from {origin} to {destination}")
        return Departures(
            departures,
            *columns_of(self._network, window.cells),
            best_depart_at=departures[window.best],
            best_duration_s=float(window.cells["duration_s"][window.best]),
            warnings=named.warnings + window.warnings,
            places=named.places,
        )

    def isochrones(
        self,
        origin: Stop,
        durations_s: Iterable[float],
        depart_at: datetime | None = None,
        *,
        vehicle: str | None = None,
        size: Size | None = None,
        avoid: Avoid | None = None,
    ) -> Isochrones:
        """Return the areas that can be reached within each duration."""
        departure, areas = ask_isochrones(
            named := NamedStops(self._engine_for(vehicle, size)),
            self._stop(origin),
            [seconds("a duration", each) for each in some("durations_s", durations_s, "numbers")],
            checked_moment("depart_at", depart_at),
            avoid=checked_avoid(avoid),
        )
        warnings = named.warnings + areas.warnings
        return Isochrones(areas.geojson, departure, areas.origin.point, warnings, named.places)

    def match(
        self,
        points: Iterable[Any],
        *,
        vehicle: str | None = None,
        gap_s: float = GAP_S,
        include: Collection[str] = (),
        waypoints: Collection[int] | None = None,
    ) -> "Match":
        """Return the roads that a GPS trace drove.

        A point is a `Fix`, or its fields in a tuple like `(lat, lon, at)` or in a mapping.
        `include` may name "points", "geometry", "steps" and "annotations".
        `waypoints` are the indexes of the points at which a part's legs end.
        """
        from cflat.traces.matching.points import match_points  # so that a first route comes sooner

        engine, gap_s = self._engine_for(vehicle, None), seconds("gap_s", gap_s)
        return match_points(engine, some("points", points, "fixes"), gap_s, include, waypoints)

    def _engine_for(self, vehicle: str | None, size: Size | None) -> Engine:
        return sized(self._engine.for_vehicle(vehicle), checked_size(size))
