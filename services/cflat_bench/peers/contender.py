"""What the comparison asks of each router."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from cflat_bench.osrm import LatLon
from cflat_bench.programs import Step

JAM_KMH = 6.0  # even, since Valhalla stores speeds in steps of 2 km/h


class PeerTrip(NamedTuple):
    origin: LatLon
    destination: LatLon
    depart_at: datetime | None  # local time; None is now


class Jam(NamedTuple):
    """A road that slows to JAM_KMH both ways, and a trip that starts now, halfway along it."""

    nodes: tuple[int, int]
    trip: PeerTrip

    def rows(self) -> list[tuple[int, int, float]]:
        one, other = self.nodes
        return [(one, other, JAM_KMH), (other, one, JAM_KMH)]


class Change(NamedTuple):
    """How a router takes a new speed."""

    means: str
    # Does what can be done before the speed is known. Returns the rest, which is timed.
    ready: Callable[[Jam], Callable[[], object]]


class Contender(NamedTuple):
    """One router in one setting."""

    name: str
    version: str
    steps: Sequence[Step]  # its preprocessing
    duration_s: Callable[[PeerTrip], float]  # NaN where there is no route
    change: Change | None  # None where this setting knows no live speeds
