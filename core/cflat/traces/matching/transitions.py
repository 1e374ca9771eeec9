"""The best way to each candidate of an observation, from any state of the one before.

Costs add up along a path, so one A* from all those states at once finds them all. Its potential is
the straight line to the fix, which makes a key the cost of the detour so far.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.runtime.heap import Heap, new_heap, pop, push
from cflat.runtime.jit import Array, Row, kernel, signed
from cflat.traces.matching.candidates import CANDIDATE, MOST_CANDIDATES, MOST_SEGMENTS, point_at
from cflat.traces.matching.line_graph import NO_APPROACH, U_TURN, LineGraph
from cflat.traces.matching.model import (
    Model,
    Origin,
    emission_cost,
    norm,
    project,
    transition_cost,
)

NO_CANDIDATE = NO_STATE = -1
MOST_ARRIVALS = 256
MOST_STATES = 2_048  # of one observation
MOST_LABELS = 50_000  # that one search sets

# A way from a source to some point. Its cost lacks that of the detour.
_WAY = [("cost", "f8"), ("length_m", "f8"), ("free_flow_s", "f8"), ("source", "i4"), ("via", "i4")]
# The best way to an approach's end, `via` the approach before it
LABEL = np.dtype([*_WAY, ("key", "f8"), ("search", "i8")])
# The best way to a candidate by one approach, with all its costs. `via` is as in a label.
ARRIVAL = np.dtype(
    [
        ("cost", "f8"),
        ("share", "f8"),
        ("along_m", "f4"),
        ("arc", "i4"),
        ("source", "i4"),
        ("via", "i4"),
    ]
)
# What a search needs of a state that it starts from
SOURCE = np.dtype(
    [("away_m", "f8"), ("straight_m", "f8"), ("elapsed_s", "f8"), ("longest_m", "f8")]
)


class Workspace(NamedTuple):
    heap: Heap
    counts: Array  # of the searches, and of all labels set
    best: Array  # one element: the least cost of any arrival
    segments: Array
    candidates: Array
    arrivals: Array
    sources: Array  # per state of the observation before
    labels: Array  # per approach
    link_candidate: Array  # per link, the first on it plus 1


class Step(NamedTuple):
    """One search."""

    origin: Origin  # the observation
    noise_m: float
    cost_per_m: float  # of a detour


class Point(NamedTuple):
    """On a link."""

    arc: int
    share: float
    along_m: float


class Way(NamedTuple):
    cost: float
    length_m: float
    free_flow_s: float
    source: int
    via: int


def new_workspace(roads: LineGraph) -> Workspace:
    return Workspace(
        heap=new_heap(MOST_LABELS),
        counts=np.zeros(2, np.int64),
        best=np.zeros(1),
        segments=np.empty(MOST_SEGMENTS, np.int32),
        candidates=np.empty(MOST_CANDIDATES + 1, CANDIDATE),
        arrivals=np.empty(MOST_ARRIVALS, ARRIVAL),
        sources=np.empty(MOST_STATES, SOURCE),
        labels=np.zeros(len(roads.approaches), LABEL),
        link_candidate=np.zeros(len(roads.link_approach), np.int8),
    )


@kernel()
def search(
    roads: LineGraph, model: Model, work: Workspace, step: Step, states: Array, most_cost: float
) -> None:
    """Improve the arrivals, as far as they can be within the beam and below `most_cost`."""
    work.counts[0] += 1
    work.heap.size[0], last_label = 0, work.counts[1] + MOST_LABELS
    for source in range(len(states)):
        if states[source].approach != NO_APPROACH:
            _set_out(roads, model, work, step, states[source], source)

    least_emission = work.candidates[0].cost
    while work.heap.size[0] > 0:
        key, via = pop(work.heap)
        if key > min(work.best[0] + model.beam - least_emission, most_cost):
            return
        label, approach = work.labels[via], roads.approaches[via]
        if key != label.key:
            continue
        label.key = -math.inf  # settled
        if work.counts[1] + approach.end_turn - approach.first_turn > last_label:
            return
        for turn in roads.turns[approach.first_turn : approach.end_turn]:
            cost = label.cost + (model.u_turn if turn.bend == U_TURN else model.turn * turn.bend)
            way = Way(cost, label.length_m, label.free_flow_s, signed(label.source), signed(via))
            _drive(
                roads, model, work, step, way, signed(turn.onto), Point(signed(NO_ARC), 0.0, 0.0)
            )


@kernel(inline=True)
def _set_out(
    roads: LineGraph, model: Model, work: Workspace, step: Step, state: Row, source: int
) -> None:
    """Stay, drive on, begin a new trip, or turn round at the next node inside the link."""
    approach, arc = roads.approaches[state.approach], state.arc
    away_m = work.sources[source].away_m = norm(point_at(roads, step.origin, arc, state.share))
    way = Way(state.cost, 0.0, 0.0, source, signed(NO_APPROACH))
    here = Point(signed(arc), state.share, np.float64(state.along_m))

    index = work.link_candidate[approach.link] - 1
    while index != NO_CANDIDATE:
        candidate = work.candidates[index]
        if _is_behind(candidate, here):  # noise has put the fix behind the vehicle
            cost = _total(work, step, way) + emission_cost(model, away_m, step.noise_m)
            arrival = _arrival(roads, work, candidate, state.approach)
            _arrive(work, arrival, way, cost, state)
        index = candidate.next_on_link

    _drive(roads, model, work, step, way, signed(state.approach), here)
    afresh = signed(roads.link_approach[approach.link])
    if approach.is_final and afresh != state.approach:
        way = Way(state.cost + model.new_trip, 0.0, 0.0, source, way.via)
        _drive(roads, model, work, step, way, afresh, here)

    back = arc_back(roads, arc)
    if back != NO_ARC and roads.link_approach[roads.arc_link[back]] != NO_APPROACH:
        rest_m = (1 - state.share) * roads.arc_length_m[arc]
        way = Way(state.cost + model.u_turn, rest_m, rest_m * approach.pace_s_m, source, way.via)
        turned = signed(roads.link_approach[roads.arc_link[back]])
        node = Point(back, 0.0, np.float64(roads.arc_start_m[back]))
        _drive(roads, model, work, step, way, turned, node)


@kernel(inline=True)
def arc_back(roads: LineGraph, arc: int) -> int:
    """Return the opposite of an arc that ends inside a link, or else NO_ARC."""
    inner = roads.arc_head[arc] - (len(roads.lat) - len(roads.inner_arcs))
    if inner < 0 or roads.inner_arcs[inner, 1] == NO_ARC:
        return signed(NO_ARC)
    return signed(roads.inner_arcs[inner, 0]) + roads.inner_arcs[inner, 1] - arc + 1


@kernel(inline=True)
def _drive(
    roads: LineGraph, model: Model, work: Workspace, step: Step, way: Way, onto: int, start: Point
) -> None:
    """Follow an approach from a point to each candidate ahead, and to its end."""
    approach, source = roads.approaches[onto], work.sources[way.source]
    index = work.link_candidate[approach.link] - 1
    while index != NO_CANDIDATE:
        candidate = work.candidates[index]
        # A link's very start is the end of the one before, which leaves the turn open.
        if not _is_behind(candidate, start) and (candidate.along_m > 0 or way.via == NO_APPROACH):
            there = _extend(model, step, way, approach, max(candidate.along_m - start.along_m, 0.0))
            if there.length_m <= source.longest_m:
                cost = _total(work, step, there) + candidate.cost
                _arrive(work, _arrival(roads, work, candidate, onto), there, cost, candidate)
        index = candidate.next_on_link

    way = _extend(model, step, way, approach, max(approach.length_m - start.along_m, 0.0))
    least_m = way.length_m + norm(project(step.origin, approach.lat, approach.lon))
    key, label = way.cost + step.cost_per_m * (least_m - source.away_m), work.labels[onto]
    if (
        key <= work.best[0] + model.beam
        and least_m <= source.longest_m
        and (label.search != work.counts[0] or key < label.key)
    ):
        label.cost, label.length_m, label.free_flow_s, label.source, label.via = way
        label.key, label.search = key, work.counts[0]
        work.counts[1] += 1
        push(work.heap, key, onto)


@kernel(inline=True)
def _is_behind(candidate: Row, point: Point) -> bool:
    """Metres cannot tell, since an arc may have no length."""
    return candidate.arc < point.arc or (
        candidate.arc == point.arc and candidate.share < point.share
    )


@kernel(inline=True)
def _extend(model: Model, step: Step, way: Way, approach: Row, length_m: float) -> Way:
    cost = way.cost + length_m * approach.slowness * model.slow_road * step.cost_per_m
    free_flow_s = way.free_flow_s + length_m * approach.pace_s_m
    return Way(cost, way.length_m + length_m, free_flow_s, way.source, way.via)


@kernel(inline=True)
def _total(work: Workspace, step: Step, way: Way) -> float:
    source = work.sources[way.source]
    detour = step.cost_per_m * (way.length_m - source.straight_m)
    return way.cost + transition_cost(detour, way.free_flow_s, source.elapsed_s)


@kernel(inline=True)
def _arrival(roads: LineGraph, work: Workspace, candidate: Row, approach: int) -> Row:
    first = roads.first_approach[roads.approaches[approach].link]
    return work.arrivals[candidate.first_arrival + approach - first]


@kernel(inline=True)
def _arrive(work: Workspace, arrival: Row, way: Way, cost: float, point: Row) -> None:
    if cost < arrival.cost:
        arrival.cost, arrival.source, arrival.via = cost, way.source, way.via
        arrival.arc, arrival.share, arrival.along_m = point.arc, point.share, point.along_m
        work.best[0] = min(work.best[0], cost)
