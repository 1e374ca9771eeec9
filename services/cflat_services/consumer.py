"""The disruption consumer: puts reports in force, then finds the landmarks that they affect."""

import heapq
import logging
import time
from collections.abc import Iterator
from typing import Any

from redis import WatchError

from cflat.matching.report import warm_up
from cflat.network.clock import now_s
from cflat.store.store import Store
from cflat.traffic.affected import affected_landmarks
from cflat.traffic.disruption import Matched, harmless
from cflat.traffic.in_force import Entry
from cflat.traffic.ledger import Stamp, apply_report, key_of, unexpired
from cflat_schemas import Receipt
from cflat_services.affected import Affected, read_affected, read_unlisted, write_affected
from cflat_services.bus import Bus
from cflat_services.follower import Follower
from cflat_services.inbox import Inbox, Letter, execute_all
from cflat_services.live import Replica, read_stamps, write_stamps
from cflat_services.messages import InternalError, Report, parse_report, rejection, to_json
from cflat_services.presence import claim
from cflat_services.service import BLOCK_MS, Service

log = logging.getLogger(__name__)

BATCH = 1024
# How far ahead temporal summaries reach. For a longer disruption they are redone at half time.
HORIZON_S = 7200.0
# Finding landmarks yields to new reports this often: a closure matters more than its summaries.
SLICE_S = 0.01
# In a flood, only this many are summarized: those that start first. The guard sees to the rest.
MAX_SUMMARIZED = 2000
NO_REACH = "", 0.0


class Consumer(Service):
    role = "consumer"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._follower = Follower(store, patches=False)
        # Under one fixed name, a successor first gets what its predecessor held, in order.
        self._inbox = Inbox(bus, bus.keys.disruptions, "consumers", "consumer")
        self._traffic = Replica(bus)
        # By fingerprint, the base and the last departure for which its landmarks were found
        self._reach: dict[str, tuple[str, float]] = {}
        # By fingerprint, with the state of the traffic that they were picked from
        self._summarized: tuple[object, dict[str, Matched]] = None, {}
        self._is_behind = False
        self._warm_up()

    def facts(self) -> dict[str, Any]:
        """Feeds send their events again when the network that they are matched to changes."""
        if self.is_standing_by:
            return {}
        return {"network": self._follower.snapshot.manifest.network.blob.sha256[:16]}

    def join(self) -> None:
        self._inbox.join()
        self._reach = {}
        self._note(read_affected(self.bus))
        self._reach |= dict.fromkeys(read_unlisted(self.bus), NO_REACH)

    def step(self) -> None:
        if not claim(self.bus, self.bus.keys.consumer, self.name):
            self.stand_by("another consumer is running")
            return
        if self.is_standing_by:
            self.is_standing_by = False
            self.join()
        letters = self._inbox.read_held(BATCH)
        if not letters:
            block_ms = None if self._is_behind else BLOCK_MS
            letters, _ = self._inbox.read_new(BATCH, block_ms, then_get=self.bus.keys.traffic_head)
        self._follower.refresh()
        self._put_in_force(letters)
        self._find_affected()

    def _put_in_force(self, letters: list[Letter]) -> None:
        """Publish the new traffic, send the receipts and delete the reports, all or nothing."""
        head_key, present_s = self.bus.keys.traffic_head, now_s()
        with self.bus.redis.pipeline() as pipe:
            pipe.watch(head_key, self.bus.keys.consumer)
            if pipe.get(self.bus.keys.consumer) != self.name.encode():
                raise WatchError("another consumer has taken over")
            self._traffic.catch_up(pipe.get(head_key))
            in_force = unexpired(self._traffic.in_force, present_s)
            reports = list(map(_parse, letters))
            keys = (key_of(each) for each in reports if not isinstance(each, Receipt))
            stamps = read_stamps(self.bus, keys)
            receipts = [self._apply(in_force, stamps, report, present_s) for report in reports]

            pipe.multi()
            write_stamps(self.bus, pipe, stamps)
            version = self._traffic.publish(pipe, in_force)
            stamped = (to_json(each.model_copy(update={"traffic": version})) for each in receipts)
            self._inbox.finish(pipe, zip(letters, stamped, strict=True))
            for letter, receipt in zip(letters, receipts, strict=True):
                if receipt.error and not letter.reply_to:
                    self._inbox.bury(pipe, letter, receipt.error.message)
            execute_all(pipe)
        if version != self._traffic.version:
            log.info("traffic version %d: %d in force", version, len(in_force))
            self._traffic.catch_up(self.bus.redis.get(head_key))

    def _apply(
        self,
        in_force: dict[str, Entry],
        stamps: dict[str, Stamp],
        report: Report | Receipt,
        present_s: float,
    ) -> Receipt:
        if isinstance(report, Receipt):
            return report
        try:
            network = self._follower.snapshot.network
            return apply_report(in_force, report, network, present_s, expire=True, stamps=stamps)
        except Exception:
            return _failure(report)

    def _find_affected(self) -> None:
        in_force = self._to_summarize()
        gone = self._reach.keys() - in_force.keys()
        fresh, until_s = [], time.monotonic() + SLICE_S
        for disruption in self._due(in_force):
            if not disruption.arcs(self._follower.snapshot.network):
                log.warning("disruption %r matches no road of the new network", disruption.id)
            fresh.append(self._affected_by(disruption))
            if time.monotonic() > until_s:
                break
        self._is_behind = bool(fresh)
        if fresh or gone:
            write_affected(self.bus, fresh, gone)
            self._reach = {key: reach for key, reach in self._reach.items() if key not in gone}
            self._note(fresh)

    def _to_summarize(self) -> dict[str, Matched]:
        if self._summarized[0] is not self._traffic.in_force:
            entries = self._traffic.in_force.values()
            lasting = (each for each in entries if isinstance(each, Matched) and each.is_lasting)
            first = heapq.nsmallest(MAX_SUMMARIZED, lasting, key=lambda each: each.starts_s)
            self._summarized = self._traffic.in_force, {each.fingerprint: each for each in first}
        return self._summarized[1]

    def _due(self, in_force: dict[str, Matched]) -> Iterator[Matched]:
        base, needed_s = self._follower.snapshot.manifest.base, now_s() + HORIZON_S / 2
        for fingerprint, disruption in in_force.items():
            known_base, last_s = self._reach.get(fingerprint, NO_REACH)
            if known_base != base or last_s < min(disruption.ends_s, needed_s):
                yield disruption

    def _affected_by(self, disruption: Matched) -> Affected:
        snapshot, present_s = self._follower.snapshot, now_s()
        manifest = snapshot.manifest
        departures = present_s, present_s + HORIZON_S
        windows = affected_landmarks(snapshot.network, manifest.landmarks, disruption, departures)
        return Affected(
            disruption=disruption, base=manifest.base, departures=departures, windows=windows
        )

    def _note(self, affected: list[Affected]) -> None:
        for each in affected:
            self._reach[each.disruption.fingerprint] = each.base, each.departures[1]

    def _warm_up(self) -> None:
        """Load the kernels now, so that they don't delay the second report."""
        network = self._follower.snapshot.network
        self._affected_by(harmless(network))
        warm_up(network)


def _parse(letter: Letter) -> Report | Receipt:
    try:
        return parse_report(letter.body)
    except Exception:
        return _failure(letter.body)


def _failure(message: object) -> Receipt:
    log.exception("could not apply %.200r", message)
    return rejection(None, None, InternalError("the consumer failed on this message"))
