"""Where one vehicle may go on the shared streets."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from cflat.graph.roads import Restriction
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.rules import Access, Rules, Verdict
from cflat.importers.osm.streets import Streets
from cflat.runtime.jit import Array


class Passage(NamedTuple):
    verdicts: list[Verdict]  # per way
    access: Array  # per arc, an Access, by its way and the gates at its ends
    blocked: list[Restriction]  # the turns past barriers
    private_gates: Array  # nodes

    @property
    def is_open(self) -> Array:
        return self.access != Access.CLOSED


def find_passage(streets: Streets, rules: Rules, tally: Tally) -> Passage:
    arcs = streets.arcs
    verdicts = [rules.way(way.tags) for way in streets.ways]
    access = arcs.of_ways(np.array([verdict.access for verdict in verdicts], np.int8))
    is_open = access != Access.CLOSED
    has_way = np.bincount(arcs.way[is_open], minlength=len(verdicts)) > 0
    has_node = np.zeros(len(streets.node_id), bool)
    has_node[arcs.tail[is_open]] = has_node[arcs.head[is_open]] = True

    tally.read.update(way=int(has_way.sum()), node=int(has_node.sum()))
    tally.ways_left_out = rules.reasons_left_out(way.tags for way in streets.candidates)
    unlaid = len(streets.candidates) - tally.ways_left_out.total() - int(has_way.sum())
    tally.ways_left_out["without a segment in the map"] = unlaid
    tally.ways_cut = int((streets.is_cut & has_way).sum())
    tally.part_time["way"] = sum(verdict.is_part_time for verdict in verdicts)

    gate = np.full(len(streets.node_id), Access.OPEN, np.int8)
    for node, tags in streets.marks.items():
        if has_node[node]:
            gate[node], is_part_time = rules.barrier(tags)
            tally.part_time["barrier"] += is_part_time
    is_barrier = gate == Access.CLOSED
    blocked = _turns_through(is_barrier, arcs.tail[is_open], arcs.head[is_open])
    tally.read["blocking barrier"] = len({turn.nodes[1] for turn in blocked})
    private_gates = np.flatnonzero(gate == Access.PRIVATE)
    gate[gate < Access.LOCAL] = Access.OPEN  # up to it
    access = np.min([access, gate[arcs.tail], gate[arcs.head]], axis=0)
    return Passage(verdicts, access, blocked, private_gates)


def _turns_through(is_barrier: Array, tails: Array, heads: Array) -> list[Restriction]:
    """Forbid every way past these nodes. One may still drive up to them, and turn back."""
    before, after = defaultdict(set), defaultdict(set)
    meets = is_barrier[tails] | is_barrier[heads]
    for tail, head in zip(tails[meets].tolist(), heads[meets].tolist(), strict=True):
        before[head].add(tail)
        after[tail].add(head)
    return [
        Restriction((tail, barrier, head), only=False)
        for barrier in np.flatnonzero(is_barrier).tolist()
        for tail, head in product(before[barrier], after[barrier])
        if tail != head
    ]
