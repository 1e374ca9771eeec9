"""A disruption in the network's terms."""

import hashlib
import math
from collections.abc import Iterator
from functools import cached_property

from pydantic import BaseModel, ConfigDict

from cflat.graph.zones import Zones
from cflat.metric.network import Network
from cflat.metric.schedule import YEAR_S, Schedule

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
    repeats: Schedule | None = None  # between those two, it holds only in these hours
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

    def windows(self, zones: Zones, from_s: float, until_s: float) -> Iterator[Span]:
        """Yield when it holds, cut to fit a span."""
        from_s, until_s = max(from_s, self.starts_s), min(until_s, self.ends_s)
        if self.repeats:
            yield from self.repeats.windows(zones.named(self.repeats.zone), from_s, until_s)
        elif from_s < until_s:
            yield from_s, until_s

    def next_window(self, zones: Zones, instant_s: float) -> Span | None:
        """Return the rest of the present window, or else the next. Its hours are read for a year.

        One that lasts longer than that ends with the disruption.
        """
        until_s = max(instant_s, self.starts_s) + YEAR_S if self.repeats else math.inf
        window = next(self.windows(zones, instant_s, until_s), None)
        return (window[0], self.ends_s) if window and window[1] == until_s else window

    def arcs(self, network: Network) -> list[int]:
        """Return its arcs, less any that this network lacks."""
        ends = [node for pair in self.segments for node in pair]
        return network.arcs_of(ends[::2], ends[1::2])[1].tolist()


def harmless(network: Network) -> Matched:
    """Return a disruption that never holds, with which to load kernels."""
    segments = tuple(network.segments([0]))
    return Matched(source="", id="", segments=segments, starts_s=0, ends_s=0, factor=1)
