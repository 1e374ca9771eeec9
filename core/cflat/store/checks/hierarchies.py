"""The hierarchies of `cflat.search.hierarchy.potentials`."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array, kernel
from cflat.search.hierarchy.contract import FAR, OTHER, OUT, WEIGHT


def check_hierarchies(arrays: Mapping[str, Array], turns: TurnGraph) -> None:
    rules, vertices = Rules("hierarchies", arrays), len(turns.first_out) - 1
    arcs = rules.typed("arcs", np.int32, ANY, 2)
    first = rules.between("first", np.int32, 0, len(arcs), ANY, 2, ANY)
    places = first.shape[2] - 1
    rules.hold("first", len(first) > 0, "is empty")
    rules.hold("first", places >= vertices, f"has fewer places than the {vertices} vertices")
    rules.hold("first", np.diff(first) >= 0, "opens a range that ends before it begins")
    other, weight = arcs[:, OTHER], arcs[:, WEIGHT]
    rules.hold("arcs", (other >= 0) & (other < places), f"leads outside the {places} places")
    rules.hold("arcs", (weight >= 0) & (weight <= FAR), f"has a weight outside 0 to {FAR}")
    steps = len(rules.between("hierarchy_at", np.int64, 0, len(first) - 1, ANY))
    rules.hold("hierarchy_at", steps > 0, "is empty")
    rules.between("holds_s", np.float64, 0, np.inf, steps)
    rules.nothing_else()
    for number, each in enumerate(first):
        leads_up = _has_no_cycle(each[OUT], arcs, np.zeros((2, places), np.int32))
        rules.hold("arcs", leads_up, f"go round in a circle in hierarchy {number}")


@kernel()
def _has_no_cycle(first: Array, arcs: Array, scratch: Array) -> bool:
    """Take away the places that no arc enters, for as long as there are any."""
    entering, free, count = scratch[0], scratch[1], 0
    for arc in range(first[0], first[-1]):
        entering[arcs[arc, OTHER]] += 1
    for place in range(len(free)):
        if entering[place] == 0:
            free[count], count = place, count + 1
    done = 0
    while done < count:
        for arc in range(first[free[done]], first[free[done] + 1]):
            above = arcs[arc, OTHER]
            entering[above] -= 1
            if entering[above] == 0:
                free[count], count = above, count + 1
        done += 1
    return count == len(free)
