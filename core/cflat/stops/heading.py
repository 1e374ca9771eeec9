"""The road near a position that runs the way of its heading."""

import math

from cflat.errors import OffMapError
from cflat.graph.adjacency import NO_ARC
from cflat.graph.position import Position
from cflat.graph.spatial import DEGREE_M, INBOUND, Hit
from cflat.metric.network import Network
from cflat.stops.distances import AT_NODE_M, distance_text

HEADING_DETOUR_M = 50.0  # how much further away a road may be for running the right way
STEP_M = 0.2  # from a node along a heading, to tell which of its roads is meant


def with_heading(
    network: Network, position: Position, side: int, hit: Hit, part: int, faults: list[str]
) -> tuple[Hit, bool]:
    """Prefer a road in the same `part` that runs the way of the heading, and say if there is one.

    With a range, no other will do, however far away it is.
    """
    is_directed, range_deg = False, position.heading_range_deg
    if (heading_deg := position.heading_deg) is not None:
        heading = math.radians(heading_deg)
        detour_m = math.inf if range_deg else HEADING_DETOUR_M
        within_m = min(hit.away_m + detour_m, position.within_m)
        along = network.finder.nearest(
            position.lat, position.lon, within_m, part, heading, range_deg=range_deg
        )
        if is_directed := along.arc != NO_ARC:
            hit = _past_the_node(network, along, side, part, heading, range_deg)
        elif range_deg:
            raise no_road_that_way(position)
        else:
            faults.append(f"has no road nearby that leads towards {heading_deg:g}°; any will do")
    return hit, is_directed


def no_road_that_way(position: Position) -> OffMapError:
    return OffMapError(
        f"{position.lat},{position.lon} has no road within {distance_text(position.within_m)} that "
        f"leads towards {position.heading_deg:g}°; widen the radius, or leave out the heading"
    )


def _past_the_node(
    network: Network, hit: Hit, side: int, part: int, heading: float, range_deg: float | None
) -> Hit:
    """At a node, an origin's heading is that of the road out, and a destination's of the one in."""
    graph = network.graph
    if side == INBOUND:
        share, step, own_ends, other_ends = 0.0, STEP_M, graph.arc_head, graph.arc_tail
    else:
        share, step, own_ends, other_ends = 1.0, -STEP_M, graph.arc_tail, graph.arc_head
    if abs(1 - share - hit.share) * hit.length_m >= AT_NODE_M:
        return hit
    lat = hit.lat + step * math.cos(heading) / DEGREE_M
    lon = hit.lon + step * math.sin(heading) / DEGREE_M / math.cos(math.radians(hit.lat))
    past = network.finder.nearest(lat, lon, STEP_M, part, heading, range_deg=range_deg)
    if past.arc == NO_ARC:
        return hit
    node, other = own_ends[hit.arc], other_ends[past.arc]
    return past._replace(share=share, away_m=hit.away_m) if node == other else hit
