"""A request for a route, in the core's terms. Every interface translates its own into this."""

from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from cflat.graph.adjacency import NO_NODE
from cflat.graph.clock import instant_s
from cflat.graph.position import Position
from cflat.metric.network import Network, unknown_node
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.stops.snapping import Snap, Stop
from cflat.stops.zone import zone_of
from cflat.trips.kept import KeptLeg
from cflat.trips.options import Avoid
from cflat.trips.visits import AnyVia, Visit, visits_of

Waypoint = int | Position  # a node by its id
Place = int | Position  # a node by its number
Ends = tuple[Snap, Snap]  # of a leg


class RouteQuery(NamedTuple):
    waypoints: Sequence[Waypoint]  # from the origin to the destination
    instant_s: float
    is_arrival: bool = False  # the instant is the one to arrive by, and not the departure
    visits: Sequence[Visit] = ()  # at the waypoints between those two
    alternatives: int = 0
    avoid: Avoid | None = None
    include: Collection[str] = ()
    exact: bool = False
    landmarks: int | None = None
    max_wait_s: float = DEFAULT_MAX_WAIT_S
    order: Sequence[int] | None = None  # each visit's index in the request, if that is another
    # For the rest of a trip that was planned before
    snapped: Sequence[Ends] = ()  # per leg, in place of the waypoints
    arrived: Stop | None = None  # how the vehicle has come to the origin, if that is a stop
    kept: Sequence[KeptLeg | None] = ()  # per leg

    @property
    def is_one_search(self) -> bool:
        """Whether a search under the engine's own traffic answers it, closures at a stop aside."""
        return not (
            self.is_arrival or self.visits or self.alternatives or self.avoid or self.arrived
        )

    def stop_name(self, position: int) -> str:
        """Name a waypoint as the request counts it."""
        if position == 0:
            return "the origin"
        if position > len(self.visits):
            return "the destination"
        return f"stop {self.order[position - 1] + 1 if self.order else position}"

    def visit_after(self, leg: int) -> Visit:
        """At the destination, the time to arrive by is the end of a window."""
        if leg < len(self.visits):
            return self.visits[leg]
        return Visit(latest_s=round(self.instant_s, 3)) if self.is_arrival else Visit()


def timed_query(
    network: Network,
    waypoints: Sequence[Waypoint],
    via: Sequence[AnyVia],
    depart_at: datetime | None,
    arrive_by: datetime | None,
    present_s: float,
) -> RouteQuery:
    """Return a query without options. A time without a zone is read on its own stop's clock."""
    moment, stop = (arrive_by, waypoints[-1]) if arrive_by else (depart_at, waypoints[0])
    at_s = instant_s(moment, zone_of(network, stop)) if moment else present_s
    visits = visits_of(via, waypoints[1:-1], network)
    return RouteQuery(waypoints, at_s, arrive_by is not None, visits)


def locator(network: Network, waypoints: Sequence[Waypoint]) -> Callable[[Waypoint], Place]:
    """Look all node ids up at once, which costs about as much as looking up one."""
    ids = [each for each in waypoints if isinstance(each, int)]
    nodes = dict(zip(ids, network.find(ids).tolist(), strict=True)) if ids else {}

    def locate(waypoint: Waypoint) -> Place:
        if not isinstance(waypoint, int):
            return waypoint
        if (node := nodes[waypoint]) == NO_NODE:
            raise unknown_node(waypoint)
        return node

    return locate
