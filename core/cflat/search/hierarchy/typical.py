"""Build the hierarchies of typical traffic."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy import uint64

from cflat.graph.betweenness import count_routes
from cflat.metric.costs import Metric
from cflat.runtime.jit import Array, frozen, kernel
from cflat.runtime.vectors import OCTET, QUAD
from cflat.search.hierarchy.customization import Customization, write_rises
from cflat.search.hierarchy.hours import Hours, choose_hours
from cflat.search.hierarchy.layout import HOUR_S, Hierarchies, spans_of
from cflat.search.hierarchy.ordering.dissection import rank_vertices
from cflat.search.hierarchy.shortcuts import find_shortcuts, parents

RANKING_TREES = 8


def build_hierarchies(
    metric: Metric, between_steps: Callable[[], object] = lambda: None, rank: Array | None = None
) -> Hierarchies | None:
    """Return None for a graph that is unlike roads. `between_steps` may wait, or raise.

    `rank` is that of other hierarchies on the same turn graph, which saves dissecting it again.
    """
    if rank is None and (rank := rank_vertices(metric.turns, between_steps)) is not None:
        rank = main_roads_last(metric, rank)
    if rank is None or not (shortcuts := find_shortcuts(metric.turns, rank)):
        return None
    functions = metric.functions
    hours, customization = choose_hours(functions), Customization(shortcuts)

    def timed(some: Array) -> Array:
        between_steps()
        edges_s = np.empty((len(metric.edge_best_s), QUAD), np.float32)
        _time_edges(metric, some[np.arange(QUAD) % len(some)].T.copy(), edges_s)
        return edges_s

    def sweep(some: Array, trends: Array | None = None) -> None:
        edges_s = timed(some)
        if trends is None:
            customization.sweep(edges_s)
        else:
            customization.sweep_in_motion(edges_s, (timed(some + trends) - edges_s) / HOUR_S)

    most = np.maximum.reduceat(np.append(functions.ratio, np.float32(1)), functions.first_point)
    sweep(np.array([hours.ratios[hours.holds_s.shape[1] - 1], most]))
    customization.keep_possible()
    first, head, times = customization.arcs()
    spans, least = spans_of(first).ravel(), times[::QUAD].copy()
    is_varying = _of_whole_spans(spans, least != times[1::QUAD])
    is_usual, floors = np.zeros(len(head) - OCTET, np.bool_), least[is_varying]
    rises = np.zeros((len(hours.ratios), len(floors) + OCTET), np.uint8)
    for some, trends, rows in _in_fours(hours, rises):
        sweep(some, trends)
        quads = customization.arcs()[2].view(np.uint64)[is_varying]
        write_rises(quads.view(np.uint16), floors, rows)
        is_usual |= customization.are_needed()

    order = _arrange(spans, is_varying, is_usual)
    columns = (np.cumsum(is_varying, dtype=np.int32) - 1)[order[: len(floors)]]
    for row in rises:
        row[: len(columns)] = row[columns]
    arcs = spans.reshape(2, -1), head[order], least[order], rises
    return frozen(Hierarchies(rank, parents(shortcuts), *arcs, *hours[2:]))


def main_roads_last(metric: Metric, rank: Array) -> Array:
    """Sort each separator by betweenness. Its shortcuts stay, but a quarter fewer are needed."""
    if not (shortcuts := find_shortcuts(metric.turns, rank)):
        return rank
    parent, widths, ranks = parents(shortcuts), np.diff(shortcuts.first), np.arange(len(rank))
    goes_on = (parent[:-1] == ranks[1:]) & (widths[:-1] <= widths[1:] + 1)
    goes_on &= np.bincount(parent + 1, minlength=len(rank) + 1)[2:] == 1
    separator = np.cumsum(np.append(0, ~goes_on))
    roots = np.random.default_rng(0).integers(len(rank), size=RANKING_TREES)
    through = np.empty(len(rank))
    through[rank] = count_routes(metric.turns, metric.edge_best_s, roots)
    moved = np.empty_like(rank)
    moved[np.lexsort((through, separator))] = ranks
    return moved[rank]


def _in_fours(hours: Hours, rises: Array) -> Iterator[tuple[Array, Array | None, Array]]:
    """Yield the ratios of a sweep's lanes, their trends if they have any, and their rises."""
    still = len(hours.ratios) - len(hours.trends)
    for first in range(0, still, QUAD):
        rows = slice(first, min(first + QUAD, still))
        yield hours.ratios[rows], None, rises[rows]
    for first in range(0, len(hours.trends), QUAD):
        rows = slice(still + first, still + first + QUAD)
        yield hours.ratios[rows], hours.trends[first : first + QUAD], rises[rows]


@kernel(allocates=True)
def _time_edges(metric: Metric, ratios: Array, edges_s: Array) -> None:
    """Give each edge four times, from four ratios of each function, and last of CONSTANT."""
    functions, first_arc, link_s = metric.functions, metric.graph.first_arc, np.empty(QUAD)
    for edge, link in enumerate(metric.turns.edge_link):
        link_s[:] = 0
        for arc in range(uint64(first_arc[link]), uint64(first_arc[link + 1])):
            for lane in range(QUAD):
                ratio = ratios[functions.arc_function[arc], lane]
                link_s[lane] += functions.arc_worst_s[arc] * ratio
        for lane in range(QUAD):
            edges_s[edge, lane] = link_s[lane] + metric.edge_turn_s[edge]


@kernel()
def _of_whole_spans(spans: Array, flags: Array) -> Array:
    """Flag all the arcs of a rank and direction if one is flagged."""
    for span in spans:
        arcs, is_flagged = range(span["first"], span["first"] + span["all"]), False
        for arc in arcs:
            is_flagged |= flags[arc]
        for arc in arcs:
            flags[arc] = is_flagged
    return flags


@kernel(allocates=True)
def _arrange(spans: Array, is_varying: Array, is_usual: Array) -> Array:
    """Return the arcs in the order of the layout, and move the spans there."""
    order, next_varying, next_steady = (
        np.arange(len(is_varying), dtype=np.int32),
        0,
        is_varying.sum(),
    )
    for span in spans:
        arcs = range(span["first"], span["first"] + span["all"])
        if len(arcs) > 0 and is_varying[span["first"]]:
            at, next_varying = next_varying, next_varying + len(arcs)
        else:
            at, next_steady = next_steady, next_steady + len(arcs)
        span["first"] = at
        for wanted in (True, False):
            for arc in arcs:
                if is_usual[arc] == wanted:
                    order[at], at = arc, at + 1
            if wanted:
                span["usual"] = at - span["first"]
    return order
