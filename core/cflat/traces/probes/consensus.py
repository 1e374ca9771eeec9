"""A section's live speed, from the vehicles that have lately passed it.

Each vehicle has one vote: its *excess* over the typical time, as a share of that. Typical traffic
has a vote too, for none. Their mean is shrunk by its own standard error, after James and Stein.
So whatever one vehicle says, alone or against the others, comes to nothing. Two that agree count
for up to a half, and ten for nine tenths.
"""

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.traces.probes.passes import PASS, Sections
from cflat.traces.probes.tails import Stride

WINDOW_S, HALF_LIFE_S = 900.0, 600.0  # of a pass
SCATTER = 0.5  # added to the votes' squares: a few may agree by chance, as at a green light
SHRINKAGE = 1.5  # an excess counts from this many times its variance
LEAST_EXCESS = 0.1  # less is not worth a live speed
SPEEDS_KMH = 2.0, 200.0  # 0 would close the road

Speeds = list[tuple[int, int, float]]  # the ids of a segment's ends, and km/h


class Consensus:
    def __init__(self, network: Network) -> None:
        self.network, self._sections = network, Sections(network)
        self._passes = np.empty(0, PASS)
        self._with_news = np.empty(0, np.int64)
        self._told_s: dict[int, float] = {}  # when each section was last said not to be typical

    @property
    def unusual_sections(self) -> int:
        return len(self._told_s)

    def add(self, stride: Stride, present_s: float) -> None:
        new = self._sections.passes(stride, present_s)
        self._passes = np.concatenate([self._passes, _joined(new)])
        self._with_news = np.union1d(self._with_news, new["section"])

    def forget(self, present_s: float) -> None:
        since_s = present_s - WINDOW_S
        self._passes = self._passes[self._passes["time_s"] > since_s]
        self._told_s = {section: at_s for section, at_s in self._told_s.items() if at_s > since_s}

    def news(self, present_s: float) -> Speeds:
        """Of the sections passed since the last call, those that are not typical, or are again."""
        votes = _joined(self._passes[np.isin(self._passes["section"], self._with_news)])
        self._with_news = self._with_news[:0]
        sections, factors = _factors(votes, present_s)
        is_told = (factors != 1) | np.isin(sections, list(self._told_s))
        sections, factors = sections[is_told], factors[is_told]
        for section, factor in zip(sections.tolist(), factors.tolist(), strict=True):
            self._told_s[section] = present_s
            if factor == 1:
                del self._told_s[section]

        arcs, owner = self._sections.arcs(sections)
        time_s = self._sections.typical_s(arcs, present_s)[0] * factors[owner]
        kmh = (3.6 * self.network.graph.arc_length_m[arcs] / time_s).clip(*SPEEDS_KMH).round(1)
        segments = self.network.segments(arcs)
        return [(*ends, each) for ends, each in zip(segments, kmh.tolist(), strict=True)]


def _joined(passes: Array) -> Array:
    """Return a row for each section and vehicle, with the sums and the latest time."""
    passes = passes[np.lexsort((passes["vehicle"], passes["section"]))]
    is_first = np.ones(len(passes), bool)
    is_first[1:] = (np.diff(passes["section"]) != 0) | (np.diff(passes["vehicle"]) != 0)
    first, joined = np.flatnonzero(is_first), passes[is_first]
    joined["time_s"] = np.maximum.reduceat(passes["time_s"], first)
    for name in ("share", "taken_s", "typical_s", "turn_s"):
        joined[name] = np.add.reduceat(passes[name], first)
    return joined


def _factors(votes: Array, present_s: float) -> tuple[Array, Array]:
    """Return the sections, and what their arcs' typical times are to be multiplied by."""
    sections, number = np.unique(votes["section"], return_inverse=True)
    ages = np.maximum(present_s - votes["time_s"], 0) / HALF_LIFE_S
    weight = votes["share"].clip(0.01, 1) * 0.5**ages
    excess = votes["taken_s"] / votes["typical_s"] - 1

    def total(values: Array | float) -> Array:
        return np.bincount(number, weight * values, len(sections))

    weights = 1 + total(1.0)
    mean = total(excess) / weights
    squares = total(weight * (excess - mean[number]) ** 2) + mean**2 + SCATTER
    variance = squares / (weights**2 - 1 - total(weight))
    agreed = mean * np.maximum(1 - SHRINKAGE * variance / np.maximum(mean**2, 1e-9), 0)
    # A live speed leaves the turn as it is, so the arcs bear its part of a delay.
    arcs_share = (1 - total(votes["turn_s"]) / total(votes["typical_s"])).clip(0.25, 1)
    on_arcs = np.where(agreed > 0, agreed / arcs_share, agreed)
    return sections, np.where(abs(agreed) >= LEAST_EXCESS, 1 + on_arcs, 1.0)
