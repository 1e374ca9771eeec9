"""One search that grows the shortest-path trees of 32 departure times at once.

Each vertex has a row of labels, one *lane* per departure. Lanes disagree on the order of the
vertices, so the search corrects labels: it goes by the lanes' mean, and revisits a vertex when
any lane improves.

As the order need not be exact, there is no heap, but a *near* and a *far* list (delta-stepping).
Each *round* takes the near vertices, and passes over their edges in stages. A stage is a short loop
with no branch to guess, whose reads from memory the stage before has set going. Only when no vertex
is near does the horizon between the lists move on, so a long frontier is seldom read.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from cflat.graph.turn_graph import NO_SLOT
from cflat.metric.costs import Metric
from cflat.metric.overlay import Driver, Overlay, cross, on_edge
from cflat.oracle.summaries.labels import (
    SLOT_BITS,
    SLOT_MASK,
    TIME_MASK,
    UNITS_PER_S,
    UNREACHED,
    extend,
    first_label_at,
    lane_steps,
    travel_s,
)
from cflat.oracle.summaries.lane_graph import LaneGraph, drive_s, prefetch_function
from cflat.runtime.jit import Array, Row, kernel, signed
from cflat.runtime.prefetch import prefetch
from cflat.runtime.vectors import LANES, Lanes, bits, lesser, load, repeat, store, total

NO_ROW = -1
NOT_WAITING = 0x7FFF_FFFF  # as a key
# From the nearest vertex to the horizon, in usual edges. More make fewer rounds, but more revisits.
HORIZON_EDGES = 2
BATCH_ROWS = 256  # that go through the stages together, and stay in the cache meanwhile
USUAL_DEGREE = 4

OFFER = np.dtype([("edge", "u4"), ("tail_row", "u4"), ("head_row", "u4")], align=True)


class Rows(NamedTuple):
    """Vertices, numbered as they are reached.

    So the rows that a search is working on lie together in the cache, and a later search of a ball
    around the same root needs only the first rows.
    """

    size: Array  # one element
    row_of: Array  # per vertex
    vertex: Array  # per row, and one more


class Trees(NamedTuple):
    depart_s: Array  # per lane, a clock time
    rows: Rows
    labels: Array  # row by lane


class Conditions(NamedTuple):
    metric: Metric
    overlay: Overlay
    driver: Driver


class Scratch(NamedTuple):
    key: Array  # per row, the sum of its lanes' times while it waits
    # Rows. One that has come near since it was far is still listed there, until the horizon moves.
    near: Array
    far: Array
    due: Array  # in this round
    # Edges that a batch follows; then those that may improve a label, by whether they vary
    offers: Array
    steady: Array
    varying: Array
    cost_s: Array  # per lane


class _Queue(NamedTuple):
    horizon: int  # the least key that is far
    near: int  # how many rows are listed
    far: int


def new_rows(vertices: int) -> Rows:
    row_of = np.full(vertices, NO_ROW, np.int32)
    return Rows(np.zeros(1, np.int64), row_of, np.empty(vertices + 1, np.int32))


def new_scratch(vertices: int, edges: int) -> Scratch:
    key, near, far, due = np.full((4, vertices + 1), NOT_WAITING, np.int32)
    offers, steady, varying = np.empty((3, edges + USUAL_DEGREE), OFFER)
    return Scratch(key, near, far, due, offers, steady, varying, np.empty(LANES, np.float32))


def in_lanes(depart_s: Array) -> Array:
    """Spare lanes repeat the last departure."""
    return depart_s.take(np.arange(LANES), mode="clip").astype(np.float32)


@kernel()
def clear(rows: Rows) -> None:
    for vertex in rows.vertex[: rows.size[0]]:
        rows.row_of[uint32(vertex)] = NO_ROW
    rows.size[0] = 0


@kernel(inline=True)
def enrol(rows: Rows, vertex: int) -> int:
    """Return a vertex's row, which may be new."""
    known, size = rows.row_of[uint32(vertex)], rows.size[0]
    row = min(signed(uint32(known)), size)  # without a sign, NO_ROW is above all
    rows.row_of[uint32(vertex)], rows.vertex[uint32(size)] = row, vertex
    rows.size[0] = size + (known == NO_ROW)
    return row


@kernel()
def grow_trees(
    graph: LaneGraph,
    conditions: Conditions,
    scratch: Scratch,
    trees: Trees,
    root: int,
    radius_s: float,
) -> int:
    """Label the vertices from a root, and return how many rows hold labels.

    Every label below the radius is final.
    """
    beyond = first_label_at(radius_s)
    width = int(HORIZON_EDGES * graph.usual_s * UNITS_PER_S + 1) * LANES
    row = enrol(trees.rows, root)
    used = _open_rows(trees, 0, row)
    store(trees.labels, row * LANES, repeat(NO_SLOT))
    scratch.far[0], scratch.key[row], queue = row, 0, _Queue(0, 0, 1)

    while queue.near or queue.far:
        due, queue = _take_due(scratch, queue, width)
        for start in range(0, due, BATCH_ROWS):
            batch = scratch.due[start : min(start + BATCH_ROWS, due)]
            offers = _list_offers(graph, scratch, trees, batch)
            used = _open_rows(trees, used, _find_heads(graph, scratch, trees, offers))
            steady, varying = _sift(graph, conditions.overlay, scratch, trees.labels, offers)
            for offer in scratch.varying[:varying]:
                prefetch_function(graph, signed(offer["edge"]))
            for offer in scratch.steady[:steady]:
                step = graph.edges[offer["edge"]]["step"]
                queue = _accept(scratch, trees.labels, offer, step, beyond, queue)
            for offer in scratch.varying[:varying]:
                steps = _drive(graph, conditions, trees, offer, scratch.cost_s)
                queue = _accept(scratch, trees.labels, offer, steps, beyond, queue)
    return used


# To pick items without a branch, a stage writes each one and counts only those that it keeps.
# Indexes are unsigned, or numba would check each for counting from the end.


@kernel(inline=True)
def _take_due(scratch: Scratch, queue: _Queue, width: int) -> tuple[int, _Queue]:
    """Move the near rows to `due`, or else the nearest of the far. Return how many are due."""
    if queue.near:
        for index in range(queue.near):
            scratch.due[index] = scratch.near[index]
        return queue.near, _Queue(queue.horizon, 0, queue.far)
    nearest = NOT_WAITING
    for row in scratch.far[: queue.far]:
        nearest = min(nearest, scratch.key[uint32(row)])
    horizon, due, far = min(nearest + width, NOT_WAITING), 0, 0
    for row in scratch.far[: queue.far]:
        key = scratch.key[uint32(row)]
        scratch.due[uint64(due)] = scratch.far[uint64(far)] = row
        due += key < horizon
        far += (key >= horizon) & (key != NOT_WAITING)
    return due, _Queue(horizon, 0, far)


@kernel(inline=True)
def _list_offers(graph: LaneGraph, scratch: Scratch, trees: Trees, batch: Array) -> int:
    count = 0
    for row in batch:
        scratch.key[uint32(row)] = NOT_WAITING
        vertex = uint32(trees.rows.vertex[uint32(row)])
        first = graph.first_out[vertex]
        prefetch(graph.edges, first)
        _prefetch_row(trees.labels, row)
        degree = graph.first_out[vertex + uint32(1)] - first
        for index in range(max(degree, USUAL_DEGREE)):
            offer = scratch.offers[uint64(count + index)]
            offer["edge"], offer["tail_row"] = first + index, row
        count += degree
    return count


@kernel(inline=True)
def _find_heads(graph: LaneGraph, scratch: Scratch, trees: Trees, count: int) -> int:
    """Give the offers their heads' rows, and return the last of those."""
    for offer in scratch.offers[:count]:
        prefetch(trees.rows.row_of, graph.edges[offer["edge"]]["head"])
    last_row = 0
    for offer in scratch.offers[:count]:
        edge = graph.edges[offer["edge"]]
        prefetch(graph.first_out, edge["head"])
        prefetch(graph.edges, edge["onward"])
        prefetch(graph.edges, edge["onward"] + USUAL_DEGREE)
        offer["head_row"] = row = enrol(trees.rows, edge["head"])
        _prefetch_row(trees.labels, row)
        last_row = max(last_row, row)
    return last_row


@kernel(inline=True)
def _prefetch_row(labels: Array, row: int) -> None:
    prefetch(labels, row * LANES)
    prefetch(labels, row * LANES + LANES // 2)


@kernel(inline=True)
def _open_rows(trees: Trees, used: int, last_row: int) -> int:
    for row in range(used, last_row + 1):
        store(trees.labels, row * LANES, repeat(UNREACHED))
    return max(used, last_row + 1)


@kernel(inline=True)
def _sift(
    graph: LaneGraph, overlay: Overlay, scratch: Scratch, labels: Array, count: int
) -> tuple[int, int]:
    """Keep the offers that would improve a lane at free flow. Return how many of each kind."""
    steady = varying = 0
    for offer in scratch.offers[:count]:
        edge, following = graph.edges[offer["edge"]], graph.edges[offer["edge"] + uint32(1)]
        at_best = extend(load(labels, offer["tail_row"] * LANES), edge["step"])
        may_improve = bits(at_best < load(labels, offer["head_row"] * LANES)) != 0
        varies = following["first_arc"] != edge["first_arc"]
        varies |= _is_disrupted(graph, overlay, offer["edge"])
        prefetch(graph.arcs, edge["first_arc"])
        scratch.steady[uint64(steady)] = scratch.varying[uint64(varying)] = offer
        steady += may_improve & (not varies)
        varying += may_improve & varies
    return steady, varying


@kernel(inline=True)
def _drive(
    graph: LaneGraph, conditions: Conditions, trees: Trees, offer: Row, spare: Array
) -> Lanes:
    """Return each lane's step along an edge that varies."""
    edge, row = signed(offer["edge"]), signed(offer["tail_row"])
    if _is_disrupted(graph, conditions.overlay, edge):
        _drive_disrupted(conditions, trees, row, graph.number[edge], spare)
        cost_s = load(spare, 0)
    else:
        clock_s = load(trees.depart_s, 0) + travel_s(load(trees.labels, row * LANES))
        cost_s = drive_s(graph, edge, clock_s)
    return lane_steps(cost_s, graph.edges[edge]["step"] & SLOT_MASK)


@kernel(inline=True)
def _accept(
    scratch: Scratch, labels: Array, offer: Row, step: Lanes | int, beyond: int, queue: _Queue
) -> _Queue:
    """Keep the better labels, and have the head wait if a time improved.

    Keys only fall and the horizon only rises, so a row is listed as far once at most.
    """
    row, offered = offer["head_row"], extend(load(labels, offer["tail_row"] * LANES), step)
    before = load(labels, row * LANES)
    after = lesser(before, offered)
    store(labels, row * LANES, after)
    improved = bits(offered < lesser(before & TIME_MASK, beyond)) != 0
    key, new_key = scratch.key[row], total(after >> SLOT_BITS)
    scratch.key[row] = key + improved * (new_key - key)
    horizon, near, far = queue
    scratch.near[uint64(near)] = scratch.far[uint64(far)] = row
    near += improved & (key >= horizon) & (new_key < horizon)
    far += improved & (key == NOT_WAITING) & (new_key >= horizon)
    return _Queue(horizon, near, far)


@kernel(inline=True)
def _is_disrupted(graph: LaneGraph, overlay: Overlay, edge: int) -> bool:
    has_events = len(overlay.events) > 2  # besides the sentinels
    return bool(has_events and overlay.is_disrupted[graph.number[edge]])


@kernel()
def _drive_disrupted(
    conditions: Conditions, trees: Trees, tail_row: int, edge: int, cost_s: Array
) -> None:
    metric, overlay, driver = conditions
    first_arc, link = metric.graph.first_arc, metric.turns.edge_link[edge]
    for lane, depart_s in enumerate(trees.depart_s):
        if lane > 0 and depart_s == trees.depart_s[lane - 1]:
            cost_s[lane] = cost_s[lane - 1]
            continue
        clock_s = enter_s = depart_s + (trees.labels[tail_row, lane] >> SLOT_BITS) / UNITS_PER_S
        for arc in range(first_arc[link], first_arc[link + 1]):
            clock_s = cross(metric, overlay, on_edge(driver, edge), arc, 1.0, clock_s)[0]
        cost_s[lane] = clock_s - enter_s
