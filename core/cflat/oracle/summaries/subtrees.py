"""The part of a landmark's trees that disruptions can change, read off its base summary.

A slower edge changes only the *subtree* below it. Any better way into that subtree comes from a
vertex outside it, whose own route stays what it was. So a search needs only the subtrees and
their *approaches*: the usual routes to the vertices next to them.

Subtrees that overlap or border on one another form a *knot*, together with every disrupted edge
that leads into them. The detours in one knot owe nothing to the disruptions in another.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.turn_graph import NO_EDGE, TurnGraph, edge_onto, vertices_before
from cflat.metric.costs import Metric
from cflat.metric.overlay import Overlay
from cflat.oracle.summaries.lanes import NO_ROW, Rows, clear, enrol, new_rows
from cflat.oracle.summaries.layout import Summaries, predecessors
from cflat.oracle.summaries.patches import STEP_S
from cflat.runtime.jit import Array, kernel, signed

NO_KNOT = -1


class Samples(NamedTuple):
    """Departures from one landmark."""

    landmark: int
    step: Array  # since Unix time 0, ascending
    phase_s: Array  # on the summaries' time line


class Region(NamedTuple):
    """Vertices, each with a row: first the subtrees', then the approaches'."""

    rows: Rows
    event: Array  # per row in a subtree, the first event on a disrupted edge above it


def new_region(vertices: int) -> Region:
    return Region(new_rows(vertices), np.empty(vertices, np.int32))


@kernel()
def find_subtrees(
    metric: Metric, summaries: Summaries, overlay: Overlay, samples: Samples, region: Region
) -> int:
    """Make the region the vertices below disrupted edges in any sampled tree. Return how many."""
    clear(region.rows)
    turns = metric.turns
    for event in overlay.events[1:-1]:
        link, before_end = signed(metric.graph.arc_link[event["arc"]]), 0
        while (
            before_end < len(samples.step) and samples.step[before_end] * STEP_S < event["ends_s"]
        ):
            before_end += 1
        phases_s = samples.phase_s[:before_end]
        first, end = vertices_before(metric.graph, turns, link)
        for vertex in range(first, end):
            edge = edge_onto(turns, vertex, link)
            if edge != NO_EDGE:
                slots = _usual_slots(summaries, samples.landmark, turns.edge_head[edge], phases_s)
                if slots & _bit(turns.edge_slot[edge]):
                    _add(region, turns.edge_head[edge], overlay.first_event[link])

    row = 0
    while row < region.rows.size[0]:
        tail = region.rows.vertex[row]
        for edge in range(turns.first_out[tail], turns.first_out[tail + 1]):
            head = turns.edge_head[edge]
            if region.rows.row_of[head] == NO_ROW:
                slots = _usual_slots(summaries, samples.landmark, head, samples.phase_s)
                if slots & _bit(turns.edge_slot[edge]):
                    _add(region, head, region.event[row])
        row += 1
    return row


@kernel()
def add_approaches(
    turns: TurnGraph, summaries: Summaries, samples: Samples, region: Region, root: int
) -> None:
    """Add the subtrees' neighbours to the region, and the usual routes to those from the root."""
    below, row = region.rows.size[0], 0
    _add(region, root, 0)
    while row < region.rows.size[0]:
        head, slots = region.rows.vertex[row], ~uint64(0)
        if row >= below:
            slots = _usual_slots(summaries, samples.landmark, head, samples.phase_s)
        for slot in range(turns.first_in[head + 1] - turns.first_in[head]):
            if slots & _bit(slot):
                _add(region, turns.in_tail[turns.first_in[head] + slot], 0)
        row += 1


@kernel(allocates=True)
def tie_knots(turns: TurnGraph, overlay: Overlay, region: Region) -> Array:
    """Return the knot of each link's first event, for a region of subtrees alone."""
    knot = np.full(len(overlay.events), NO_KNOT, np.int32)
    for row in range(region.rows.size[0]):
        head, own = region.rows.vertex[row], region.event[row]
        for index in range(turns.first_in[head], turns.first_in[head + 1]):
            neighbour = region.rows.row_of[turns.in_tail[index]]
            if neighbour != NO_ROW and region.event[neighbour] != own:
                _tie(knot, own, region.event[neighbour])
            if overlay.is_disrupted[turns.in_edge[index]]:
                _tie(knot, own, overlay.first_event[turns.edge_link[turns.in_edge[index]]])
    for event in range(len(knot)):
        if knot[event] != NO_KNOT:
            knot[event] = _leader(knot, event)
    return knot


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
def _usual_slots(summaries: Summaries, landmark: int, vertex: int, phases_s: Array) -> uint64:
    slots = uint64(0)
    for phase_s in phases_s:
        before, after = predecessors(summaries, landmark, vertex, phase_s)
        slots |= _bit(before) | _bit(after)
    return slots


@kernel(inline=True)
def _bit(slot: int) -> uint64:
    """Slots from 64 up share bits, which can only make the region larger."""
    return uint64(1) << uint64(slot & 63)
