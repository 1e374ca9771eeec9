"""The direction of travel in which a position lies on the side of the vehicle that it asks for."""

import math

from cflat.graph.adjacency import NO_ARC
from cflat.graph.position import Position
from cflat.graph.spatial import DEGREE_M, MAINLAND, Hit
from cflat.graph.ways import Trait
from cflat.metric.network import Network

ON_THE_LINE_M = 0.25  # a position that is nearer than this to the road's middle has no side


def with_side(
    network: Network, position: Position, hit: Hit, faults: list[str]
) -> tuple[Hit, bool]:
    """Keep the direction that the approach asks for. Also return whether one was picked."""
    suits = _suits(network, position, hit) if position.has_side else None
    if suits is None:
        return hit, False
    picked = hit if suits else hit._replace(arc=hit.back_arc, share=1 - hit.share)
    link_part, arc_link = network.mainland.link_part, network.graph.arc_link
    if picked.arc != NO_ARC and link_part[arc_link[picked.arc]] in (MAINLAND, hit.part):
        return picked._replace(back_arc=NO_ARC), True
    cause = "the road leads only one way" if position.heading_deg is None else "of the heading"
    faults.append(f"is on the vehicle's other side, because {cause}")
    return hit, False


def _suits(network: Network, position: Position, hit: Hit) -> bool | None:
    """Tell whether driving the hit's arc suits the approach. None if either direction would."""
    north_m = (position.lat - hit.lat) * DEGREE_M
    east_m = _east(hit.lat, hit.lon, position.lon) * DEGREE_M
    direction, is_cut_short = _direction(network, hit.arc), False
    if hit.share in (0, 1):
        beyond = hit.arc + (1 if hit.share else -1)
        links = network.graph.arc_link
        if 0 <= beyond < len(links) and links[beyond] == links[hit.arc]:
            direction += _direction(network, beyond)  # outside a sharp bend, one arc misleads
        else:
            is_cut_short = True
    # The real part lies ahead of the vehicle, and the imaginary part to its right.
    offset_m = complex(north_m, east_m) * direction.conjugate() / (abs(direction) or 1)
    if abs(offset_m.imag) < max(ON_THE_LINE_M, abs(offset_m.real) * is_cut_short):
        return None
    is_at_kerb = (offset_m.imag > 0) != _drives_on_left(network, hit.arc)
    return is_at_kerb == (position.approach == "curb")


def heading_deg(network: Network, arc: int) -> float:
    direction = _direction(network, arc)
    return math.degrees(math.atan2(direction.imag, direction.real)) % 360


def _direction(network: Network, arc: int) -> complex:
    """Return a unit vector, with north real and east imaginary, or 0 for an arc of no length."""
    lat, lon = network.position(network.graph.arc_tail[arc])
    head_lat, head_lon = network.position(network.graph.arc_head[arc])
    span = complex(head_lat - lat, _east(lat, lon, head_lon))
    return span / (abs(span) or 1)


def _east(lat: float, lon: float, other_lon: float) -> float:
    return math.remainder(other_lon - lon, 360) * math.cos(math.radians(lat))


def _drives_on_left(network: Network, arc: int) -> bool:
    ways, arc_ways = network.ways, network.arc_ways
    return bool(ways and arc_ways and ways.traits[arc_ways.way[arc]] & Trait.LEFT_HAND_TRAFFIC)
