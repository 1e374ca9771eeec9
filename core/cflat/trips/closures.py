"""Trips that a closure would strand: those that start or end inside one, or have no way round.

These are rare, so they are put right afterwards, in plain Python, by asking again.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import islice, product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Cause
from cflat.runtime.jit import Array
from cflat.stops.snapping import Stop
from cflat.trips.engine import EXACT, Answers, Engine

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_GATES = 3  # tried at each end; a search that fails covers the whole network
MAX_SIFTED = 1000  # of a closure's gates, for some that open roads lead to


class Rescue(NamedTuple):
    answers: Answers | None = None  # of one question, where there is a better answer
    left: Cause | None = None  # the closure that it drives out of
    stopped_by: Cause | None = None  # the closure at whose edge it ends
    end_node: int = 0
    short_m: float = 0.0  # NaN on a network without lengths
    blocked_by: tuple[Cause, ...] = ()  # with no route, the closures on the usual one


class _Gate(NamedTuple):
    """A node at a closure's edge, and the closed arcs between it and the stop."""

    node: int
    arcs: tuple[int, ...]
    away_m: float


def rescue(engine: Engine, question: Array, has_route: bool) -> Rescue:
    """Take an array of one question, whose answer has no route or waits."""
    engine = engine.serving(question)
    question, depart_s = question.copy(), float(question["depart_s"][0])
    origin, destination = Stop(*question["origin"].item()), Stop(*question["destination"].item())
    start = _Surroundings(engine, origin, depart_s, backward=False)
    if has_route and not (start.closure and start.is_shut_in()):
        return Rescue()
    question["keep_path"] = True
    usual = engine.under(None).answer(question)
    arrive_s = depart_s + float(usual.rows["duration_s"][0])
    if arrive_s == math.inf:
        return Rescue()
    ahead = engine.traffic.closures_at(depart_s, usual.arcs(0))
    # Traffic on the way may hold a trip up until its destination has closed.
    at_end = engine.traffic.closures_at(arrive_s, usual.arcs(0)[-1:])
    closed_s = max(arrive_s, at_end["starts_s"].min()) if len(at_end) else arrive_s
    end = _Surroundings(engine, destination, closed_s, backward=True)

    # Driving out of a closure is no licence to drive about in it.
    if start.closure is not end.closure:
        question["landmarks"] = EXACT
        for entry, way_out in _pairs_of_gates(start, end):
            if entry:
                question["destination"] = Stop(entry.node)
            elif way_out:
                question["destination"] = destination
            else:
                continue
            arcs = way_out.arcs if way_out else ()
            answers = engine.under(engine.traffic.with_open(arcs, depart_s)).answer(question)
            if answers.rows["duration_s"][0] < math.inf:
                stop = (end.closure, entry.node, entry.away_m) if entry else (None, 0, 0.0)
                return Rescue(answers, start.closure, *stop)

    bans = engine.traffic.bans_at(depart_s, engine.network.edges_along(usual.arcs(0)))
    ahead = np.concatenate([ahead, bans])
    in_time = ahead["starts_s"] <= arrive_s + question["max_wait_s"][0]
    numbers = ahead["disruption"][in_time] if in_time.any() else ahead["disruption"]
    return Rescue(blocked_by=tuple(map(engine.traffic.cause, np.unique(numbers).tolist())))


def ways_out(engine: Engine, origin: Stop, depart_s: float) -> Iterator[tuple[Cause, Engine]]:
    """For an origin that a closure shuts in, yield it with engines that each open one way out."""
    start = _Surroundings(engine, origin, depart_s, backward=False)
    if start.closure and start.is_shut_in():
        for _, gate in _pairs_of_gates(start, None):
            assert gate
            yield start.closure, engine.under(engine.traffic.with_open(gate.arcs, depart_s))


def edge_to_return_from(engine: Engine, stop: Stop, instant_s: float) -> Rescue | None:
    """For a stop inside a closure, find the nearest edge that one can both reach and leave."""
    end = _Surroundings(engine, stop, instant_s, backward=True)
    gate = end.nearest_two_way_gate() if end.closure else None
    return gate and Rescue(stopped_by=end.closure, end_node=gate.node, short_m=gate.away_m)


def _pairs_of_gates(
    start: "_Surroundings", end: "_Surroundings | None"
) -> Iterator[tuple[_Gate | None, _Gate | None]]:
    """Yield ways in and ways out to try, with None for a stop as it is.

    The nearest mostly serve. Only if they don't is it worth finding out which are cut off.
    """
    tried = set()
    for sift in (False, True):
        exits: list[_Gate | None] = [*start.nearest_gates(end, sift)] if start.closure else [None]
        entries = end.nearest_gates(start, sift) if end and end.closure else []
        for pair in product([None, *entries], exits):
            if pair not in tried:
                tried.add(pair)
                yield pair


def _greatest_part(roads: "csr_array") -> Array:
    """Mark the nodes of the largest strongly connected component."""
    from scipy.sparse import csgraph  # slow to import

    part = csgraph.connected_components(roads, connection="strong")[1]
    return part == np.bincount(part).argmax()


class _Surroundings:
    """The closed roads that lead on from a stop at an instant or, going backward, to it."""

    def __init__(self, engine: Engine, stop: Stop, instant_s: float, *, backward: bool) -> None:
        network, closures = engine.network, engine.traffic.closures_at(instant_s)
        self._graph, self._stop, self._backward = network.graph, stop, backward
        holding = closures[closures["starts_s"] <= instant_s]
        self._closer = dict(
            zip(holding["arc"].tolist(), holding["disruption"].tolist(), strict=True)
        )
        self._cause, self._node_count = engine.traffic.cause, network.node_count
        self._is_open = network.is_open
        self._ahead, self._behind = network.arcs_from, network.arcs_to
        if backward:
            self._ahead, self._behind = self._behind, self._ahead
        # Each with the share of it that lies ahead
        self._first = dict.fromkeys(self._ahead(stop.node), 1.0)
        if stop.arc != NO_ARC:
            share = stop.share if backward else 1 - stop.share
            self._first = {stop.arc: share, stop.back_arc: 1 - share}
            self._first.pop(NO_ARC, None)
        self.closure = self._enclosing()

    def is_shut_in(self) -> bool:
        return all(arc in self._closer for arc in self._first)

    def nearest_gates(self, other: "_Surroundings | None", sift: bool) -> list[_Gate]:
        """To sift is to leave out those that no open road joins to the other stop."""
        gates = list(islice(self._gates(), MAX_SIFTED if sift else MAX_GATES))
        if len(gates) > MAX_GATES:
            is_joined = self._joined_to(other)
            gates = [gate for gate in gates if is_joined[gate.node]]
        return gates[:MAX_GATES]

    def nearest_two_way_gate(self) -> _Gate | None:
        is_in_core = _greatest_part(self._open_roads(None))
        gates = islice(self._gates(), MAX_SIFTED)
        return next((gate for gate in gates if is_in_core[gate.node]), None)

    def _open_roads(self, opened: Cause | None) -> "csr_array":
        from scipy.sparse import csr_array  # slow to import

        graph = self._graph
        is_open = self._is_open(np.arange(len(graph.arc_head)))
        is_open[[arc for arc, n in self._closer.items() if self._cause(n) is not opened]] = False
        ends = [each[is_open] for each in (graph.arc_head, graph.arc_tail)]
        ends = ends[::-1] if self._backward else ends
        return csr_array((np.ones(len(ends[0])), tuple(ends)), shape=(self._node_count,) * 2)

    def _joined_to(self, other: "_Surroundings | None") -> Array:
        """Mark the nodes that open roads join to a stop, or else to the greater part of the map."""
        from scipy.sparse import csgraph  # slow to import

        roads = self._open_roads(other.closure if other else None)
        root = other._stop.node if other else int(_greatest_part(roads).argmax())
        is_joined = np.zeros(self._node_count, bool)
        is_joined[csgraph.breadth_first_order(roads, root, return_predecessors=False)] = True
        return is_joined

    def _gates(self) -> Iterator[_Gate]:
        """Yield the nodes from which an open road leads on, nearest first."""
        queue: list[tuple[float, tuple[int, ...]]] = [
            (self._metres(a) * share, (a,)) for a, share in self._first.items() if a in self._closer
        ]
        seen: set[int] = set()
        heapq.heapify(queue)
        while queue:
            away_m, arcs = heapq.heappop(queue)
            came_from, node = self._ends(arcs[-1])
            if node in seen:
                continue
            seen.add(node)
            onward = [arc for arc in self._ahead(node) if self._ends(arc)[1] != came_from]
            is_gate = any(arc not in self._closer for arc in onward)
            if is_gate:
                has_lengths = not math.isnan(self._graph.arc_length_m[0])
                yield _Gate(node, arcs, away_m if has_lengths else math.nan)
            for arc in onward:
                # The way may lead on through another closure only where there is no other.
                if arc in self._closer and (not is_gate or self._are_one(arc, arcs[-1])):
                    heapq.heappush(queue, (away_m + self._metres(arc), (*arcs, arc)))

    def _enclosing(self) -> Cause | None:
        """A node is inside a closure that runs through it or lies around it, but not at its end."""
        for arc in self._first:
            if arc not in self._closer:
                continue
            closure = self._cause(self._closer[arc])
            behind = [each for each in self._behind(self._stop.node) if each in self._closer]
            if not self.is_shut_in():
                behind = [each for each in behind if self._are_one(each, arc)]
            runs_through = any(self._ends(each)[0] != self._ends(arc)[1] for each in behind)
            lies_around = isinstance(closure, Matched) and closure.is_area and self.is_shut_in()
            if self._stop.arc != NO_ARC or runs_through or lies_around:
                return closure
        return None

    def _are_one(self, arc: int, other: int) -> bool:
        return self._closer[arc] == self._closer[other]

    def _ends(self, arc: int) -> list[int]:
        ends = [self._graph.arc_tail.item(arc), self._graph.arc_head.item(arc)]
        return ends[::-1] if self._backward else ends

    def _metres(self, arc: int) -> float:
        return float(np.nan_to_num(self._graph.arc_length_m[arc], nan=1.0))
