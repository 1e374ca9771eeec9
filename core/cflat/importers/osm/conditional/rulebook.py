"""One vehicle's timed rules, gathered during an import and packed into arrays."""

from collections import defaultdict

import numpy as np

from cflat.graph.roads import Roads
from cflat.graph.splitting.unfold import connected_parts
from cflat.graph.timed_rules import Effect, Hours, TimedRules, pack_hours
from cflat.runtime.jit import Array

Kind = tuple[Hours, Effect]


class Rulebook:
    def __init__(self) -> None:
        self._bans: list[tuple[Hours, int]] = []
        self._arcs: dict[Kind, list[tuple[Array, Array]]] = defaultdict(list)

    def add_ban(self, hours: Hours, node: int) -> int:
        """Return the number of a rule for some turns at a node."""
        self._bans.append((hours, node))
        return len(self._bans) - 1

    def add(self, hours: Hours, effect: Effect, arcs: Array, least_s: Array | None = None) -> None:
        """`least_s` is what each arc takes under a speed limit."""
        if len(arcs):
            times_s = np.zeros(len(arcs)) if least_s is None else least_s
            self._arcs[hours, effect].append((arcs, times_s))

    def packed(self, roads: Roads) -> TimedRules | None:
        kinds: list[Kind] = [(hours, Effect.TURN_BAN) for hours, _ in self._bans]
        nodes = [node for _, node in self._bans]
        columns = [np.empty((3, 0))]
        for kind, parts in self._arcs.items():
            arcs, times_s = map(np.concatenate, zip(*parts, strict=True))
            _, first, part = np.unique(_parts(roads, arcs), return_index=True, return_inverse=True)
            columns.append(np.stack([arcs, len(kinds) + part, times_s]))
            kinds += [kind] * len(first)
            nodes += roads.tail[arcs[first]].tolist()
        if not kinds:
            return None
        numbers = {hours: n for n, hours in enumerate(dict.fromkeys(kind[0] for kind in kinds))}
        effect = np.array([kind[1] for kind in kinds], np.int8)
        table = np.concatenate(columns, axis=1)
        arc, arc_rule = table[:2].astype(np.int32)
        return TimedRules(
            pack_hours(list(numbers)),
            np.array([numbers[kind[0]] for kind in kinds], np.int32),
            effect,
            np.array(nodes, np.int32),
            arc,
            arc_rule,
            table[2].astype(np.float32),
            *_areas(roads, arc[effect[arc_rule] == Effect.LOCAL]),
        )


def _parts(roads: Roads, arcs: Array) -> Array:
    """Give the same number to those of some arcs that hang together."""
    nodes, ends = np.unique([roads.tail[arcs], roads.head[arcs]], return_inverse=True)
    tails, heads = ends.reshape(2, -1)
    return connected_parts(tails, heads, len(nodes), "weak")[tails]


def _areas(roads: Roads, local_arcs: Array) -> list[Array]:
    """Return the nodes, and then the arcs, that are local at times or lie behind, with their areas.

    A road lies behind if other through roads don't lead both to it and back.
    """
    if not len(local_arcs):
        return [np.empty(0, np.int32)] * 4
    assert roads.is_open is not None
    assert roads.is_local is not None
    tail, head, count = roads.tail, roads.head, len(roads.node_id)
    is_ordinary = roads.is_open & ~roads.is_local
    is_ordinary[local_arcs] = False
    part = connected_parts(tail[is_ordinary], head[is_ordinary], count)
    whole = connected_parts(tail[roads.is_open], head[roads.is_open], count, "weak")
    size = np.bincount(part)[part]
    largest = np.zeros(whole.max() + 1, np.int64)
    np.maximum.at(largest, whole, size)
    is_through = (size == largest[whole]) & (size > 1)

    is_inside = roads.is_open & ~is_through[tail] & ~is_through[head]
    is_inside[local_arcs] = True
    area = connected_parts(tail[is_inside], head[is_inside], count, "weak")
    nodes = np.flatnonzero(np.isin(area, area[tail[local_arcs]]))
    node_area = np.zeros(count, np.int32)
    node_area[nodes] = 1 + np.unique(area[nodes], return_inverse=True)[1]
    behind = np.where(is_through, 0, node_area)
    arc_area = np.where(is_inside, node_area[tail], np.maximum(behind[tail], behind[head]))
    arcs = np.flatnonzero(arc_area)
    return [each.astype(np.int32) for each in (nodes, node_area[nodes], arcs, arc_area[arcs])]
