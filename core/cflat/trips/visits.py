"""What a vehicle does at a stop on the way: it waits for the time window, and then stays."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple, Protocol

from cflat.errors import InputError
from cflat.graph.clock import instant_s
from cflat.graph.position import Position
from cflat.metric.network import Network
from cflat.stops.zone import zone_of


class Visit(NamedTuple):
    """The window bounds the start of the stay, which may outlast it."""

    stay_s: float = 0.0
    earliest_s: float = -math.inf
    latest_s: float = math.inf

    @property
    def has_window(self) -> bool:
        return self.earliest_s > -math.inf or self.latest_s < math.inf

    def early_s(self, arrive_s: float) -> float:
        return round(max(self.earliest_s - arrive_s, 0.0), 3)

    def late_s(self, arrive_s: float) -> float:
        return round(max(arrive_s - self.latest_s, 0.0), 3)

    def leave_s(self, arrive_s: float) -> float:
        return round(max(arrive_s, self.earliest_s) + self.stay_s, 3)

    def due_s(self, leave_s: float) -> float:
        """Return the last arrival that is not late, and that leaves by then or as soon as any."""
        return min(max(leave_s - self.stay_s, self.earliest_s), self.latest_s)


class AnyVia(Protocol):
    """The library's `Via`, or a message's."""

    @property
    def stay_s(self) -> float: ...
    @property
    def earliest(self) -> datetime | None: ...
    @property
    def latest(self) -> datetime | None: ...


def visits_of(
    via: Iterable[AnyVia], stops: Iterable[int | Position], network: Network
) -> list[Visit]:
    """Times are kept to the millisecond, as in the messages."""
    visits = []
    for index, (each, stop) in enumerate(zip(via, stops, strict=True)):
        zone = zone_of(network, stop) if each.earliest or each.latest else network.zone
        try:
            earliest_s = instant_s(each.earliest, zone) if each.earliest else -math.inf
            latest_s = instant_s(each.latest, zone) if each.latest else math.inf
        except InputError as error:
            raise InputError(f"via.{index}: {error}") from None
        if latest_s < earliest_s:
            raise InputError(f"via.{index}: latest is before earliest")
        visits.append(Visit(*(round(float(s), 3) for s in (each.stay_s, earliest_s, latest_s))))
    return visits
