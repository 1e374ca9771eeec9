"""A disruption in the network's terms."""

import hashlib
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from cflat.network.arcs import arcs_between
from cflat.network.network import Network

Span = tuple[float, float]

_FOR_PEOPLE = {"source", "id", "description", "roads", "length_m", "delay_s", "warnings"}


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
    delay_s: float | None = None  # as it was reported
    warnings: tuple[str, ...] = ()  # about what the match left out

    @cached_property
    def fingerprint(self) -> str:
        """Equal for disruptions that do the same to the same roads."""
        content = self.model_dump_json(exclude=_FOR_PEOPLE, exclude_defaults=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @property
    def is_lasting(self) -> bool:
        """A speed that fades is a measurement, and the next would come before its patches did."""
        return self.fade_s == 0

    def arcs(self, network: Network) -> list[int]:
        """Return its original arcs, less any that this network lacks."""
        ends = network.find([node for pair in self.segments for node in pair]).astype(np.int64)
        return arcs_between(network.graph, ends[::2].copy(), ends[1::2].copy())[1].tolist()


def harmless(network: Network) -> Matched:
    """Return a disruption that never holds, with which to load kernels."""
    segments = tuple(network.segments([0]))
    return Matched(source="", id="", segments=segments, starts_s=0, ends_s=0, factor=1)
