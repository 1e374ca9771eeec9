"""Where one vehicle may go on the shared streets."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from cflat.graph.roads import Restriction
from cflat.graph.timed_rules import Effect, Hours
from cflat.importers.osm.conditional.judge import Varying
from cflat.importers.osm.conditional.rulebook import Rulebook
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.rules import Access, Rules, Verdict
from cflat.importers.osm.streets import Arcs, Streets
from cflat.importers.osm.values import DIRECTIONS
from cflat.runtime.columns import Interned
from cflat.runtime.jit import Array


class Passage(NamedTuple):
    access: Array  # per arc, an Access, by its way and the gates at its ends
    blocked: list[Restriction]  # the turns past barriers
    private_gates: Array  # nodes

    @property
    def is_open(self) -> Array:
        return self.access != Access.CLOSED


def find_passage(streets: Streets, rules: Rules, book: Rulebook, tally: Tally) -> Passage:
    arcs = streets.arcs
    verdicts = streets.ways.tags.map(rules.way)
    access = arcs.of_ways(verdicts.map(lambda verdict: verdict.access), np.int8)
    is_open = access != Access.CLOSED
    has_way = np.bincount(arcs.way[is_open], minlength=len(verdicts)) > 0
    has_node = np.zeros(len(streets.node_id), bool)
    has_node[arcs.tail[is_open]] = has_node[arcs.head[is_open]] = True

    tally.read.update(way=int(has_way.sum()), node=int(has_node.sum()))
    tally.ways_left_out = rules.reasons_left_out(streets.candidates.tags.counts())
    unlaid = len(streets.candidates) - tally.ways_left_out.total() - int(has_way.sum())
    tally.ways_left_out["without a segment in the map"] = unlaid
    tally.ways_cut = int((streets.is_cut & has_way).sum())
    judged = streets.candidates.tags.map(lambda tags: rules.way(tags).varying).counts()
    tally.doubtful["way"] = sum(count for each, count in judged if each and each.is_doubtful)
    _time_ways(streets, verdicts, is_open, book, tally)

    gate = np.full(len(streets.node_id), Access.OPEN, np.int8)
    marks = streets.marks.take(np.flatnonzero(has_node[streets.marks.node]))
    gates = marks.tags.map(rules.barrier)
    gate[marks.node] = gates.map(itemgetter(0)).array(np.int8)
    timed_gates = {marks.node.item(row): each for row, each in gates.map(itemgetter(1)).items()}
    barriers = np.flatnonzero(gate == Access.CLOSED).tolist()
    blocked = _turns_through(barriers, arcs.tail[is_open], arcs.head[is_open])
    tally.read["blocking barrier"] = len({turn.nodes[1] for turn in blocked})
    blocked += _time_gates(arcs, is_open, timed_gates, book, tally)
    private_gates = np.flatnonzero(gate == Access.PRIVATE)
    gate[gate < Access.LOCAL] = Access.OPEN  # up to it
    access = np.min([access, gate[arcs.tail], gate[arcs.head]], axis=0)
    return Passage(access, blocked, private_gates)


def _time_ways(
    streets: Streets, verdicts: Interned[Verdict], is_open: Array, book: Rulebook, tally: Tally
) -> None:
    for way, varying in verdicts.map(attrgetter("varying")).items():
        for side in range(len(DIRECTIONS)):
            arcs = streets.arcs.on_way(way, side)
            for effect, hours in _restricted(varying, side):
                book.add(hours, effect, arcs[is_open[arcs]])
        tally.timed["way"] += varying.is_timed


def _time_gates(
    arcs: Arcs, is_open: Array, gates: Mapping[int, Varying], book: Rulebook, tally: Tally
) -> list[Restriction]:
    """Return the turns past the gates that are shut at times."""
    at_gate, turns = defaultdict(list), []
    meets = is_open & (np.isin(arcs.tail, list(gates)) | np.isin(arcs.head, list(gates)))
    for arc in np.flatnonzero(meets).tolist():
        at_gate[arcs.tail[arc]].append(arc)
        at_gate[arcs.head[arc]].append(arc)
    for node, varying in gates.items():
        own = np.array(at_gate[node])
        for effect, hours in _restricted(varying, 0):
            if effect == Effect.LOCAL:
                book.add(hours, effect, own)
            else:
                rule = book.add_ban(hours, node)
                past = _turns_through([node], arcs.tail[own], arcs.head[own])
                turns += [turn._replace(rule=rule) for turn in past]
        tally.timed["barrier"] += varying.is_timed
        tally.doubtful["barrier"] += varying.is_doubtful
    return turns


def _restricted(varying: Varying, side: int) -> Iterator[tuple[Effect, Hours]]:
    for access, hours in varying.below_best(side).items():
        if access == Access.CLOSED:
            yield Effect.CLOSED, hours
        elif varying.best[side] == Access.OPEN:
            yield Effect.LOCAL, hours


def _turns_through(barriers: list[int], tails: Array, heads: Array) -> list[Restriction]:
    """Forbid every way past these nodes. One may still drive up to them, and turn back."""
    before, after = defaultdict(set), defaultdict(set)
    meets = np.isin(tails, barriers) | np.isin(heads, barriers)
    for tail, head in zip(tails[meets].tolist(), heads[meets].tolist(), strict=True):
        before[head].add(tail)
        after[tail].add(head)
    return [
        Restriction((tail, barrier, head), only=False)
        for barrier in barriers
        for tail, head in product(before[barrier], after[barrier])
        if tail != head
    ]
