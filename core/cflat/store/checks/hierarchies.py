"""The hierarchies of `cflat.search.hierarchy.potentials`."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array
from cflat.runtime.vectors import OCTET
from cflat.search.hierarchy.potentials import MOST_SCALE
from cflat.search.hierarchy.shortcuts import NO_PARENT


def check_hierarchies(arrays: Mapping[str, Array], turns: TurnGraph) -> None:
    rules, ranks = Rules("hierarchies", arrays), len(turns.first_out) - 1
    rank = rules.between("rank", np.int32, 0, ranks - 1, ranks)
    rules.hold("rank", np.bincount(rank, minlength=ranks)[rank] == 1, "is given twice")
    parent = rules.between("parent", np.int32, NO_PARENT, ranks - 1, ranks)
    rules.hold("parent", (parent > np.arange(ranks)) | (parent == NO_PARENT), "is not higher")
    arcs = len(rules.between("head", np.int32, 0, ranks - 1, ANY))
    first = rules.between("first", np.int32, 0, arcs - OCTET, 2, ranks + 1)
    rules.hold("first", np.diff(first) >= 0, "opens a range that ends before it begins")
    rules.typed("least", np.uint16, arcs)
    rows = len(rules.typed("rises", np.uint8, ANY, arcs))
    hours = len(rules.between("snapshot_at", np.int32, 0, rows - 1, ANY))
    rules.between("scale", np.float64, 1, MOST_SCALE, hours)
    holds_s = rules.between("holds_s", np.float64, 0, np.inf, hours, ANY)
    rules.hold("holds_s", holds_s.size > 0, "is empty")
    rules.hold("holds_s", holds_s.shape[1] <= rows, "has more windows than there are rises")
    rules.hold("holds_s", holds_s[:, -1] == np.inf, "has no window that always holds")
    rules.nothing_else()
