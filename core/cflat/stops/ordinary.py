"""Nobody stops in a tunnel or on a motorway, so a position by one means an ordinary road nearby.

A position right on one is that of a vehicle under way, and stays.
"""

from cflat.graph.adjacency import NO_ARC
from cflat.graph.position import Position
from cflat.graph.spatial import Hit
from cflat.graph.stopping import NO_STOPPING, PRIVATE, TUNNEL, U_TURN
from cflat.metric.network import Network

NEAR_M = 500.0  # how much further away the ordinary road may be
ON_MOTORWAY_M = 10.0  # from its middle: half a carriageway, and a satellite fix's error
ON_THE_LINE_M = 1.0  # there is no fix in a tunnel, but houses stand on top
# Of a position on such a road, another may be this many times as far away, as under a viaduct.
RIVAL = 3.0
PUBLIC_DETOUR_M = 10.0  # how much further away a road may be for being public, or needing no U-turn


def ordinary_road(network: Network, position: Position, hit: Hit, part: int) -> Hit:
    """Return the road to stop on, in the same `part`, given the nearest."""

    def nearest_without(shunned: int, within_m: float) -> Hit:
        within_m = min(within_m, position.within_m)
        other = network.finder.nearest(position.lat, position.lon, within_m, part, shunned=shunned)
        return hit if other.arc == NO_ARC else other

    if hit.stopping & NO_STOPPING:
        is_on_it = hit.away_m <= (ON_THE_LINE_M if hit.stopping & TUNNEL else ON_MOTORWAY_M)
        within_m = RIVAL * hit.away_m + ON_THE_LINE_M if is_on_it else hit.away_m + NEAR_M
        hit = nearest_without(NO_STOPPING, within_m)
    if hit.stopping & PRIVATE and hit.away_m > ON_THE_LINE_M:
        hit = nearest_without(NO_STOPPING | PRIVATE, hit.away_m + PUBLIC_DETOUR_M)
    if hit.stopping & U_TURN and hit.away_m > PUBLIC_DETOUR_M:  # nearer, it may well be on it
        hit = nearest_without(NO_STOPPING | PRIVATE | U_TURN, hit.away_m + PUBLIC_DETOUR_M)
    return hit
