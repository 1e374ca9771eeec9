"""Roads that are only for trips that start or end there.

The *through* network is what stays connected without them. The rest falls into *zones*, which take
in the ordinary roads that lie behind local ones. A trip may leave the zone where it starts and
enter the zone where it ends, and crosses no other.
"""

from enum import Enum, auto

import numpy as np

from cflat.graph.splitting.unfold import Edges, reached_from, unfold
from cflat.runtime.columns import distinct
from cflat.runtime.jit import Array


class Stage(Enum):
    LEAVING = auto()
    THROUGH = auto()
    ARRIVING = auto()


def keep_through_traffic_out(edges: Edges, is_local: Array) -> Edges:
    """`is_local` is per edge."""
    if not is_local.any():
        return edges
    is_through = _through_vertices(edges, is_local)
    in_zone = _in_zones_with_a_short_cut(edges, is_local, is_through)
    opens_on_zone = np.zeros(edges.vertex_count, bool)
    opens_on_zone[edges.tail[in_zone]] = True
    # Where no zone can be entered, it makes no difference whether a trip has left its own.
    is_gate = (opens_on_zone & is_through)[edges.head]
    zoned, to_gate = in_zone.data, is_gate.data
    # Near a restriction, the vertex at which a local road ends is not a through one. Yet the
    # through roads that leave it are no more part of the zone than elsewhere.
    from_through, to_through = is_through[edges.tail], is_through[edges.head]
    is_through_road = np.isin(edges.link, edges.link[from_through & to_through & ~is_local])
    is_outside = (from_through | (to_through & is_through_road)).data

    def step(stage: Stage, edge: int) -> Stage | None:
        if stage is Stage.ARRIVING:
            return None if is_outside[edge] else stage
        if zoned[edge] and stage is Stage.THROUGH:
            return Stage.ARRIVING
        return Stage.THROUGH if to_gate[edge] else Stage.LEAVING

    return unfold(edges, Stage.LEAVING, step, np.flatnonzero(is_gate).data)


def _through_vertices(edges: Edges, is_local: Array) -> Array:
    """Of each strongly connected part, take the most that ordinary roads hold together.

    Leave out one that needs a local road on the way to or from the largest: that road would
    otherwise be closed to it, as to all through traffic.
    """
    part = edges.parts(~is_local)
    inside = ~is_local & (part[edges.tail] == part[edges.head])
    size = np.bincount(part[edges.tail[inside]], minlength=part.max() + 1)[part]
    by_size = np.argsort(size, kind="stable")

    def in_largest_of(whole: Array) -> Array:
        largest = np.empty(whole.max() + 1, np.int64)
        largest[whole[by_size]] = part[by_size]  # the last of several assignments holds
        return (part == largest[whole]) & (size > 0)

    is_through, is_main = (
        in_largest_of(edges.parts()),
        in_largest_of(edges.parts(connection="weak")),
    )
    for tail, head in (edges.tail, edges.head), (edges.head, edges.tail):
        by_ordinary_roads = reached_from(tail[~is_local], head[~is_local], is_main)
        is_through &= by_ordinary_roads == reached_from(tail, head, is_main)
    return is_through


def _in_zones_with_a_short_cut(edges: Edges, is_local: Array, is_through: Array) -> Array:
    """Leave out the zones that nobody would cross anyway, such as those with a single gate."""
    tail, head = edges.tail, edges.head
    enters, leaves = is_through[tail], is_through[head]
    part = edges.parts(~enters & ~leaves, "weak")
    alone = edges.vertex_count + np.arange(len(tail))
    zone = np.where(enters, np.where(leaves, alone, part[head]), part[tail])
    is_reached = np.isin(tail, head)

    def zones(of: Array) -> Array:
        return np.isin(zone, zone[of])

    exits = leaves & is_reached
    ways_in, ways_out = zone[enters] << 32 | tail[enters], zone[exits] << 32 | head[exits]
    gates = np.bincount(distinct(np.append(ways_in, ways_out)) >> 32, minlength=alone[-1] + 1)
    return zones(is_local) & zones(enters) & zones(exits) & (gates[zone] > 1)
