"""The Python interface: open a store and ask it for routes."""

import copy
import math
import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cflat.errors import InputError, NoRouteError
from cflat.graph.clock import now_s
from cflat.graph.position import Position
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.names import place as names
from cflat.stops.zone import zone_of, zone_of_first
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.tables.arguments import MAX_DEPARTURES, checked_avoid, instant_of, seconds, some
from cflat.tables.bad_stops import located, or_error
from cflat.tables.departures import departures_between, drive_window
from cflat.tables.matrix import matrix
from cflat.tables.results import Departures, Isochrones, Matrix, columns_of
from cflat.traces.trace import GAP_S
from cflat.trips.avoid import sized
from cflat.trips.details import PARTS
from cflat.trips.drive import Drive, Planner, drives
from cflat.trips.engine import Answers, Engine
from cflat.trips.named import NamedStops
from cflat.trips.options import Avoid, Size, Stop, Via
from cflat.trips.query import Place, RouteQuery, Waypoint, locator
from cflat.trips.routes import Route
from cflat.trips.routing import find_route
from cflat.trips.visits import visits_of

if TYPE_CHECKING:
    from cflat.incidents.ledger import Report
    from cflat.traces.matching.results import Match

__all__ = ["Departures", "Isochrones", "Matrix", "Route", "Router", "Routes"]


class Routes:
    """The routes of many trips, in the order asked."""

    def __init__(self, network: Network, answers: Answers, has_paths: bool) -> None:
        self._network, self._answers, self._has_paths = network, answers, has_paths
        #: Infinite where there is no route
        self.duration_s: NDArray[np.float64] = answers.rows["duration_s"].copy()
        #: Whether the exact search answered, as asked or as CFCA's fallback
        self.exact: NDArray[np.bool_] = answers.rows["exact"].copy()
        self._rescued: dict[int, NDArray[np.int32]] = {}  # their nodes

    def _rescue(self, index: int, drive: Drive) -> None:
        self.duration_s[index], self.exact[index] = drive.duration_s, drive.exact
        if self._has_paths and len(drive.path.arcs):
            self._rescued[index] = drive.path.passed(self._network.graph)

    def __len__(self) -> int:
        return len(self.duration_s)

    def nodes(self, index: int) -> list[int]:
        """Return a route's node ids in driving order. There are none where there is no route."""
        if not self._has_paths:
            raise InputError("these routes have no nodes; ask for them with paths=True")
        if self.duration_s[index] == math.inf:
            return []
        index %= len(self)
        nodes = self._rescued.get(index, self._answers.nodes(index))
        return self._network.nodes.id[nodes].tolist()


class Router:
    """Routes on the version that was current when the store was opened.

    Traffic is typical, but for what `under` adds. Threads may share one router. A call's
    `vehicle` is one of `vehicles`, and by default the first. `size` says where it is larger than
    its profile.
    """

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._engine = Engine(load(Store(store), patches=False))
        self._network = self._engine.network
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
        centre = None if near is None else _position(near, "is not a position; give (lat, lon)")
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
        when = ("depart_at", depart_at) if arrive_by is None else ("arrive_by", arrive_by)
        _check_options(via, alternatives, include)
        _check_reordering(reorder, open_end)
        stays = [each if isinstance(each, Via) else Via(each) for each in via]
        stops = origin, *(each.stop for each in stays), destination
        engine = self._engine_for(vehicle, size)
        named = NamedStops(engine)
        waypoints = [self._waypoint(named, stop) for stop in stops]
        zone = zone_of(engine.network, waypoints[0 if arrive_by is None else -1])
        query = RouteQuery(
            waypoints=waypoints,
            instant_s=instant_of(zone, *when),
            is_arrival=arrive_by is not None,
            visits=visits_of(stays, waypoints[1:-1], engine.network),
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
        threads = _checked_threads(threads)
        require = self._network.require
        columns = require(origins), require(destinations), _unix_seconds(departures)
        shapes = {column.shape for column in columns} - {(1,)}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise InputError(
                "origins, destinations and departures must be flat and equally long; "
                f"their shapes are {', '.join(str(column.shape) for column in columns)}"
            )
        engine = self._engine_for(vehicle, size)
        questions = engine.questions(*np.broadcast_arrays(*columns))
        questions["landmarks"] = engine.settled_landmarks(landmarks, exact=exact)
        questions["keep_path"] = paths
        answers = engine.answer(questions, threads)
        routes = Routes(self._network, answers, paths)
        if engine.traffic.has_closures:  # which may strand a trip's first or last stop
            held_up = np.flatnonzero(np.isinf(routes.duration_s) | (answers.rows["wait_s"] > 0))
            for index, drive in zip(held_up, drives(engine, questions[held_up]), strict=True):
                routes._rescue(int(index), drive)
        return routes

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
        network, is_single = self._network, isinstance(depart_at, datetime | None)
        moments = [depart_at] if is_single else some("depart_at", depart_at, "datetimes")
        engine = self._engine_for(vehicle, size)
        named = NamedStops(engine)

        def places(side: str, stops: Iterable[Stop]) -> list[Place | InputError]:
            waypoint = partial(self._waypoint, named)
            return located(network, [or_error(waypoint, s) for s in some(side, stops, "stops")])

        starts = places("origins", origins)
        zone = zone_of_first(engine.network, starts)
        departures_s = [instant_of(zone, "depart_at", each) for each in moments]
        ends = starts if destinations is None else places("destinations", destinations)
        avoid, threads = checked_avoid(avoid), _checked_threads(threads)
        table = matrix(
            engine, starts, ends, departures_s, DEFAULT_MAX_WAIT_S, avoid, threads, skip_bad_stops
        )
        return Matrix(
            *columns_of(network, table.cells[0] if is_single else table.cells),
            departures=[datetime.fromtimestamp(each, zone) for each in departures_s],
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
        network, engine = self._network, self._engine_for(vehicle, size)
        start, end = self._places(named := NamedStops(engine), [origin, destination])
        zone = zone_of_first(engine.network, [start])
        span_s = instant_of(zone, "earliest", earliest), instant_of(zone, "latest", latest)
        departures_s = departures_between(*span_s, seconds("step_s", step_s), MAX_DEPARTURES)
        landmarks = engine.settled_landmarks(None, exact=exact)
        planner = Planner(engine, landmarks, DEFAULT_MAX_WAIT_S, checked_avoid(avoid))
        window = drive_window(planner, start, end, departures_s)
        if window.best is None:
            raise NoRouteError(f"no route leads from {origin} to {destination}")
        return Departures(
            [datetime.fromtimestamp(each, zone) for each in departures_s],
            *columns_of(network, window.cells),
            best_depart_at=datetime.fromtimestamp(departures_s[window.best], zone),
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
        from cflat.tables.isochrones import isochrones  # shapely and scipy are slow to import

        engine = self._engine_for(vehicle, size)
        (start,), avoid = self._places(named := NamedStops(engine), [origin]), checked_avoid(avoid)
        zone = zone_of_first(engine.network, [start])
        depart_s = instant_of(zone, "depart_at", depart_at)
        within_s = [seconds("a duration", s) for s in some("durations_s", durations_s, "numbers")]
        areas = isochrones(engine, start, depart_s, within_s, DEFAULT_MAX_WAIT_S, avoid)
        return Isochrones(
            areas.geojson,
            datetime.fromtimestamp(depart_s, zone),
            areas.origin.point,
            named.warnings + areas.warnings,
            named.places,
        )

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

    def _places(self, named: NamedStops, stops: Iterable[Stop]) -> list[Place]:
        waypoints = [self._waypoint(named, stop) for stop in stops]
        return list(map(locator(self._network, waypoints), waypoints))

    def _engine_for(self, vehicle: str | None, size: Size | None) -> Engine:
        if not isinstance(size, Size | None):
            raise InputError(f"size is {size!r}; give a cflat.Size")
        return sized(self._engine.for_vehicle(vehicle), size)

    def _waypoint(self, named: NamedStops, stop: Stop) -> Waypoint:
        if isinstance(stop, Position) or type(stop) is int:
            return stop
        if isinstance(stop, names.Place):
            return named.found_again(stop)
        if isinstance(stop, str | names.NamedStop):
            return named.position(names.NamedStop(stop) if isinstance(stop, str) else stop)
        if np.isscalar(stop):
            return int(self._network.nodes.id[self._network.require(stop)[0]])
        return _position(stop, "is not a stop; give a node id, (lat, lon) or a name")


def _position(given: object, fault: str) -> Position:
    if isinstance(given, Position):
        return given
    try:
        lat, lon = map(float, np.asarray(given, float).tolist())
    except (ValueError, TypeError):
        raise InputError(f"{given!r} {fault}") from None
    return Position(lat, lon)


def _check_options(via: object, alternatives: object, include: object) -> None:
    if isinstance(via, str) or not isinstance(via, Sequence | np.ndarray):
        raise InputError(f"via is {via!r}; give a list of stops")
    if not (isinstance(alternatives, int | np.integer) and 0 <= alternatives <= 2):
        raise InputError(f"alternatives is {alternatives!r}; give 0, 1 or 2")
    if not (isinstance(include, Collection) and all(part in PARTS for part in include)):
        raise InputError(f"include is {include!r}; give a list of any of {', '.join(PARTS)}")


def _check_reordering(reorder: object, open_end: object) -> None:
    if not isinstance(reorder, bool | np.bool_):
        raise InputError(f"reorder is {reorder!r}; give True or False")
    if open_end not in (None, "origin", "destination"):
        raise InputError(f'open_end is {open_end!r}; give "origin" or "destination"')
    if open_end and not reorder:
        raise InputError("open_end needs reorder=True")


def _checked_threads(threads: object) -> int:
    if not (isinstance(threads, int | np.integer) and threads >= 1):
        raise InputError(f"threads is {threads!r}; give a whole number from 1")
    return int(threads)


def _unix_seconds(departures: ArrayLike) -> NDArray[np.float64]:
    with suppress(ValueError):  # a ragged list
        given = np.atleast_1d(departures)
        # A datetime64 has no zone, and a float32 holds an instant only to two minutes.
        if given.dtype.kind in "iu" or given.dtype == np.float64:
            return given.astype(np.float64)
    raise InputError(
        "departures are Unix seconds, as integers or float64; for a datetime, pass its timestamp()"
    )
