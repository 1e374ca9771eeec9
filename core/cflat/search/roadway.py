"""A metric, laid out for a search, which spends most of its time waiting for memory.

All that a search asks about an edge is in one record. The functions are in tables with a row per
time of day, so that neighbouring roads share cache lines. It is derived, and not stored.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.adjacency import owners, per_link
from cflat.graph.dead_ends import find_dead_ends
from cflat.graph.turn_graph import NO_VERTEX, TurnGraph
from cflat.metric.costs import Metric, varying_links
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, Functions, interpolate, ratio_at
from cflat.runtime.jit import Array, Row, frozen, kernel, signed
from cflat.runtime.prefetch import prefetch

LAYOUT = 3  # names the hosts' cached copies, so it changes with the layout
# A `column` is one of a table's, whose number is in its high bits,
# CONSTANT, or else INDIRECT less a number. In an edge, that is
# its first piece, and `worst_s` is its turn's time. In a piece, it is a function not in the table.
INDIRECT = -2
MOST_TABLES, COLUMN_BITS = 4, 29
TABLE = np.dtype([("first", "u8"), ("columns", "u8"), ("legs", "u8"), ("legs_per_s", "f8")])
SLOTS_AT_HAND, FAR = 4, 0
EDGE = np.dtype([("head", "u4"), ("column", "i4"), ("worst_s", "f8")])
PIECE = np.dtype([("is_last", "u4"), ("column", "i4"), ("worst_s", "f8")])  # an arc of a link
SPAN = np.dtype([("tail", "u4"), ("first_arc", "u4"), ("end_arc", "u4"), ("length_m", "f4")])


class Roadway(NamedTuple):
    metric: Metric
    edges: Array
    spans: Array  # per edge, what it takes to write a route down
    pieces: Array
    tables: Array
    ratios: Array  # theirs, each by point and then by function
    tails_at: Array  # per vertex and early slot, by how much its tail's number is greater, or FAR
    way_out: Array  # per vertex of a dead end, the next towards its mouth; elsewhere NO_VERTEX


def lay_out(metric: Metric) -> Roadway:
    graph, turns, functions = metric.graph, metric.turns, metric.functions
    tables, ratios, columns = _tabulate(functions)
    arcs = np.zeros(len(graph.arc_head), PIECE)
    arcs["column"], arcs["worst_s"] = columns[functions.arc_function], functions.arc_worst_s
    arcs["is_last"][graph.first_arc[1:] - 1] = True

    link, first = turns.edge_link, arcs[graph.first_arc[turns.edge_link]]
    varies = varying_links(metric)[link]
    is_chain = varies & ((first["is_last"] == 0) | (first["column"] < 0) | (metric.edge_turn_s > 0))
    has_pieces = np.bincount(link[is_chain], minlength=len(turns.link_edge)) > 0
    sizes = np.diff(graph.first_arc) * has_pieces
    edges = np.empty(len(link), EDGE)
    edges["head"] = turns.edge_head
    edges["column"] = np.where(varies, first["column"], CONSTANT)
    edges["worst_s"] = np.where(varies, first["worst_s"], metric.edge_best_s)
    edges["column"][is_chain] = INDIRECT - (np.cumsum(sizes) - sizes)[link[is_chain]]
    edges["worst_s"][is_chain] = metric.edge_turn_s[is_chain]

    spans = np.empty(len(link), SPAN)
    spans["tail"] = owners(turns.first_out)
    spans["first_arc"], spans["end_arc"] = graph.first_arc[link], graph.first_arc[link + 1]
    spans["length_m"] = per_link(graph, graph.arc_length_m.astype(float))[link]

    dead_ends = find_dead_ends(turns)
    way_out = np.full(len(turns.first_out) - 1, NO_VERTEX, np.int32)
    way_out[dead_ends.head] = dead_ends.tail
    pieces = arcs[has_pieces[graph.arc_link]]
    return frozen(Roadway(metric, edges, spans, pieces, tables, ratios, _tails_at(turns), way_out))


@kernel()
def most_arcs(spans: Array) -> int:
    """Bound a route's arcs: it takes each edge once at most, and a part of a link at each end."""
    total = longest = 0
    for span in spans:
        size = signed(span["end_arc"]) - signed(span["first_arc"])
        total, longest = total + size, max(longest, size)
    return total + 2 * longest


def _tabulate(functions: Functions) -> tuple[Array, Array, Array]:
    """Table the evenly spaced functions of the commonest lengths. CONSTANT's column comes last."""
    lengths = np.diff(functions.first_point) * (functions.first_time == EVENLY_SPACED)
    counts = np.bincount(lengths[lengths > 0])
    common = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_TABLES)]
    tables, ratios = np.zeros(len(common), TABLE), np.empty(common @ counts[common], np.float32)
    columns, at = np.append(INDIRECT - np.arange(len(lengths)), CONSTANT), 0
    for number, length in enumerate(common.tolist()):
        own = np.flatnonzero(lengths == length)
        columns[own] = (number << COLUMN_BITS) + np.arange(len(own))
        tables[number] = at, len(own), length - 1, (length - 1) / functions.period_s
        for point in range(length):
            ratios[at : at + len(own)] = functions.ratio[functions.first_point[own] + point]
            at += len(own)
    return tables, ratios, columns


@kernel(allocates=True)
def _tails_at(turns: TurnGraph) -> Array:
    steps = np.full((len(turns.first_in) - 1, SLOTS_AT_HAND), FAR, np.int16)
    for vertex in range(len(steps)):
        first, end = turns.first_in[vertex], turns.first_in[vertex + 1]
        for slot in range(min(end - first, SLOTS_AT_HAND)):
            step = turns.in_tail[first + slot] - vertex
            steps[vertex, slot] = step if step == np.int16(step) else FAR
    return steps.ravel()


@kernel(inline=True)
def tail_in_slot(roadway: Roadway, vertex: int, slot: int) -> int:
    """The turn graph has it too, but a walk back would wait for memory twice at each vertex."""
    step = roadway.tails_at[uint64(SLOTS_AT_HAND * vertex + slot)] if slot < SLOTS_AT_HAND else FAR
    turns = roadway.metric.turns
    return vertex + step if step != FAR else signed(turns.in_tail[turns.first_in[vertex] + slot])


@kernel(inline=True)
def expect_times(roadway: Roadway, edge: Row, clock_s: float) -> None:
    """Call for what it takes to drive an edge at about a time."""
    column = edge["column"]
    if column >= 0:
        at, next_at, _ = _cells(roadway, column, clock_s)
        prefetch(roadway.ratios, at)
        prefetch(roadway.ratios, next_at)
    elif column != CONSTANT:
        prefetch(roadway.pieces, INDIRECT - column)


@kernel(inline=True)
def typical_arrival_s(roadway: Roadway, edge: Row, clock_s: float) -> float:
    """Return when an edge is left that is entered at a finite time, if nothing disrupts it."""
    if edge["column"] == CONSTANT:
        return clock_s + edge["worst_s"]
    if edge["column"] >= 0:
        return clock_s + edge["worst_s"] * _tabled(roadway, edge["column"], clock_s)
    index, turn_s = INDIRECT - edge["column"], edge["worst_s"]
    while True:
        piece, ratio = roadway.pieces[uint64(index)], 1.0
        if piece["column"] >= 0:
            ratio = _tabled(roadway, piece["column"], clock_s)
        elif piece["column"] != CONSTANT:
            ratio = ratio_at(roadway.metric.functions, INDIRECT - piece["column"], clock_s)[0]
        clock_s = clock_s + piece["worst_s"] * ratio + turn_s
        if piece["is_last"]:
            return clock_s
        index, turn_s = index + 1, 0.0


@kernel(inline=True)
def _tabled(roadway: Roadway, column: int, clock_s: float) -> float:
    at, next_at, along = _cells(roadway, column, clock_s)
    return interpolate(roadway.ratios[at], roadway.ratios[next_at], along)


@kernel(inline=True)
def _cells(roadway: Roadway, column: int, clock_s: float) -> tuple[uint64, uint64, float]:
    """Return where a column's points around a time are, and how far it lies between them."""
    table = roadway.tables[uint64(column >> COLUMN_BITS)]
    place = clock_s * table["legs_per_s"]
    row = uint64(signed(place))
    if row >= table["legs"]:
        row %= table["legs"]
    at = table["first"] + row * table["columns"] + uint64(column & (1 << COLUMN_BITS) - 1)
    return at, at + table["columns"], place - np.floor(place)
