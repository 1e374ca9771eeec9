"""What `cflat.graph.adjacency` says of its arrays, as rules.

Each step relies on the ranges that the steps before it have checked.
"""

import numpy as np

from cflat.graph.adjacency import NO_ARC, owners
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array

REMEDY = "roll the store back, or import into a new one"


def check_graph(rules: Rules, nodes: int) -> None:
    arcs = len(rules.between("graph.arc_tail", np.int32, 0, nodes - 1, ANY))
    rules.hold("graph.arc_tail", arcs > 0, "is empty")
    rules.between("graph.arc_head", np.int32, 0, nodes - 1, arcs)
    links = len(rules.offsets("graph.first_arc", np.int32, ANY, arcs, least=1))
    junctions = len(rules.offsets("graph.first_out", np.int32, ANY, links))
    rules.hold("nodes.id", nodes >= junctions, f"has fewer than the {junctions} junctions")
    _check_links_in(rules, junctions, links)
    _check_inner_arcs(rules, _check_chains(rules, junctions, arcs), nodes, junctions)
    length_m = rules.typed("graph.arc_length_m", np.float32, arcs)
    if not np.isnan(length_m).all():
        rules.hold("graph.arc_length_m", np.isfinite(length_m) & (length_m >= 0), "is no length")


def _check_links_in(rules: Rules, junctions: int, links: int) -> None:
    rules.offsets("graph.first_in", np.int32, junctions, links)
    link = rules.between("graph.in_link", np.int32, 0, links - 1, links)
    rules.hold("graph.in_link", np.bincount(link, minlength=links)[link] == 1, "is listed twice")
    head = rules["graph.arc_head"][rules["graph.first_arc"][link + 1] - 1]
    is_own = head == owners(rules["graph.first_in"])
    rules.hold("graph.in_link", is_own, "is a link to another junction")


def _check_chains(rules: Rules, junctions: int, arcs: int) -> Array:
    """Check that each link's arcs lead on from its tail. Return those that end inside it."""
    link = rules.typed("graph.arc_link", np.int32, arcs)
    rules.hold(
        "graph.arc_link", link == owners(rules["graph.first_arc"]), "disagrees with first_arc"
    )
    tail, head, first = (
        rules["graph.arc_tail"],
        rules["graph.arc_head"],
        rules["graph.first_arc"][:-1],
    )
    is_own = tail[first] == owners(rules["graph.first_out"])
    rules.hold("graph.arc_tail", is_own, "is not its link's tail", at=first)
    inside = np.flatnonzero(link[:-1] == link[1:])
    goes_on = (head[inside] == tail[inside + 1]) & (head[inside] >= junctions)
    rules.hold("graph.arc_head", goes_on, "breaks its link's chain", at=inside)
    return inside


def _check_inner_arcs(rules: Rules, inside: Array, nodes: int, junctions: int) -> None:
    name, head = "graph.inner_arcs", rules["graph.arc_head"]
    entering = rules.between(name, np.int32, NO_ARC, len(head) - 1, nodes - junctions, 2)
    enters = head[entering] == np.arange(junctions, nodes)[:, None]
    is_missing = entering == NO_ARC
    rules.hold(name, np.where(is_missing, [False, True], enters), "does not enter its node")
    is_whole = np.array_equal(np.sort(entering[~is_missing]), inside)
    rules.hold(name, is_whole, "does not list each arc that ends inside a link, once")
