"""A metric, laid out for a search, which spends most of its time waiting for memory.

All that a search asks about an edge is in one record. The functions are in a table with a row per
time of day, so that neighbouring roads share cache lines. It is derived, and not stored.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cflat.graph.adjacency import owners, per_link
from cflat.graph.dead_ends import find_dead_ends
from cflat.graph.turn_graph import NO_VERTEX
from cflat.metric.costs import Metric, varying_links
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, Functions, interpolate, ratio_at
from cflat.runtime.jit import Array, Row, frozen, kernel, signed

LAYOUT = 2  # names the hosts' cached copies, so it changes with the layout
# A `column` is one of the table's, CONSTANT, or else INDIRECT less a number. In an edge, that is
# its first piece, and `worst_s` is its turn's time. In a piece, it is a function not in the table.
INDIRECT = -2
EDGE = np.dtype([("head", "u4"), ("column", "i4"), ("worst_s", "f8")])
PIECE = np.dtype([("is_last", "u4"), ("column", "i4"), ("worst_s", "f8")])  # an arc of a link
SPAN = np.dtype([("tail", "u4"), ("first_arc", "u4"), ("end_arc", "u4"), ("length_m", "f4")])


class Roadway(NamedTuple):
    metric: Metric
    edges: Array
    spans: Array  # per edge, what it takes to write a route down
    pieces: Array
    table: Array  # of ratios: point by function
    rows_per_s: Array  # one element
    way_out: Array  # per vertex of a dead end, the next towards its mouth; elsewhere NO_VERTEX


def lay_out(metric: Metric) -> Roadway:
    graph, turns, functions = metric.graph, metric.turns, metric.functions
    table, columns = _tabulate(functions)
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
    rows_per_s = np.array([(len(table) - 1) / functions.period_s])
    pieces = arcs[has_pieces[graph.arc_link]]
    return frozen(Roadway(metric, edges, spans, pieces, table, rows_per_s, way_out))


@kernel()
def most_arcs(spans: Array) -> int:
    """Bound a route's arcs: it takes each edge once at most, and a part of a link at each end."""
    total = longest = 0
    for span in spans:
        size = signed(span["end_arc"]) - signed(span["first_arc"])
        total, longest = total + size, max(longest, size)
    return total + 2 * longest


def _tabulate(functions: Functions) -> tuple[Array, Array]:
    """Table the evenly spaced functions of the commonest length. CONSTANT's column comes last."""
    lengths = np.diff(functions.first_point) * (functions.first_time == EVENLY_SPACED)
    length = max(int(np.bincount(lengths[lengths > 0], minlength=1).argmax()), 2)
    is_tabled = lengths == length
    firsts = functions.first_point[:-1][is_tabled]
    table = np.empty((length, len(firsts)), np.float32)
    for point, row in enumerate(table):
        row[:] = functions.ratio[firsts + point]
    columns = np.where(is_tabled, np.cumsum(is_tabled) - 1, INDIRECT - np.arange(len(lengths)))
    return table, np.append(columns, CONSTANT)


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
    table, place = roadway.table, clock_s * roadway.rows_per_s[0]
    row = uint64(signed(place))
    if row >= uint64(len(table) - 1):
        row %= uint64(len(table) - 1)
    before, after = table[row, uint64(column)], table[row + uint64(1), uint64(column)]
    return interpolate(before, after, place - np.floor(place))
