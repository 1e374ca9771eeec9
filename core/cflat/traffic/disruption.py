"""Disruptions in the network's terms, and the overlay that a set of them makes."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from cflat.jit import frozen
from cflat.network.network import NO_NODE, Network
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
    factor: float  # infinite for a closure

    @cached_property
    def fingerprint(self) -> str:
        """Equal for disruptions that do the same to the same roads."""
        content = self.model_dump_json(exclude={"source", "id"})
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def arcs(self, network: Network) -> list[int]:
        """Return its arcs, less any that this network lacks."""
        pairs = network.find([node for pair in self.segments for node in pair]).reshape(-1, 2)
        return [
            arc
            for tail, head in pairs.tolist()
            if NO_NODE not in (tail, head)
            for arc in network.arcs_between(tail, head)
        ]


class Traffic:
    """An immutable set of disruptions on one network.

    `summarized` gives, by fingerprint, the departures that temporal summaries cover. `earlier` is
    any other Traffic on the same network; the arcs that it has looked up are not looked up again.
    """

    def __init__(
        self,
        network: Network,
        disruptions: Iterable[Matched] = (),
        summarized: Mapping[str, Span] | None = None,
        earlier: "Traffic | None" = None,
    ) -> None:
        self.disruptions = tuple(disruptions)
        self._arcs: dict[str, list[int]] = {}
        looked_up = earlier._arcs if earlier else {}
        rows = []
        for index, each in enumerate(self.disruptions):
            arcs = self._arcs[each.fingerprint] = looked_up.get(each.fingerprint) or each.arcs(
                network
            )
            span = (summarized or {}).get(each.fingerprint, NEVER)
            rows += [(arc, index, each.starts_s, each.ends_s, each.factor, *span) for arc in arcs]

        events = np.zeros(len(rows) + 2, EVENT)
        events[1:-1] = sorted(rows)
        events["arc"][[0, -1]] = -1, network.arc_count
        links, first = np.unique(network.graph.arc_link[events["arc"][1:-1]], return_index=True)
        first_event = np.zeros(len(network.graph.link_head), np.int32)
        first_event[links] = first + 1
        self.overlay = frozen(Overlay(first_event, events))
