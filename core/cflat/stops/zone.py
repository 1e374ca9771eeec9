"""The clock of a stop that has not been snapped yet."""

import math
from collections.abc import Iterable
from zoneinfo import ZoneInfo

from cflat.errors import InputError
from cflat.graph.adjacency import NO_ARC, NO_NODE
from cflat.graph.position import Position
from cflat.metric.network import Network


def zone_of(network: Network, stop: int | Position) -> ZoneInfo:
    """Take a node's id or a position. An unknown stop, which is refused later, has the main one."""
    if network.node_zone is None:
        return network.zone
    if not isinstance(stop, Position):
        node = network.find(stop).item()
        return network.zone if node == NO_NODE else network.zone_at(node)
    hit, graph = network.finder.nearest(stop.lat, stop.lon, math.inf), network.graph
    if hit.arc == NO_ARC:
        return network.zone
    return network.zone_at((graph.arc_tail if hit.share < 0.5 else graph.arc_head).item(hit.arc))


def zone_of_first(network: Network, places: Iterable[int | Position | InputError]) -> ZoneInfo:
    """Take nodes' numbers or positions. A table's times are those of its first good origin."""
    place = next((each for each in places if not isinstance(each, InputError)), None)
    if place is None:
        return network.zone
    return zone_of(network, place) if isinstance(place, Position) else network.zone_at(place)
