"""The road's name or ref that comes with a geometric place. It only helps to choose."""

import re
from functools import cache

import numpy as np

from cflat.metric.network import Network
from cflat.names.spelling import LIKELY, fold, mismatch, spellings
from cflat.runtime.jit import Array

MOST_NAMES = 8
# Feeds join a road's names in all these ways, and add the direction of travel.
_SEPARATOR = re.compile(r"[;,/|()\[\]]| - ")
_BOUND = re.compile(r"\b(?:(?:north|south|east|west) ?bound|[nsew]/?b)\b", re.I)
_NUMBERED = re.compile(
    r"\s*([^\W\d_]{1,3})[ -]?0*(\d+[a-z]?)(?: (?:[nsew]|north|south|east|west))?\s*", re.I
)


class Hint:
    def __init__(self, network: Network, road: str | None) -> None:
        self._ways, self._arc_ways = network.ways, network.arc_ways
        parts = _SEPARATOR.split(_BOUND.sub("", road or ""))
        self._names = [words for part in parts if (words := fold(_plain(part)))][:MOST_NAMES]
        self._mismatch = cache(self._mismatch_of)

    def fits(self, arcs: Array) -> Array:
        """Mark the arcs whose road is called so. Of near misses, only the closest count."""
        if not (self._names and self._ways and self._arc_ways and len(arcs)):
            return np.zeros(len(arcs), bool)
        way = self._arc_ways.way[arcs]
        texts, at = np.unique([self._ways.name[way], self._ways.ref[way]], return_inverse=True)
        mismatches = np.array([self._mismatch(text) for text in texts.tolist()])
        mismatches = mismatches[at.reshape(2, -1)].min(axis=0)
        return mismatches <= min(mismatches.min() + 0.5, LIKELY)

    def surcharges(self, arcs: Array, cost: float) -> Array:
        """Charge the arcs of other roads, unless the hint names none of these."""
        fits = self.fits(arcs)
        return cost * (~fits & fits.any())

    def _mismatch_of(self, text: int) -> float:
        assert self._ways
        names = (_plain(part) for part in self._ways.text(text).split(";"))
        known = [words for name in names for words in spellings(name)]
        return min((mismatch(one, other) for one in self._names for other in known), default=np.inf)


def _plain(name: str) -> str:
    """`A0006` and `I-95 N` are the roads `A 6` and `I 95`."""
    numbered = _NUMBERED.fullmatch(name)
    return " ".join(numbered.groups()) if numbered else name
