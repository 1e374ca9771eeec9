"""Turns a batch of messages into the records that are then in force, and a receipt for each."""

import logging
from collections.abc import Mapping

from redis import RedisError

from cflat.errors import CflatError
from cflat.incidents.carry import report_to_keep
from cflat.incidents.ledger import Stamp, apply_report, key_of, naming, unexpired
from cflat.incidents.records import Anchor, Map, Record
from cflat.incidents.series import series_of
from cflat.metric.checks import check_entry
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat_schemas import Cleared, Disruption, LiveSpeeds, Receipt, Restored
from cflat_schemas.disruptions import MAX_REFERENCED_SPEEDS
from cflat_services.consumer.liftings import Liftings
from cflat_services.consumer.parsing import read_report
from cflat_services.consumer.stamps import Stamps
from cflat_services.replica.live import TrafficState
from cflat_services.runtime.leader import LeaderLease, PoisonError
from cflat_services.transport.feed_senders import sender_of
from cflat_services.transport.inbox import StreamEntry
from cflat_services.transport.messages import (
    MAX_SPEEDS_BYTES,
    InternalError,
    Report,
    rejection,
    salvage,
    too_long,
)

log = logging.getLogger(__name__)

NAMED_WITHIN_BYTES = 4096


class ReportBatch:
    """For one batch. A message that is refused changes nothing."""

    def __init__(self, before: TrafficState, on: Map, present_s: float, liftings: Liftings) -> None:
        self._before, self._map, self._present_s = before.records, on, present_s
        self._in_force = unexpired(before.in_force, present_s)
        self._anchored: dict[str, Record] = {}
        self.stamps: dict[str, Stamp] = {}
        self.liftings = liftings
        self.settled: dict[str, bytes] = {}  # the last entry that had a say about each key

    def handle(
        self, entries: list[StreamEntry], replays: int, stamps: Stamps, lease: LeaderLease
    ) -> list[Receipt]:
        """The first `replays` of the entries have been applied before.

        It stops after a message's worth of OpenLR speeds, which are slow, and leaves the rest.
        """
        reports, references = list[Report | Receipt](), 0
        for entry in entries:
            reports.append(report := self._parse(entry, lease))
            references += len(report.openlr) if isinstance(report, LiveSpeeds) else 0
            if references >= MAX_REFERENCED_SPEEDS:
                break
        self.stamps = stamps.read(key_of(each) for each in reports if not isinstance(each, Receipt))
        receipts = []
        for place, (entry, report) in enumerate(zip(entries, reports, strict=False)):
            if isinstance(report, Receipt):
                receipts.append(report)
                continue
            try:
                with lease.attempt(entry.id):
                    is_new = place >= replays
                    receipt = self._apply(entry, report) if is_new else self._recall(report)
            except RedisError:
                raise
            except Exception as error:
                receipt = _failure(entry, error)
            receipts.append(receipt)
            if receipt.status not in ("error", "outdated") and not isinstance(report, LiveSpeeds):
                self.settled[key_of(report)] = entry.id
        return receipts

    def records(self) -> Mapping[str, Record]:
        """Return the very mapping from before the batch if nothing has changed."""
        records = {key: self._anchored.get(key) or self._before[key] for key in self._in_force}
        return self._before if records == self._before else records

    def _parse(self, entry: StreamEntry, lease: LeaderLease) -> Report | Receipt:
        if (size := entry.size or len(entry.body)) > MAX_SPEEDS_BYTES:
            return _refusal(entry, too_long(size, MAX_SPEEDS_BYTES))
        try:
            with lease.attempt(entry.id + b" read"):
                return read_report(entry.body)
        except RedisError:
            raise
        except Exception as error:
            return _failure(entry, error)

    def _apply(self, entry: StreamEntry, report: Report) -> Receipt:
        if isinstance(report, Restored):
            return self._restore(report)
        in_force, key = self._in_force, key_of(report)
        earlier = self._anchored.get(key) or self._before[key] if key in in_force else None
        receipt = self._applied(in_force, report, self.stamps)
        if receipt.status == "in_force" and isinstance(report, LiveSpeeds):
            self._anchor_series(entry, report)
        elif receipt.status == "in_force":
            self._anchor(key, report, sender_of(entry.reply_to))
        if receipt.status not in ("error", "outdated"):
            if not (isinstance(report, Cleared) and report.undoable):
                self.liftings.forget(key)
            elif earlier:
                self.liftings.keep(key, earlier)
        return receipt

    def _applied(
        self, in_force: dict[str, Entry], report: Report, stamps: dict[str, Stamp]
    ) -> Receipt:
        _, network, gazetteer = self._map
        return apply_report(
            in_force,
            report,
            network,
            self._present_s,
            expire=True,
            stamps=stamps,
            gazetteer=gazetteer,
        )

    def _restore(self, report: Restored) -> Receipt:
        """The record stays among the lifted, so the same message again gets the same receipt."""
        key, named = key_of(report), report.model_dump(include={"id", "source"})
        if (record := self.liftings.get(key)) is None:
            return Receipt(**named, status="outdated" if key in self._in_force else "unknown")
        assert isinstance(record.entry, Matched)
        if record.entry.ends_s <= self._present_s:
            return Receipt(**named, status="over")
        if key not in self._in_force:
            self._anchored[key], self._in_force[key] = record, record.entry
        arcs = len(record.entry.arcs(self._map.network))
        return Receipt(**named, status="in_force", arcs=arcs, **naming(record.entry.roads))

    def _anchor_series(self, entry: StreamEntry, report: LiveSpeeds) -> None:
        """Take the new batch, which is the last, and then those that have lost speeds to it."""
        for key, batch in reversed(series_of(self._in_force, report.source, report.id).items()):
            record = self._anchored.get(key) or self._before.get(key)
            if record is None:
                self.settled[key] = entry.id
            elif record.map != self._map.name:  # its ids may mean other roads until it is carried
                self._in_force[key] = record.entry
                continue
            if record is None or record.entry is not batch:
                self._anchor(key, report, sender_of(entry.reply_to))

    def _anchor(self, key: str, report: Report, sender: str) -> None:
        entry, record = self._in_force[key], self._anchored.get(key) or self._before.get(key)
        try:
            if record is None or record.entry is not entry:
                check_entry(entry)  # or workers would leave it out
                kept = report_to_keep(report) if isinstance(report, Disruption) else ""
                fresh = Record.of(entry, self._map.name, Anchor.of(entry, self._map, kept, sender))
                record = record if record and record.content == fresh.content else fresh
        finally:  # after a failure, the earlier one holds
            if record:
                self._anchored[key], self._in_force[key] = record, record.entry
            else:
                del self._in_force[key]

    def _recall(self, report: Report) -> Receipt:
        """Answer a message that a Redis with older data has brought up again."""
        if isinstance(report, Restored):
            return Receipt(id=report.id, source=report.source, status="outdated")
        trial = dict(self._in_force)
        receipt = self._applied(trial, report, dict(self.stamps))
        if trial == self._in_force:
            return receipt
        return Receipt(id=report.id, source=report.source, status="outdated")


def _failure(entry: StreamEntry, error: Exception) -> Receipt:
    if isinstance(error, PoisonError):
        return _refusal(entry, InternalError(f"the consumer gave up on this message: {error}"))
    log.error("could not apply %r", entry.body[:200], exc_info=error)
    return _refusal(entry, InternalError("the consumer failed on this message"))


def _refusal(entry: StreamEntry, problem: CflatError) -> Receipt:
    """Only the message's start is read for its id, since the whole may be poison."""
    fields = salvage(entry.body[:NAMED_WITHIN_BYTES])
    given = fields.get("id"), fields.get("source", "manual")
    report_id, source = (name[:256] if isinstance(name, str) else None for name in given)
    return rejection(report_id, source, problem)
