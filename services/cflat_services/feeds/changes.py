"""From what a feed sent before and what it lists now, to what must be sent. No Redis in here."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC
from typing import NamedTuple

from cflat_schemas import Cleared, LiveSpeeds, Restored
from cflat_services.feeds.impacts import event_of
from cflat_services.feeds.reading import MESSAGES_AT_ONCE, REFERENCES_AT_ONCE, EventReport, Reading
from cflat_services.transport.messages import Report

# A time without an offset is taken for UTC here, and no zone is further from that.
ZONE_MARGIN_S = 86_400
MESSAGE_WORK = REFERENCES_AT_ONCE // MESSAGES_AT_ONCE

Key = tuple[str, str]  # a message's source and id


class Sent(NamedTuple):
    """What is remembered of the messages with one key."""

    event: str
    digests: list[str]  # in order, since a log of changes may have several
    holds_until_s: float  # 0 for what needs no lifting
    network: str = ""  # that they were matched to, if a consumer was running
    group: str = ""  # of its event, such as a DATEX II situation


class Changes(NamedTuple):
    to_send: list[EventReport]
    to_remember: dict[Key, Sent]
    to_forget: list[Key]
    unchanged: int  # events


def changes(
    reading: Reading,
    before: Mapping[Key, Sent],
    network: str,
    *,
    is_snapshot: bool,
    may_be_gone: Callable[[str], bool] = lambda event: True,
) -> Changes:
    """In a snapshot, an event that is no longer listed is lifted, if it `may_be_gone`.

    On a new network all is sent again, since an event may now fit a road, or fit other segments.
    """
    listed: dict[Key, list[EventReport]] = {}
    for entry in reading.entries:
        listed.setdefault((entry.report.source, entry.report.id), []).append(entry)

    to_send, to_remember, to_forget = list[EventReport](), {}, []
    for key, entries in listed.items():
        digests = [_digest(entry.report, reading) for entry in entries]
        is_known = key in before and network in ("", before[key].network)
        known = before[key].digests if is_known else []
        if fresh := entries[len(known) :] if digests[: len(known)] == known else entries:
            to_send += _in_order(fresh) if is_snapshot else fresh
            last = entries[-1]
            group = reading.groups.get(last.event, "")
            to_remember[key] = Sent(
                last.event, digests, _holds_until_s(last.report), network, group
            )
    events = {entry.event for entry in reading.entries}
    unchanged = len(events - {entry.event for entry in to_send})

    malformed = {fault.event for fault in reading.faults}
    for (source, name), sent in before.items():
        if (source, name) in listed or sent.event in malformed:
            continue
        if sent.holds_until_s <= reading.context.now_s:
            to_forget.append((source, name))
        # An event that is listed has said all that it still means, in any kind of feed.
        elif (
            sent.event in events
            or sent.event in reading.skipped_events
            or ((is_snapshot or sent.group in reading.whole_groups) and may_be_gone(sent.event))
        ):
            lifting = Cleared(id=name, source=source, cleared=True)
            to_send.append(EventReport(sent.event, f"event {sent.event!r}", lifting))
            to_forget.append((source, name))
    return Changes(to_send, to_remember, to_forget, unchanged)


def portions(changes: Changes) -> list[Changes]:
    """Split them in order. A key is remembered or forgotten along with its last message."""
    parts, room = [list[EventReport]()], REFERENCES_AT_ONCE
    last_part: dict[Key, int] = {}
    for entry in changes.to_send:
        report = entry.report
        work = max(len(report.openlr) if isinstance(report, LiveSpeeds) else 0, MESSAGE_WORK)
        if work > room and parts[-1]:
            parts.append([])
            room = REFERENCES_AT_ONCE
        parts[-1].append(entry)
        last_part[report.source, report.id], room = len(parts) - 1, room - work
    found = [Changes(each, {}, [], 0) for each in parts]
    for key, sent in changes.to_remember.items():
        found[last_part[key]].to_remember[key] = sent
    for key in changes.to_forget:
        found[last_part.get(key, 0)].to_forget.append(key)
    return found


def withdrawn(reading: Reading, in_force: Iterable[Key]) -> Iterator[EventReport]:
    """Lift what an event gave before and gives no longer, as when all its lanes have reopened."""
    given = {entry.report.id for entry in reading.entries}
    events = reading.skipped_events | {entry.event for entry in reading.entries}
    events -= {fault.event for fault in reading.faults}
    for source, name in sorted(in_force):
        event = name if name in events else event_of(name)
        if source == reading.source and event in events and name not in given:
            updated_at = reading.updated_at.get(event)
            lifting = Cleared(id=name, source=source, cleared=True, updated_at=updated_at)
            yield EventReport(event, f"event {event!r}", lifting)


def _digest(report: Report, reading: Reading) -> str:
    """Leave out the times that move with each poll or export, while nothing else changes."""
    moving = set() if reading.is_strict else {"updated_at", "measured_at"}
    content = report.model_dump_json(exclude=moving)
    return hashlib.blake2b(content.encode(), digest_size=12).hexdigest()


def _in_order(entries: list[EventReport]) -> Iterator[EventReport]:
    """Drop the messages that others overtake, and the time stamps of the rest.

    The latest snapshot is the truth, and the queue keeps snapshots in order. With its old stamp, an
    event that comes back would be older than its lifting, and stay lifted.
    """
    newest_s = -math.inf
    for entry in entries:
        written_at = getattr(entry.report, "updated_at", None)
        if written_at is None:
            yield entry
        elif written_at.timestamp() >= newest_s:
            newest_s = written_at.timestamp()
            yield entry._replace(report=entry.report.model_copy(update={"updated_at": None}))


def _holds_until_s(report: Report) -> float:
    if isinstance(report, Cleared | LiveSpeeds | Restored):
        return 0.0
    if report.ends_at is None:
        return math.inf
    return report.ends_at.replace(tzinfo=UTC).timestamp() + ZONE_MARGIN_S
