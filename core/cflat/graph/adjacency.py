"""The roads' topology, which all vehicles share: flat arrays, with chains contracted.

The vocabulary is the same everywhere:

* A *node* and an *arc* are the input's own.
* A *junction* is a node where roads meet, part or end. Junctions are numbered first.
* A *link* is the chain of arcs from one junction to the next. Its arcs are numbered consecutively.
  A link has no travel-time function of its own: its arcs are driven in turn, so contraction is
  exact, and a trip or a disruption can begin anywhere inside it.

Which link a vehicle may take after which is in its `turn_graph`, and what that takes in its metric.
"""

from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array, frozen, kernel

NO_NODE = NO_ARC = NO_JUNCTION = -1


class Graph(NamedTuple):
    # Per junction, and one more
    first_out: Array  # into the links
    first_in: Array  # into in_link
    in_link: Array
    first_arc: Array  # per link, and one more
    # Per arc
    arc_tail: Array
    arc_head: Array
    arc_link: Array
    arc_length_m: Array  # NaN for a network without lengths or coordinates
    # Per node inside a link, the two arcs that enter it. On a one-way road, the second is NO_ARC.
    inner_arcs: Array


def graph_of(junctions: int, nodes: int, tail: Array, head: Array, length_m: Array) -> Graph:
    """Take arcs link by link, and the links in order of their tails."""
    tail, head = tail.astype(np.int32), head.astype(np.int32)
    opens_link = tail < junctions
    first_arc = np.append(np.flatnonzero(opens_link), len(tail)).astype(np.int32)
    link_head = head[first_arc[1:] - 1]

    inner_arcs = np.full((nodes - junctions, 2), NO_ARC, np.int32)
    entering = np.flatnonzero(head >= junctions)
    entering = entering[np.argsort(head[entering], kind="stable")]
    is_second = np.diff(head[entering], prepend=-1) == 0
    inner_arcs[head[entering] - junctions, is_second.astype(int)] = entering
    return frozen(
        Graph(
            first_out=offsets(tail[opens_link], junctions),
            first_in=offsets(link_head, junctions),
            in_link=np.argsort(link_head, kind="stable").astype(np.int32),
            first_arc=first_arc,
            arc_tail=tail,
            arc_head=head,
            arc_link=np.cumsum(opens_link, dtype=np.int32) - 1,
            arc_length_m=length_m.astype(np.float32),
            inner_arcs=inner_arcs,
        )
    )


def offsets(owner: Array, count: int) -> Array:
    """Return where each owner's items begin once they are sorted by owner, and where they end."""
    return np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=count))]).astype(np.int32)


def owners(first: Array) -> Array:
    """Undo `offsets`."""
    return np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))


def ranges(firsts: Array, ends: Array) -> Array:
    """Return the numbers of some ranges, one range after another."""
    counts = ends - firsts
    return np.repeat(ends - counts.cumsum(), counts) + np.arange(counts.sum())


def per_link(graph: Graph, arc_values: Array) -> Array:
    """Add up each link's arcs."""
    return np.add.reduceat(arc_values, graph.first_arc[:-1])


@kernel(inline=True)
def junction_count(graph: Graph) -> int:
    return len(graph.first_out) - 1


@kernel(inline=True)
def link_tail(graph: Graph, link: int) -> int:
    return graph.arc_tail[graph.first_arc[link]]
