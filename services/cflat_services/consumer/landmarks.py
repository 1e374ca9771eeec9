"""Finds the landmarks that the disruptions in force affect, a slice of time at once."""

import heapq
import logging
import time
from collections.abc import Iterator

from redis import RedisError

from cflat.graph.clock import now_s
from cflat.incidents.records import Map
from cflat.metric.disruption import Matched, Span
from cflat.oracle.affected import BackwardSearch
from cflat.store.snapshot import Snapshot
from cflat_services.replica.live import TrafficState
from cflat_services.runtime.leader import LeaderLease
from cflat_services.transport.affected import Affected, read_affected, write_affected
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

# How far ahead temporal summaries reach. For a longer disruption they are redone at half time.
HORIZON_S = 7200.0
# In a flood, only this many are summarized: those that start first. The guard sees to the rest.
MAX_SUMMARIZED = 2000
NO_REACH = "", 0.0


class LandmarkSearch:
    """Serves one base, with all its vehicles."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.base = snapshot.manifest.base
        self._searches = {
            each.landmarks: BackwardSearch(
                each.network, each.summaries, each.hierarchies, each.vehicle.landmarks
            )
            for each in snapshot.per_vehicle
        }

    def affected_by(self, disruption: Matched, from_s: float | None = None) -> Affected:
        """Take the departures within the horizon, by default from now."""
        from_s = now_s() if from_s is None else from_s
        departures = from_s, from_s + HORIZON_S
        windows: dict[int, Span] = {}
        for numbers, search in self._searches.items():
            own = search.affected_landmarks(disruption, departures)
            windows |= {numbers[landmark]: span for landmark, span in own.items()}
        return Affected(
            disruption=disruption, base=self.base, departures=departures, windows=windows
        )


class LandmarkFinder:
    """It begins with what Redis has, so whatever that has lost is found again."""

    def __init__(self, bus: Bus, lease: LeaderLease) -> None:
        self._bus, self._lease = bus, lease
        # By fingerprint, the base and the last departure for which its landmarks were found
        self._reach: dict[str, tuple[str, float]] = {}
        # By fingerprint, with the state of the traffic and the map that they were picked for
        self._summarized: tuple[object, dict[str, Matched]] = None, {}
        self._fatal: set[str] = set()
        self._search: LandmarkSearch | None = None
        self._note(read_affected(bus))

    def work(self, snapshot: Snapshot, traffic: TrafficState, for_s: float) -> bool:
        """Return whether there may be more to do."""
        in_force = self._to_summarize(traffic, Map.of(snapshot))
        if self._search is None or self._search.base != snapshot.manifest.base:
            self._search = LandmarkSearch(snapshot)
        gone = self._reach.keys() - in_force.keys()
        fresh, until_s = [], time.monotonic() + for_s
        for disruption in self._due(in_force, snapshot.manifest.base):
            try:
                with self._lease.attempt(disruption.fingerprint):
                    fresh.append(self._search.affected_by(disruption))
            except RedisError:
                raise
            except Exception:
                log.exception("disruption %r gets no temporal summaries", disruption.id)
                self._fatal.add(disruption.fingerprint)
            if time.monotonic() > until_s:
                break
        if fresh or gone:
            with self._lease.transaction() as pipe:
                write_affected(self._bus, pipe, fresh, gone)
            self._reach = {key: reach for key, reach in self._reach.items() if key not in gone}
            self._note(fresh)
        return bool(fresh)

    def _to_summarize(self, traffic: TrafficState, on: Map) -> dict[str, Matched]:
        if self._summarized[0] != (traffic, on.name):
            entries = (each.entry for each in traffic.records.values() if each.map == on.name)
            lasting = (
                each
                for each in entries
                if isinstance(each, Matched) and each.is_lasting and each.segments
            )
            first = heapq.nsmallest(MAX_SUMMARIZED, lasting, key=lambda each: each.starts_s)
            self._summarized = (traffic, on.name), {each.fingerprint: each for each in first}
        return self._summarized[1]

    def _due(self, in_force: dict[str, Matched], base: str) -> Iterator[Matched]:
        needed_s = now_s() + HORIZON_S / 2
        for fingerprint, disruption in in_force.items():
            known_base, last_s = self._reach.get(fingerprint, NO_REACH)
            is_due = known_base != base or last_s < min(disruption.ends_s, needed_s)
            if is_due and fingerprint not in self._fatal:
                yield disruption

    def _note(self, affected: list[Affected]) -> None:
        for each in affected:
            self._reach[each.disruption.fingerprint] = each.base, each.departures[1]
