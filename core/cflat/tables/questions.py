"""Tables for stops and times as a user gives them. The library and the services both come here.

A time without a zone is read on the origin's clock, and None is now. Each answer comes with its
departures, on that clock.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from cflat.errors import InputError
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.runtime.budget import checkpoint
from cflat.stops.zone import instant_or_now_s, zone_of, zone_of_first
from cflat.tables.bad_stops import located, or_error
from cflat.tables.departures import Window, departures_between, drive_window
from cflat.tables.matrix import Table, matrix
from cflat.tables.pairs import Places
from cflat.trips.drive import Planner
from cflat.trips.named import GivenStop, NamedStops
from cflat.trips.options import Avoid
from cflat.trips.query import Waypoint, locator

if TYPE_CHECKING:
    from cflat.tables.isochrones import Areas

Stops = Sequence[GivenStop | InputError]


def matrix_departures(
    named: NamedStops, origins: Stops, moments: Iterable[datetime | None]
) -> list[datetime]:
    """All rows leave at one instant, which is told by the first good origin's clock."""
    zone = zone_of_first(named.engine.network, _waypoints(named, origins))
    return [datetime.fromtimestamp(instant_or_now_s(each, zone), zone) for each in moments]


def matrix_places(named: NamedStops, stops: Stops) -> Places:
    return located(named.engine.network, list(_waypoints(named, stops)))


def _waypoints(named: NamedStops, stops: Stops) -> Iterator[Waypoint | InputError]:
    for stop in stops:
        checkpoint()  # a name takes a while to find
        yield or_error(named.waypoint, stop)


def ask_matrix(
    named: NamedStops,
    origins: Stops,
    destinations: Stops | None,
    moments: Iterable[datetime | None],
    *,
    avoid: Avoid | None,
    skip_bad_stops: bool,
    max_wait_s: float = DEFAULT_MAX_WAIT_S,
    threads: int = 1,
) -> tuple[list[datetime], Table]:
    """Without destinations, it is among the origins."""
    departures, starts = matrix_departures(named, origins, moments), matrix_places(named, origins)
    ends = starts if destinations is None else matrix_places(named, destinations)
    departures_s = [each.timestamp() for each in departures]
    options = max_wait_s, avoid, threads, skip_bad_stops
    return departures, matrix(named.engine, starts, ends, departures_s, *options)


def ask_departures(
    named: NamedStops,
    origin: GivenStop,
    destination: GivenStop,
    earliest: datetime | None,
    latest: datetime | None,
    *,
    step_s: float,
    most: int,
    exact: bool,
    avoid: Avoid | None,
    max_wait_s: float = DEFAULT_MAX_WAIT_S,
) -> tuple[list[datetime], Window]:
    engine, ends = named.engine, named.waypoints(origin, (), destination)
    zone = zone_of(engine.network, ends[0])
    earliest_s, latest_s = (instant_or_now_s(each, zone) for each in (earliest, latest))
    departures_s = departures_between(earliest_s, latest_s, step_s, most)
    planner = Planner(engine, engine.settled_landmarks(None, exact=exact), max_wait_s, avoid)
    start, end = map(locator(engine.network, ends), ends)
    window = drive_window(planner, start, end, departures_s)
    return [datetime.fromtimestamp(each, zone) for each in departures_s], window


def ask_isochrones(
    named: NamedStops,
    origin: GivenStop,
    durations_s: Sequence[float],
    depart_at: datetime | None,
    *,
    avoid: Avoid | None,
    max_wait_s: float = DEFAULT_MAX_WAIT_S,
) -> tuple[datetime, "Areas"]:
    from cflat.tables.isochrones import isochrones  # shapely and scipy are slow to import

    network, waypoint = named.engine.network, named.waypoint(origin, "origin")
    start, zone = locator(network, [waypoint])(waypoint), zone_of(network, waypoint)
    depart_s = instant_or_now_s(depart_at, zone)
    areas = isochrones(named.engine, start, depart_s, durations_s, max_wait_s, avoid)
    return datetime.fromtimestamp(depart_s, zone), areas
