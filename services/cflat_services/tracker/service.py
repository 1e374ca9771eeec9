"""The tracker: takes positions off their stream, and every few seconds says what they show.

A position is deleted as it is read, and lives on only in this process, for a few minutes. A new
leader starts from nothing. That loses little, and no position can be the death of two leaders.
"""

import math
import time
from typing import TYPE_CHECKING, Any

from cflat.graph.clock import now_s
from cflat.store.store import Store
from cflat_schemas import VehiclePosition
from cflat_services.monitoring.metrics import FLEET_SECTIONS, POSITIONS, TRACKED_VEHICLES
from cflat_services.runtime.leader import LeaderLease
from cflat_services.runtime.service import BLOCK_MS, Service
from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import Inbox, StreamEntry
from cflat_services.transport.messages import to_json
from cflat_services.transport.positions import parse_positions, pass_on
from cflat_services.transport.reading import read_oldest

if TYPE_CHECKING:
    from cflat_services.tracker.tracking import Tracking

BATCH = 1000  # entries
ROUND_S = 5.0  # each round may make a version of the traffic, which every worker must take in
MOST_WAITING = 50_000  # positions, which start a round early


class Tracker(Service):
    role = "tracker"

    def __init__(self, bus: Bus, store: Store, round_s: float = ROUND_S) -> None:
        super().__init__(bus)
        store.current()  # fails now, rather than at the first position
        self._store, self._round_s, self._due_s = store, round_s, -math.inf
        self._lease = LeaderLease(bus, bus.keys.tracker, self.vitals)
        self._inbox = Inbox(bus, bus.keys.positions, "", "")  # only to dead-letter
        self._waiting: list[VehiclePosition] = []
        self._tracking: Tracking | None = None  # from the first position, as many never send one
        self._last_sent: bytes | None = None
        self._counts = {"positions": 0, "tracked": 0, "sections": 0}

    def leave(self) -> None:
        self._lease.release()

    def facts(self) -> dict[str, Any]:
        own = self._tracking
        return self._counts | ({"fault": own.fault, "warning": own.warning} if own else {})

    def step(self) -> None:
        if not self._lease.acquire():
            self._waiting, self._tracking = [], None
            self._count(0)
            self.stand_by("another tracker is running")
            return
        self.is_standing_by = False
        if entries := read_oldest(self.bus, self.bus.keys.positions, BATCH, BLOCK_MS):
            self._take(entries)
        if time.monotonic() >= self._due_s or len(self._waiting) >= MOST_WAITING:
            self._round()

    def _take(self, entries: list[StreamEntry]) -> None:
        # Deleting comes first and alone, so that it works in a Redis that is out of memory.
        self.bus.redis.xdel(self.bus.keys.positions, *(each.id for each in entries))
        refused = []
        for entry in entries:
            positions, faults = parse_positions(entry.body, entry.size)
            self._waiting += positions
            refused += [(entry._replace(body=b""), str(fault)) for fault in faults]
        if refused:  # one stands for all, and it keeps nobody's whereabouts
            POSITIONS.labels("refused").inc(len(refused))
            self._inbox.dead_letter(pipe := self.bus.redis.pipeline(), *refused[0])
            pipe.execute()

    def _round(self) -> None:
        positions, self._waiting = self._waiting, []
        if positions:
            self._due_s = time.monotonic() + self._round_s
        if positions and not self._tracking:
            from cflat_services.tracker.tracking import Tracking

            self._tracking = Tracking(self._store)
        if not (tracking := self._tracking):
            return
        redis, keys, present_s = self.bus.redis, self.bus.keys, now_s()
        has_watches = bool(positions and redis.exists(keys.watch_ends))
        sightings = tracking.take(positions, present_s, sights=has_watches)
        # While the consumer is behind or away, speeds don't pile up for it.
        is_behind = self._last_sent and redis.xrange(keys.disruptions, *[self._last_sent] * 2)
        reports = [] if is_behind else tracking.reports(present_s)
        if reports or sightings:
            with self._lease.fenced() as pipe:
                pipe.multi()
                if sightings:
                    pass_on(self.bus, pipe, sightings)
                for report in reports:
                    pipe.xadd(keys.disruptions, {"body": to_json(report)})
                *_, last = pipe.execute()
            self._last_sent = last if reports else self._last_sent
        self._count(len(positions))

    def _count(self, positions: int) -> None:
        vehicles, sections = self._tracking.sizes() if self._tracking else (0, 0)
        TRACKED_VEHICLES.set(vehicles)
        FLEET_SECTIONS.set(sections)
        positions += self._counts["positions"]
        self._counts = {"positions": positions, "tracked": vehicles, "sections": sections}
