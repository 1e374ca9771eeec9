"""A route, as the Python interface returns it and as replies are written from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

from cflat.metric.in_force import Entry, ids_of
from cflat.names.place import Place
from cflat.stops.snapping import RoadPoint, Snap
from cflat.trips.arrive_by import ON_TIME_S
from cflat.trips.eta import Eta, EtaModel
from cflat.trips.itinerary import Leg
from cflat.trips.line import Annotations
from cflat.trips.path import TICK_S
from cflat.trips.query import RouteQuery
from cflat.trips.visits import Visit

if TYPE_CHECKING:
    from cflat.trips.steps import Step


@dataclass(frozen=True)
class Snapped:
    """Where the trip starts and ends, for each stop that was given as a position."""

    origin: RoadPoint | None = None
    destination: RoadPoint | None = None
    via: tuple[RoadPoint | None, ...] = field(default=(), repr=False)


BETWEEN_NODES = Snapped()


@dataclass
class Route:
    depart_at: datetime
    arrive_at: datetime
    duration_s: float  # waits and stays included
    distance_m: float | None
    method: Literal["cfca", "exact"]
    nodes: list[int] = field(repr=False)
    warnings: list[str]
    snapped: Snapped = field(default=BETWEEN_NODES, repr=False)
    legs: tuple["Route", ...] = field(default=(), repr=False)  # only with stops on the way
    alternatives: tuple["Route", ...] = field(default=(), repr=False)
    # As asked for. With stops on the way, the last three are in the legs.
    geometry: list[tuple[float, float]] | None = field(default=None, repr=False)  # (lat, lon)
    steps: "list[Step] | None" = field(default=None, repr=False)
    summary: str | None = field(default=None, repr=False)  # comes with the steps
    annotations: Annotations | None = field(default=None, repr=False)
    wait_s: float = field(default=0.0, repr=False)  # at closures
    disruptions: tuple[str, ...] = field(default=(), repr=False)  # the ids of those that it meets
    eta: Eta | None = field(default=None, repr=False)  # with learned speeds
    places: dict[str, Place] = field(default_factory=dict, repr=False)  # by the stops' names
    # Of a leg, at the stop where it ends. A route has its legs' sums.
    early_s: float = field(default=0.0, repr=False)  # the wait for the window, after the arrival
    late_s: float = field(default=0.0, repr=False)
    order: list[int] | None = field(default=None, repr=False)  # of `via`, if it was reordered


def route_of(legs: Sequence[Leg], query: RouteQuery, snapped: Snapped) -> Route:
    """Add up successive legs. Without a route, the arrival stands at the departure."""
    first, last = legs[0].drive, legs[-1].drive
    network, distance_m, wait_s, exact = first.live.network, 0.0, 0.0, True
    met: list[Entry] = []
    for _, _, drive in legs:
        distance_m += drive.distance_m
        wait_s += drive.wait_s
        exact &= drive.exact
        met += drive.disruptions
    arrive_s = last.arrive_s if last.is_found else first.depart_s
    if query.is_arrival and -TICK_S < query.instant_s - arrive_s < ON_TIME_S:
        arrive_s = round(query.instant_s, 3)
    route = Route(
        network.local(first.depart_s, legs[0].start.stop.node),
        network.local(arrive_s, legs[-1].end.stop.node),
        last.depart_s - first.depart_s + last.duration_s,
        distance_m if network.has_lengths else None,
        "exact" if exact else "cfca",
        [],
        [],
        snapped,
    )
    route.wait_s = wait_s
    if first.live.eta and last.is_found:
        route.eta = _eta(first.live.eta, legs, query.visits, route)
    if met:
        route.disruptions = tuple(ids_of(met))
    return route


def _eta(model: EtaModel, legs: Sequence[Leg], visits: Sequence[Visit], route: Route) -> Eta:
    """Each run between two stays is a trip of its own. Their quantiles add up, as for one driver
    who is slow or quick throughout, and the stays are taken as they are. A wait for a window takes
    up the differences so far.
    """
    if len(legs) == 1:
        return Eta(*model(route.duration_s, route.wait_s, route.depart_at.hour))
    drives = [leg.drive for leg in legs]
    stays = [
        n
        for n in range(1, len(legs))
        if drives[n].depart_s - drives[n - 1].arrive_s >= 1 or visits[n - 1].has_window
    ]
    behind_s = [0.0] * 3  # the timetable, for each quantile
    for first, end in pairwise([0, *stays, len(legs)]):
        run, start = drives[first:end], drives[first]
        duration_s = run[-1].arrive_s - start.depart_s
        hour = start.live.network.local(start.depart_s, legs[first].start.stop.node).hour
        own = model(duration_s, sum(drive.wait_s for drive in run), hour)
        behind_s = [each + more - duration_s for each, more in zip(behind_s, own, strict=True)]
        if end < len(legs):
            early_s = visits[end - 1].earliest_s - run[-1].arrive_s
            behind_s = [max(each, early_s) - max(early_s, 0.0) for each in behind_s]
    return Eta(*(round(route.duration_s + each, 1) for each in behind_s))


def snapped_of(stops: Sequence[Snap], order: Sequence[int] | None = None) -> Snapped:
    """The stops on the way come back in the order of the request."""
    origin, destination = stops[0].point, stops[-1].point
    if len(stops) > 2:
        points = dict(zip(order or range(len(stops) - 2), stops[1:-1], strict=True))
        return Snapped(origin, destination, tuple(points[at].point for at in sorted(points)))
    return Snapped(origin, destination) if origin or destination else BETWEEN_NODES
