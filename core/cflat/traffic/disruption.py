"""Disruptions in the network's terms, and the overlay that a set of them makes."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from cflat.jit import Array, frozen
from cflat.network.graph import NO_NODE
from cflat.network.network import Network
from cflat.store.manifest import Cover
from cflat.traffic.overlay import EVENT, Overlay

Span = tuple[float, float]
NEVER: Span = (math.inf, -math.inf)


class Matched(BaseModel):
    """A disruption that has been matched to roads.

    It names them by node ids, never by arc numbers, so it means the same in every version.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    source: str
    id: str
    segments: tuple[tuple[int, int], ...]
    starts_s: float
    ends_s: float  # infinite until it is lifted
    # An arc costs `factor` times its typical time, plus its delay, or else what the speed gives.
    factor: float  # infinite for a closure
    delays_s: tuple[float, ...] = ()  # per segment, if any
    speed_kmh: float | None = None  # above 0
    is_limit: bool = False  # the speed counts only where typical traffic is faster
    fade_s: float = 0.0  # for this long before its end, the speed gives way to the typical one
    is_area: bool = False
    # For people
    description: str = ""
    roads: tuple[str, ...] = ()  # their names, where the network has any
    length_m: float | None = None

    @cached_property
    def fingerprint(self) -> str:
        """Equal for disruptions that do the same to the same roads."""
        content = self.model_dump_json(
            exclude={"source", "id", "description", "roads", "length_m"}, exclude_defaults=True
        )
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def arcs(self, network: Network) -> list[int]:
        """Return its original arcs, less any that this network lacks."""
        pairs = network.find([node for pair in self.segments for node in pair]).reshape(-1, 2)
        return [
            arc
            for tail, head in pairs.tolist()
            if NO_NODE not in (tail, head)
            for arc in network.arcs_between(tail, head)
        ]


class Traffic:
    """An immutable set of disruptions on one network.

    `covers` says what the temporal summaries know of. `earlier` is any other Traffic on the same
    network; the arcs that it has looked up are not looked up again.
    """

    def __init__(
        self,
        network: Network,
        disruptions: Iterable[Matched] = (),
        covers: Mapping[str, Cover] | None = None,
        earlier: "Traffic | None" = None,
    ) -> None:
        self.disruptions = tuple(disruptions)
        self._arcs: dict[str, list[int]] = {}
        looked_up = earlier._arcs if earlier else {}
        summarized = _summarized(self.disruptions, covers or {})
        rows = []
        for index, each in enumerate(self.disruptions):
            arcs = looked_up.get(each.fingerprint) or network.with_copies(each.arcs(network))
            self._arcs[each.fingerprint] = arcs
            span = summarized.get(each.fingerprint, NEVER)
            rows += [(arc, index, each.starts_s, each.ends_s, each.factor, *span) for arc in arcs]

        events = np.zeros(len(rows) + 2, EVENT)
        events[1:-1] = sorted(rows)
        events["arc"][[0, -1]] = -1, network.arc_count
        links, first = np.unique(network.graph.arc_link[events["arc"][1:-1]], return_index=True)
        first_event = np.zeros(len(network.graph.link_head), np.int32)
        first_event[links] = first + 1
        self.overlay = frozen(Overlay(first_event, events))

    def changed_arcs(self, earlier: "Traffic") -> Array:
        """Return the arcs, copies included, whose costs may differ under other traffic."""
        either = self._arcs | earlier._arcs
        changed = self._arcs.keys() ^ earlier._arcs.keys()
        return np.unique([arc for each in changed for arc in either[each]]).astype(np.int64)


def _summarized(disruptions: Iterable[Matched], covers: Mapping[str, Cover]) -> dict[str, Span]:
    """Return, by fingerprint, the departures for which the patches can be trusted.

    Their detours avoid everything that they cover. If one of those has been lifted or changed,
    another's best detour may run over its road, so none counts until it would have ended.
    """
    gone = covers.keys() - {each.fingerprint for each in disruptions}
    first_s = max((covers[each].ends_s or math.inf for each in gone), default=-math.inf)
    return {
        fingerprint: (max(cover.departures[0], first_s), cover.departures[1])
        for fingerprint, cover in covers.items()
    }
