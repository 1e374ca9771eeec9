"""Plain Dijkstra, arc by arc, on typical or on free-flow times.

It runs on the turn graph with each edge cut into its link's arcs, which are called *steps* here. So
a node inside a link has a vertex for each edge through it, and a trip makes no U-turn there.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC, NO_NODE, offsets, owners, ranges
from cflat.graph.turn_graph import NO_EDGE, NO_VERTEX
from cflat.metric.costs import Metric
from cflat.metric.functions import typical_s
from cflat.metric.network import Network
from cflat.runtime.heap import Heap, new_heap, pop, push
from cflat.runtime.jit import Array, frozen, kernel

NO_GOAL = -1


class Streets(NamedTuple):
    metric: Metric
    node: Array  # per vertex, its node
    first_out: Array  # per vertex and one more, into out_step
    out_step: Array
    first_step: Array  # per edge
    # Per step
    arc: Array
    tail: Array
    head: Array
    turn_s: Array
    best_s: Array


class Labels(NamedTuple):
    """What a search found. It can be used again without being cleared."""

    heap: Heap
    size: Array  # one element
    touched: Array
    # Per vertex
    clock_s: Array
    last_step: Array


class Goals(NamedTuple):
    """Groups of vertices that a search looks for."""

    of_vertex: Array
    reached_s: Array  # per goal, infinite for as long as it is looked for
    found: Array  # the goals in the order reached


class PlainTrips(NamedTuple):
    roots: Array  # two vertices each, of which the second may be NO_VERTEX
    destinations: Array  # nodes
    clocks_s: Array


def streets_of(network: Network) -> Streets:
    graph, turns, vertices = network.graph, network.turns, network.vertex_count
    first, end = graph.first_arc[turns.edge_link], graph.first_arc[turns.edge_link + 1]
    arc, first_step = ranges(first, end), np.append(0, np.cumsum(end - first))
    is_inner = graph.arc_head[arc] >= network.junction_count
    head = vertices + np.cumsum(is_inner) - 1
    head[first_step[1:] - 1] = turns.edge_head
    tail, turn_s = np.roll(head, 1), np.zeros(len(arc))
    tail[first_step[:-1]], turn_s[first_step[:-1]] = (
        owners(turns.first_out),
        network.metric.edge_turn_s,
    )
    node = np.append(owners(turns.first_vertex), graph.arc_head[arc[is_inner]])
    out_step = np.argsort(tail, kind="stable")
    numbers = node, offsets(tail, len(node)), out_step, first_step, arc, tail, head
    times_s = turn_s, network.best_s(arc) + turn_s
    return frozen(Streets._make([network.metric, *(n.astype(np.int32) for n in numbers), *times_s]))


def new_labels(streets: Streets) -> Labels:
    vertices = len(streets.node)
    return Labels(
        heap=new_heap(len(streets.head) + 2),
        size=np.zeros(1, np.int64),
        touched=np.empty(vertices, np.int32),
        clock_s=np.full(vertices, np.inf),
        last_step=np.empty(vertices, np.int32),
    )


def new_goals(of_vertex: Array, count: int) -> Goals:
    return Goals(of_vertex.astype(np.int32), np.full(count, np.inf), np.empty(count, np.int32))


def plain_trips(
    streets: Streets, origins: Array, destinations: Array, clocks_s: Array
) -> PlainTrips:
    """Take trips between nodes."""
    graph, turns = streets.metric.graph, streets.metric.turns
    roots, inner = np.full((len(origins), 2), NO_VERTEX), origins - len(graph.first_out) + 1
    roots[inner < 0, 0] = turns.first_vertex[origins[inner < 0]]
    entering = graph.inner_arcs[inner[inner >= 0]]
    link = graph.arc_link[entering]
    step = streets.first_step[turns.link_edge[link]] + entering - graph.first_arc[link]
    is_missing = (entering == NO_ARC) | (turns.link_edge[link] == NO_EDGE)
    roots[inner >= 0] = np.where(is_missing, NO_VERTEX, streets.head.take(step, mode="clip"))
    return PlainTrips(roots, destinations.astype(np.int64), clocks_s.astype(float))


@kernel()
def search(
    streets: Streets,
    labels: Labels,
    roots: Array,
    depart_s: float,
    free_flow: bool,
    destination: int,
    goals: Goals,
    wanted: int,
) -> tuple[int, int]:
    """Settle vertices until one is the destination, or that many goals are reached.

    Return the destination's vertex or NO_VERTEX, and how many goals were reached. A search without
    a destination is given NO_NODE, and one without goals wants 0.
    """
    for index in range(labels.size[0]):
        labels.clock_s[labels.touched[index]] = np.inf
    labels.size[0] = labels.heap.size[0] = found = 0
    for root in roots:
        if root != NO_VERTEX:
            _reach(labels, root, depart_s, NO_ARC)
    while labels.heap.size[0] > 0:
        clock_s, vertex = pop(labels.heap)
        if clock_s > labels.clock_s[vertex]:
            continue
        if destination != NO_NODE and streets.node[vertex] == destination:
            return vertex, found
        goal = goals.of_vertex[vertex] if wanted else NO_GOAL
        if goal != NO_GOAL and goals.reached_s[goal] == np.inf:
            goals.reached_s[goal], goals.found[found] = clock_s, goal
            found += 1
            if found == wanted:
                break
        for index in range(streets.first_out[vertex], streets.first_out[vertex + 1]):
            step = streets.out_step[index]
            cost_s = streets.best_s[step] if free_flow else step_s(streets, step, clock_s)
            _reach(labels, streets.head[step], clock_s + cost_s, step)
    return NO_VERTEX, found


@kernel(inline=True)
def step_s(streets: Streets, step: int, clock_s: float) -> float:
    return typical_s(streets.metric.functions, streets.arc[step], clock_s) + streets.turn_s[step]


@kernel(inline=True)
def _reach(labels: Labels, vertex: int, clock_s: float, step: int) -> None:
    if clock_s < labels.clock_s[vertex]:
        if labels.clock_s[vertex] == np.inf:
            labels.touched[labels.size[0]] = vertex
            labels.size[0] += 1
        labels.clock_s[vertex], labels.last_step[vertex] = clock_s, step
        push(labels.heap, clock_s, vertex)
