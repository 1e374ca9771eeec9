"""One vehicle's turn graph and metric, as rules. They rely on a graph that has passed its own."""

import numpy as np

from cflat.graph.adjacency import owners
from cflat.graph.postings import MEASURES
from cflat.graph.spatial import BARRED, OUTBOUND
from cflat.graph.turn_graph import MAX_IN_DEGREE, NO_EDGE
from cflat.metric.functions import CONSTANT, EVENLY_SPACED
from cflat.runtime.array_rules import ANY, Rules

LONGEST_S = 10**15  # far above what an import allows, and below where a clock stops counting hours
LARGEST_RATIO = 1.001  # 1, but for rounding


def check_metric(rules: Rules, vertices: int, edges: int, period_s: int) -> None:
    _check_edges(rules, vertices, edges)
    _check_links(rules, vertices, edges)
    arcs, functions = len(rules["graph.arc_head"]), check_functions(rules, "functions", period_s)
    rules.between("functions.arc_function", np.int32, CONSTANT, functions - 1, arcs)
    rules.between("functions.arc_worst_s", np.float64, 0, LONGEST_S, arcs)
    rules.between("metric.edge_turn_s", np.float32, 0, LONGEST_S, edges)
    rules.between("metric.edge_best_s", np.float64, 0, LONGEST_S, edges)
    rules.typed("stopping.arcs", np.uint8, arcs)
    if "top_speed.arcs" in rules:
        rules.hold(
            "top_speed.arcs", rules.typed("top_speed.arcs", np.float32, arcs) > 0, "is no speed"
        )
    timed = rules.between("timed.turns", np.int32, 0, np.inf, ANY, 2)
    rules.hold("timed.turns", timed[:, 0] < edges, "names no edge")

    rules.flags("mainland.has_vertex", vertices)
    is_barred = rules["turns.link_edge"] == NO_EDGE
    part = rules.between("mainland.link_part", np.int32, BARRED, OUTBOUND, len(is_barred))
    rules.hold("mainland.link_part", (part == BARRED) == is_barred, "disagrees with link_edge")
    if "postings.toll_arcs" in rules:
        rules.between("postings.toll_arcs", np.int32, 0, arcs - 1, ANY)
        limited = rules.between("postings.limited_arcs", np.int32, 0, arcs - 1, ANY)
        rules.hold("postings.limited_arcs", np.diff(limited) > 0, "is out of order")
        rules.between("postings.limits", np.float32, 0, np.inf, len(limited), len(MEASURES))


def _check_edges(rules: Rules, vertices: int, edges: int) -> None:
    """Check that the edges in and the edges out are the same."""
    head = rules.between("turns.edge_head", np.int32, 0, vertices - 1, edges)
    rules.offsets("turns.first_out", np.int32, vertices, edges)
    degree = rules.offsets("turns.first_in", np.int32, vertices, edges)
    rules.hold("turns.first_in", degree <= MAX_IN_DEGREE, f"has over {MAX_IN_DEGREE} edges in")
    tail, entered = owners(rules["turns.first_out"]), owners(rules["turns.first_in"])
    edge = rules.between("turns.in_edge", np.int32, 0, edges - 1, edges)
    rules.hold("turns.in_edge", head[edge] == entered, "is an edge to another vertex")
    slot = rules.typed("turns.edge_slot", np.uint8, edges)[edge]
    is_in_place = slot == np.arange(edges) - rules["turns.first_in"][entered]
    rules.hold("turns.edge_slot", is_in_place, "is not the edge's place in in_edge", at=edge)
    in_tail = rules.typed("turns.in_tail", np.int32, edges)
    rules.hold("turns.in_tail", in_tail == tail[edge], "is not its edge's tail")


def _check_links(rules: Rules, vertices: int, edges: int) -> None:
    """Check that each edge runs along its link, and that a trip can start on every such link."""
    first_arc, junctions = rules["graph.first_arc"], len(rules["graph.first_out"]) - 1
    rules.offsets("turns.first_vertex", np.int32, junctions, vertices, least=1)
    junction, tail = owners(rules["turns.first_vertex"]), owners(rules["turns.first_out"])
    link = rules.between("turns.edge_link", np.int32, 0, len(first_arc) - 2, edges)
    head = rules["turns.edge_head"]
    is_along = rules["graph.arc_head"][first_arc[link + 1] - 1] == junction[head]
    is_along |= head == tail  # a private road that may be entered but not left
    is_along &= rules["graph.arc_tail"][first_arc[link]] == junction[tail]
    rules.hold("turns.edge_link", is_along, "does not join the edge's junctions")

    link_edge = rules.between("turns.link_edge", np.int32, NO_EDGE, edges - 1, len(first_arc) - 1)
    is_start = (tail == rules["turns.first_vertex"][junction[tail]]) | ~np.isin(tail, head)
    is_own = (link[link_edge] == np.arange(len(link_edge))) & is_start[link_edge]
    rules.hold("turns.link_edge", is_own | (link_edge == NO_EDGE), "is no edge to start on")
    rules.hold("turns.edge_link", link_edge[link] != NO_EDGE, "is a barred link")


def check_functions(rules: Rules, bundle: str, period_s: int) -> int:
    """`find_leg` walks until a time stops it, so each must span the period. Return how many."""
    points = len(rules.between(f"{bundle}.ratio", np.float32, 0, LARGEST_RATIO, ANY))
    sizes = rules.offsets(f"{bundle}.first_point", np.int32, ANY, points, least=2)
    first = rules.typed(f"{bundle}.first_time", np.int32, len(sizes))
    uneven = np.flatnonzero(first != EVENLY_SPACED)
    ends = np.cumsum(sizes[uneven])
    starts = ends - sizes[uneven]
    is_next = first[uneven] == starts
    rules.hold(f"{bundle}.first_time", is_next, "does not follow the function before", at=uneven)

    name = f"{bundle}.time_s"
    time_s = rules.between(name, np.float64, 0, period_s, int(sizes[uneven].sum()))
    rules.hold(name, time_s[starts] == 0, "does not start the period", at=starts)
    rules.hold(name, time_s[ends - 1] == period_s, "does not end the period", at=ends - 1)
    rises = np.diff(time_s, prepend=0) > 0
    rises[starts] = True
    rules.hold(name, rises, "is not after the point before")
    return len(sizes)
