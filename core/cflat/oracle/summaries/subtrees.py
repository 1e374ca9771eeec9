"""The part of a landmark's trees that new disruptions can change.

A slower edge changes only the *subtree* below it. Any better way into that subtree comes from a
vertex outside it, whose own route stays what it was. So a search needs only the subtrees and
their *approaches*: the usual routes to the vertices next to them. *Usual* is what the base summary
holds, and the detours around the disruptions that are patched already.

Half a country may lie below a motorway, so a subtree is *cut* at a fixed number of vertices, the
nearest to its disruption. Beyond the cut the usual trees stand: a route goes round the disruption,
and then rejoins them. The guard finds the better way where that loses too much.

Subtrees that overlap or border on one another form a *knot*, together with every disrupted edge
that leads into them. The detours in one knot owe nothing to the disruptions in another, unless
those lie far up their approaches.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_EDGE, TurnGraph, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay
from cflat.oracle.summaries.lane_graph import LaneGraph
from cflat.oracle.summaries.lanes import NO_ROW, Rows, clear, enrol, new_rows
from cflat.oracle.summaries.layout import Summaries, predecessors
from cflat.oracle.summaries.patches import STEP_S
from cflat.runtime.jit import Array, kernel, signed

NO_KNOT = -1
NO_EVENT = 0  # the overlay's sentinel
KNOT_EDGES = 100  # how far up an approach a disruption still belongs to the knot


class Samples(NamedTuple):
    """Departures from one landmark."""

    landmark: int
    step: Array  # since Unix time 0, ascending
    phase_s: Array  # on the summaries' time line


class Region(NamedTuple):
    """Vertices, each with a row: first the subtrees', then the approaches'."""

    rows: Rows
    event: Array  # per row, an event on a disrupted edge above it, as far as that is known
    detoured: Array  # per vertex, a bit for each slot by which an earlier detour enters it


def new_region(vertices: int) -> Region:
    return Region(new_rows(vertices), np.empty(vertices, np.int32), np.zeros(vertices, np.uint8))


@kernel()
def note_detours(region: Region, detours: Array) -> None:
    for detour in detours:
        region.detoured[detour["junction"]] |= 1 << (detour["slot"] & 7)


@kernel()
def find_subtrees(
    metric: Metric,
    summaries: Summaries,
    overlay: Overlay,
    samples: Samples,
    region: Region,
    room: Array,
) -> int:
    """Make the region the vertices below disrupted edges in any sampled tree. Return how many.

    `room` says for each disruption how many it may add to its edges' heads, and is used up. One
    without any is left out.
    """
    clear(region.rows)
    turns = metric.turns
    for number in range(1, len(overlay.events) - 1):
        event = overlay.events[number]
        if room[event["disruption"]] == 0:
            continue
        link, before_end = signed(metric.graph.arc_link[event["arc"]]), 0
        while (
            before_end < len(samples.step) and samples.step[before_end] * STEP_S < event["ends_s"]
        ):
            before_end += 1
        early = Samples(samples.landmark, samples.step[:before_end], samples.phase_s[:before_end])
        first, end = vertices_before(metric.graph, turns, link)
        for vertex in range(first, end if before_end else first):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE and _is_usual(turns, summaries, early, region, edge):
                _add(region, turns.edge_head[edge], number)

    row = 0
    while row < region.rows.size[0]:
        tail, disruption = region.rows.vertex[row], overlay.events[region.event[row]]["disruption"]
        for edge in range(turns.first_out[tail], turns.first_out[tail + 1]):
            may_add = room[disruption] > 0 and region.rows.row_of[turns.edge_head[edge]] == NO_ROW
            if may_add and _is_usual(turns, summaries, samples, region, edge):
                _add(region, turns.edge_head[edge], region.event[row])
                room[disruption] -= 1
        row += 1
    return row


@kernel()
def add_approaches(
    turns: TurnGraph, summaries: Summaries, samples: Samples, region: Region, root: int
) -> None:
    """Add the subtrees' neighbours to the region, and the usual routes to those from the root."""
    below, row = region.rows.size[0], 0
    _add(region, root, NO_EVENT)
    while row < region.rows.size[0]:
        head = region.rows.vertex[row]
        slots = ~uint64(0) if row < below else _usual_slots(summaries, samples, region, head)
        for slot in range(turns.first_in[head + 1] - turns.first_in[head]):
            if slots & _bit(slot):
                _add(region, turns.in_tail[turns.first_in[head] + slot], NO_EVENT)
        row += 1


@kernel(allocates=True)
def edges_within(turns: TurnGraph, rows: Rows) -> tuple[Array, Array, Array]:
    """Return the edges between rows as a graph: `first_out`, their numbers and heads' rows."""
    vertices, most = rows.vertex[: rows.size[0]], 0
    for tail in vertices:
        most += signed(turns.first_out[tail + 1] - turns.first_out[tail])
    first_out = np.zeros(len(vertices) + 1, np.int32)
    number, head, count = np.empty(most, np.int32), np.empty(most, np.int32), 0
    for row, tail in enumerate(vertices):
        for edge in range(turns.first_out[tail], turns.first_out[tail + 1]):
            number[count], head[count] = edge, rows.row_of[turns.edge_head[edge]]
            count += head[count] != NO_ROW
        first_out[row + 1] = count
    return first_out, number[:count], head[:count]


@kernel(allocates=True)
def tie_knots(
    turns: TurnGraph,
    summaries: Summaries,
    overlay: Overlay,
    samples: Samples,
    region: Region,
    graph: LaneGraph,
    below: int,
) -> Array:
    """Return the knot of each event that stands for its link. The graph is the region's."""
    _note_events_above(turns, summaries, overlay, samples, region, graph)
    knot = np.full(len(overlay.events), NO_KNOT, np.int32)
    for tail in range(region.rows.size[0]):
        for place in range(graph.first_out[tail], graph.first_out[tail + 1]):
            edge, head = graph.number[place], graph.edges[place]["head"]
            if head < below:
                own = region.event[head]
                if region.event[tail] != NO_EVENT and region.event[tail] != own:
                    _tie(knot, own, region.event[tail])
                if overlay.is_disrupted[edge]:
                    _tie(knot, own, overlay.first_event[turns.edge_link[edge]])
    for event in range(len(knot)):
        if knot[event] != NO_KNOT:
            knot[event] = _leader(knot, event)
    return knot


@kernel(allocates=True)
def _note_events_above(
    turns: TurnGraph,
    summaries: Summaries,
    overlay: Overlay,
    samples: Samples,
    region: Region,
    graph: LaneGraph,
) -> None:
    """Give an event to the approaches' rows that lie a little below a disrupted edge."""
    queue, count = np.empty(region.rows.size[0], np.int64), 0
    for place, edge in enumerate(graph.number):
        head = graph.edges[place]["head"]
        is_open = overlay.is_disrupted[edge] and region.event[head] == NO_EVENT
        if is_open and _is_usual(turns, summaries, samples, region, edge):
            region.event[head] = overlay.first_event[turns.edge_link[edge]]
            queue[count], count = head, count + 1
    done = 0
    for _ in range(KNOT_EDGES):
        tails, done = queue[done:count], count
        for tail in tails:
            for place in range(graph.first_out[tail], graph.first_out[tail + 1]):
                edge, head = graph.number[place], graph.edges[place]["head"]
                is_open = region.event[head] == NO_EVENT
                if is_open and _is_usual(turns, summaries, samples, region, edge):
                    region.event[head] = region.event[tail]
                    queue[count], count = head, count + 1


@kernel(inline=True)
def _tie(knot: Array, event: int, other: int) -> None:
    leader = _leader(knot, event)
    knot[_leader(knot, other)] = leader


@kernel(inline=True)
def _leader(knot: Array, event: int) -> int:
    """Union-find, with paths halved on the way."""
    if knot[event] == NO_KNOT:
        knot[event] = event
    while knot[event] != event:
        knot[event] = knot[knot[event]]
        event = knot[event]
    return event


@kernel(inline=True)
def _add(region: Region, vertex: int, event: int) -> None:
    if region.rows.row_of[vertex] == NO_ROW:
        region.event[enrol(region.rows, vertex)] = event


@kernel(inline=True)
def _is_usual(
    turns: TurnGraph, summaries: Summaries, samples: Samples, region: Region, edge: int
) -> bool:
    slots = _usual_slots(summaries, samples, region, turns.edge_head[edge])
    return bool(slots & _bit(turns.edge_slot[edge]))


@kernel(inline=True)
def _usual_slots(summaries: Summaries, samples: Samples, region: Region, vertex: int) -> uint64:
    slots = uint64(region.detoured[vertex])
    for phase_s in samples.phase_s:
        before, after = predecessors(summaries, samples.landmark, vertex, phase_s)
        slots |= _bit(before) | _bit(after)
    return slots


@kernel(inline=True)
def _bit(slot: int) -> uint64:
    """Slots from 8 up share bits, as NO_SLOT does, which can only make the region larger."""
    return uint64(1) << uint64(slot & 7)
