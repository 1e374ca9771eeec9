"""Twice the length that two paths have in common, over the sum of their lengths."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.traces.trace import Matches


def overlaps_m(network: Network, matches: Matches, true_arcs: Sequence[Array]) -> Array:
    """Return per trace the numerator and the denominator. Direction counts, and so do repeats."""
    bounds = pairwise(matches.first_arc[matches.first_part])
    rows = []
    for (first, end), arcs in zip(bounds, true_arcs, strict=True):
        ours, true = _driven_m(network, matches.arcs[first:end]), _driven_m(network, arcs)
        rows.append((2 * (ours & true).total(), ours.total() + true.total()))
    return np.array(rows)


def summary(overlaps: Array, matches: Sequence[Matches]) -> dict[str, float]:
    scores = overlaps[:, 0] / overlaps[:, 1]
    return {
        "traces": len(scores),
        "score": float(scores.mean()),
        "by_length": float(overlaps[:, 0].sum() / overlaps[:, 1].sum()),
        "worst": float(scores.min()),
        "confidence": float(np.concatenate([each.confidence for each in matches]).mean()),
    }


def _driven_m(network: Network, arcs: Array) -> Counter[tuple[int, int]]:
    driven = Counter[tuple[int, int]]()
    for ends, length_m in zip(
        network.segments(arcs), network.graph.arc_length_m[arcs].tolist(), strict=True
    ):
        driven[ends] += length_m
    return driven
