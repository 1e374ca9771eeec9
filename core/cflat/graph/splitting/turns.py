"""Turn restrictions, and the U-turns by which a search would get round them.

All become *bans*: sequences of edges that may not be driven in a row. What a driver must remember
is the rest of each ban that they have begun.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.chains import Chains
from cflat.graph.roads import ALWAYS, OFF_MAP, Restriction
from cflat.graph.splitting.unfold import Edges, unfold
from cflat.graph.turn_graph import NO_EDGE
from cflat.runtime.jit import Array

Turn = tuple[int, ...]  # edges
NOTHING: frozenset[Turn] = frozenset()


class UTurns(NamedTuple):
    """What decides where one may turn back."""

    clearance_s: float
    # Per edge
    best_s: Array
    is_local: Array
    is_fast: Array


def turning_nodes(restrictions: Iterable[Restriction]) -> list[int]:
    """Return the nodes that must be junctions, for every restriction to be a sequence of links."""
    return [node for each in restrictions for node in (each.nodes[1], each.nodes[-2])]


def obey_restrictions(
    edges: Edges,
    chains: Chains,
    restrictions: Sequence[Restriction],
    u_turns: UTurns,
) -> tuple[Edges, list[tuple[int, list[int]]]]:
    """Also return the timed bans, each as its rule and its links. They are told apart, but kept."""
    if not restrictions:
        return edges, []
    roads, by_rule = _Roads(edges, chains, restrictions), defaultdict(list)
    for each in restrictions:
        by_rule[each.rule].append(each)
    bans = _bans(roads, by_rule.pop(ALWAYS, []))
    bans |= _u_turn_bans(roads, bans, u_turns)
    timed = [(rule, ban) for rule, own in by_rule.items() for ban in sorted(_bans(roads, own))]
    bans |= {(*ban[:-1], NO_EDGE - number) for number, (_, ban) in enumerate(timed)}
    begun_by: dict[int, set[Turn]] = defaultdict(set)
    for ban in bans:
        begun_by[ban[0]].add(ban[1:])

    def step(ahead: frozenset[Turn], edge: int) -> frozenset[Turn] | None:
        if (edge,) in ahead:
            return None
        return frozenset(begun_by.get(edge, ())).union(r[1:] for r in ahead if r[0] == edge)

    in_links = [(rule, edges.link[list(ban)].tolist()) for rule, ban in timed]
    return unfold(edges, NOTHING, step, sorted(begun_by)), in_links


class _Roads:
    """Edges as a driver meets them."""

    def __init__(self, edges: Edges, chains: Chains, restrictions: Sequence[Restriction]) -> None:
        self.edges, self.number = edges, chains.number
        self.head = edges.head.data
        first, end = chains.first_arc[edges.link], chains.first_arc[edges.link + 1]
        self.arc_count = (end - first).data
        self.second_node = chains.head[first].data
        self.last_but_one = chains.tail[end - 1].data
        self.entering: dict[tuple[int, int], list[int]] = defaultdict(list)  # by their last arc
        vias = chains.number[turning_nodes(restrictions)]
        for edge in np.flatnonzero(np.isin(edges.head, vias)).tolist():
            self.entering[self.last_but_one[edge], self.head[edge]].append(edge)

    def after(self, edge: int) -> list[int]:
        return self.edges.leaving(self.head[edge])

    def after_towards(self, edge: int, node: int) -> list[int]:
        return [each for each in self.after(edge) if self.second_node[each] == node]

    def back(self, edge: int) -> list[int]:
        return self.after_towards(edge, self.last_but_one[edge])


def _bans(roads: _Roads, restrictions: Sequence[Restriction]) -> set[Turn]:
    bans: set[Turn] = set()
    ways_on: dict[Turn, set[int]] = defaultdict(set)
    for places, only, _ in restrictions:
        nodes = [OFF_MAP if place == OFF_MAP else int(roads.number[place]) for place in places]
        for first in roads.entering[nodes[0], nodes[1]]:
            for driven, onward, is_last in _follow(roads, (first,), nodes[1:]):
                if only:
                    ways_on[driven].update(onward)
                elif is_last:
                    bans.update((*driven, edge) for edge in onward)
    for driven, permitted in ways_on.items():
        bans.update((*driven, edge) for edge in roads.after(driven[-1]) if edge not in permitted)
    return bans


def _follow(
    roads: _Roads, driven: Turn, nodes: Sequence[int]
) -> Iterator[tuple[Turn, list[int], bool]]:
    """Yield, at each junction of a turn, the edges so far, the next, and whether those end it."""
    onward = roads.after_towards(driven[-1], nodes[1])
    yield driven, onward, len(nodes) == 2
    for edge in onward:
        rest = nodes[roads.arc_count[edge] :]
        if len(rest) >= 2 and rest[0] == roads.head[edge]:
            yield from _follow(roads, (*driven, edge), rest)


def _u_turn_bans(roads: _Roads, bans: set[Turn], rules: UTurns) -> set[Turn]:
    """Forbid turning back on the two-way roads that lead away from a ban, except at dead ends.

    Each vertex that this makes is itself worth a U-turn one junction further on. So it has to stop
    somewhere: at the first fork that is so far away that going round the block is quicker. On a
    fast road, nowhere will do.
    """
    part, best_s = roads.edges.parts(), rules.best_s.data
    leads_on = ((part[roads.edges.tail] == part[roads.edges.head]) & ~rules.is_local).data
    seeds = {
        edge
        for ban in bans
        for place, driven in enumerate(ban[:-1])
        for edge in roads.after(driven)
        if edge != ban[-1] and (place > 0 or edge not in roads.back(driven))
    }
    queue = sorted((best_s[edge], edge) for edge in seeds)
    seen: set[int] = set()
    u_turns: set[Turn] = set()
    while queue:
        away_s, edge = heapq.heappop(queue)
        back = roads.back(edge)
        if edge in seen or not back:
            continue
        seen.add(edge)
        onward = [each for each in roads.after(edge) if each not in back]
        choices = sum(leads_on[each] and (edge, each) not in bans for each in onward)
        if choices == 1 or (choices > 1 and away_s < rules.clearance_s) or rules.is_fast[edge]:
            u_turns.update((edge, each) for each in back)
            for each in onward:
                heapq.heappush(queue, (away_s + best_s[each], each))
    return u_turns
