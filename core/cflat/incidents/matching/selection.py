"""The arcs that a place comes to, and what can be said of them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array

Segment = tuple[int, int]  # node ids, in driving order


class Selection(NamedTuple):
    """Arcs by segment. Of parallel arcs, one stands for all."""

    arcs: dict[Segment, int]
    # The groups of segments that each share a delay: one per direction, or per way into an area
    passages: list[list[Segment]]
    warnings: tuple[str, ...] = ()  # about the parts of a place that were left out
    passage_m: float = math.inf  # the length of one, where it has lanes side by side

    def delays_s(self, network: Network, delay_s: float) -> tuple[float, ...]:
        """Share a delay among the segments, so that each passage costs all of it."""
        sizes = network.graph.arc_length_m if network.has_lengths else network.functions.arc_worst_s
        delays_s = dict.fromkeys(self.arcs, 0.0)
        for passage in self.passages:
            weights = [sizes.item(self.arcs[segment]) for segment in passage]
            total = min(sum(weights), self.passage_m)
            for segment, weight in zip(passage, weights, strict=True):
                share = min(weight / total, 1.0) if total else 1 / len(passage)
                delays_s[segment] = max(delays_s[segment], delay_s * share)
        return tuple(delays_s.values())

    def length_m(self, network: Network) -> float | None:
        """Count a two-way road once."""
        if not network.has_lengths:
            return None
        roads = {frozenset(segment): arc for segment, arc in self.arcs.items()}
        return round(sum(map(network.graph.arc_length_m.item, roads.values())), 1)

    def roads(self, network: Network) -> tuple[str, ...]:
        if not network.arc_ways:
            return ()
        ways = {network.arc_ways.way.item(arc): arc for arc in self.arcs.values()}
        names = (network.road_of(arc)[0] for arc in ways.values())
        return tuple(dict.fromkeys(name for name in names if name))


def main_roads(network: Network, arcs: Array, most: int) -> tuple[list[str], int]:
    """Return the names that most of very many arcs have, and how many names they have in all."""
    if not (network.ways and network.arc_ways):
        return [], 0
    ways = network.ways
    arc_counts = np.bincount(network.arc_ways.way.take(arcs))
    own = np.flatnonzero(arc_counts)
    is_text = np.diff(ways.first_byte) > 0
    texts = np.where(is_text[ways.name[own]], ways.name[own], ways.ref[own])
    counts = np.bincount(texts, arc_counts[own] * is_text[texts])
    named = np.flatnonzero(counts)
    first = named[np.argsort(-counts[named], kind="stable")[:most]]
    return [ways.text(text) for text in first], len(named)


def by_segment(network: Network, arcs: Array) -> dict[Segment, int]:
    return dict(zip(network.segments(arcs), arcs.tolist(), strict=True))


def road_names(network: Network, arcs: Array) -> set[str | None]:
    return {network.road_of(arc)[0] for arc in arcs}


def stretch(directions: Iterable[dict[Segment, int]]) -> Selection:
    """Join the directions of a stretch of road."""
    selection = Selection({}, [])
    for arcs in directions:
        selection.arcs.update(arcs)
        selection.passages.append(list(arcs))
    return selection
