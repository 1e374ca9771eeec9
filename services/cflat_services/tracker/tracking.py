"""From positions to live speeds and sightings, on the store's present map."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from cflat.errors import InputError
from cflat.graph.clock import instant_s
from cflat.metric.network import Network
from cflat.store.store import Store
from cflat.traces.probes.consensus import Consensus
from cflat.traces.probes.tails import FIX, Tails
from cflat_schemas import LiveSpeeds, Position, VehiclePosition
from cflat_schemas.positions import UNTIMELY, is_timely
from cflat_services.monitoring.metrics import POSITIONS
from cflat_services.replica.follower import Follower
from cflat_services.transport.positions import Sighting

SOURCE = "fleet"
HOLD_S, FADE_S = 300, 600
SPEEDS_AT_ONCE = 200_000  # which fit in a message


class Tracking:
    def __init__(self, store: Store) -> None:
        self._follower, self._tails = Follower(store, patches=False), Tails()
        self._consensus: Consensus | None = None
        self.warning: str | None = None  # why the last positions were of no use

    @property
    def fault(self) -> str | None:
        return self._follower.fault

    def sizes(self) -> tuple[int, int]:
        """Count the vehicles that it remembers, and the sections that they have given a speed."""
        return self._tails.vehicles, self._consensus.unusual_sections if self._consensus else 0

    def take(
        self, positions: Sequence[VehiclePosition], present_s: float, *, sights: bool
    ) -> list[Sighting]:
        """Forget what is old, even without new positions. With `sights`, say where they are."""
        self._tails.forget(present_s)
        if self._consensus:
            self._consensus.forget(present_s)
        if not positions:
            return []
        self._follower.poll()
        network = self._follower.snapshot.network
        if not network.has_coordinates:
            self.warning = "positions come, but the network has no coordinates to match them to"
            POSITIONS.labels("off_road").inc(len(positions))
            return []
        # Python's hash has a secret of this process in it, so no id is kept.
        rows = [(hash(p.vehicle_id), _instant_s(p.at, network), p.lat, p.lon) for p in positions]
        fixes = np.array([row for row in rows if is_timely(present_s - row[1])], FIX)
        POSITIONS.labels("untimely").inc(len(rows) - len(fixes))
        self.warning = None if len(fixes) else f"the last positions were all {UNTIMELY}"
        if not len(fixes):
            return []

        stride = self._tails.extend(network, fixes, present_s)
        POSITIONS.labels("off_road").inc(stride.off_road)
        POSITIONS.labels("on_road").inc(len(fixes) - stride.off_road)
        if stride.off_road == len(fixes):
            self.warning = "the last positions were all far from every road; check lat and lon"
        if not self._consensus or self._consensus.network is not network:
            self._consensus = Consensus(network)
        self._consensus.add(stride, present_s)
        if not sights:
            return []
        ids = {hash(each.vehicle_id): each.vehicle_id for each in positions}
        return [
            Sighting(ids[vehicle], time_s, Position(lat=lat, lon=lon, heading_deg=heading))
            for vehicle, time_s, lat, lon, heading in stride.last_fixes()
        ]

    def reports(self, present_s: float) -> list[LiveSpeeds]:
        speeds = self._consensus.news(present_s) if self._consensus else []
        at = datetime.fromtimestamp(present_s, UTC)
        return [
            LiveSpeeds(source=SOURCE, speeds=some, measured_at=at, hold_s=HOLD_S, fade_s=FADE_S)
            for first in range(0, len(speeds), SPEEDS_AT_ONCE)
            if (some := speeds[first : first + SPEEDS_AT_ONCE])
        ]


def _instant_s(at: datetime | float, network: Network) -> float:
    try:
        return instant_s(at, network.zone) if isinstance(at, datetime) else at
    except InputError:  # a local time that the clocks skip or repeat
        return np.nan
