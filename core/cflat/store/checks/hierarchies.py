"""The hierarchies of `cflat.search.hierarchy.layout`."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array
from cflat.runtime.vectors import OCTET
from cflat.search.hierarchy.layout import MOST_LANES, MOST_SCALE, SPAN
from cflat.search.hierarchy.shortcuts import NO_PARENT


def check_hierarchies(arrays: Mapping[str, Array], turns: TurnGraph) -> None:
    rules, ranks = Rules("hierarchies", arrays), len(turns.first_out) - 1
    rank = rules.between("rank", np.int32, 0, ranks - 1, ranks)
    rules.hold("rank", np.bincount(rank, minlength=ranks)[rank] == 1, "is given twice")
    parent = rules.between("parent", np.int32, NO_PARENT, ranks - 1, ranks)
    rules.hold("parent", (parent > np.arange(ranks)) | (parent == NO_PARENT), "is not higher")
    arcs = len(rules.between("head", np.int32, 0, ranks - 1, ANY))
    spans = rules.typed("spans", SPAN, 2, ranks)
    rules.hold("spans", spans["usual"] <= spans["all"], "has more usual arcs than arcs")
    rules.hold("spans", spans["all"] < ranks, "has more arcs than there are ranks")
    ends = spans["first"].astype(np.int64) + spans["all"]
    rules.hold("spans", ends <= arcs - OCTET, "ends after the last arc")
    rules.typed("least", np.uint16, arcs)
    rows, columns = rules.typed("rises", np.uint8, ANY, ANY).shape
    rules.hold("rises", OCTET <= columns <= arcs, "does not fit the arcs")
    hours = len(rules.between("scale", np.float64, 1, MOST_SCALE, ANY))
    for name in ("bound_at", "estimate_at"):
        rules.between(name, np.int32, 0, rows - 1, hours + MOST_LANES)
    rules.between("roughness", np.float64, 0, np.inf, 1)
    holds_s = rules.between("holds_s", np.float64, 0, np.inf, hours, ANY)
    rules.hold("holds_s", holds_s.size > 0, "is empty")
    rules.hold("holds_s", holds_s.shape[1] <= rows, "has more windows than there are rises")
    rules.hold("holds_s", holds_s[:, -1] == np.inf, "has no window that always holds")
    rules.nothing_else()
