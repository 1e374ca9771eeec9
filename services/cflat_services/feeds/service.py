"""The feed service: polls one origin, and sends what changed."""

import logging
import random
import threading
import time
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from cflat.errors import CflatError
from cflat.graph.clock import now_s
from cflat_services.feeds.changes import changes
from cflat_services.feeds.formats import read_document
from cflat_services.feeds.origins import Origin, PollError
from cflat_services.feeds.outbox import Outbox, Pipelines
from cflat_services.feeds.pages import Pages, fetch_pages
from cflat_services.feeds.poll_log import PollLog
from cflat_services.feeds.reading import Context, Reading
from cflat_services.monitoring.terminal import printable
from cflat_services.runtime.announced import (
    announced_network,
    announced_other_zones,
    announced_zone,
)
from cflat_services.runtime.feed_health import FeedHealth, read_health, write_health
from cflat_services.runtime.leader import LeaderLease
from cflat_services.runtime.service import BLOCK_MS, Service
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

LONGEST_BACK_OFF_S = 900.0
LONGEST_RETRY_AFTER_S = 6 * 3600.0


class Settings(NamedTuple):
    source: str
    every_s: float = 60.0
    is_snapshot: bool = True
    zone: ZoneInfo | None = None  # by default as the workers announce it


class Feed(Service):
    role = "feed"

    def __init__(self, bus: Bus, origin: Origin, settings: Settings) -> None:
        super().__init__(bus)
        self.stop = threading.Event()
        self._origin, self._settings, self._zone = origin, settings, settings.zone
        self._other_zones = frozenset[str]()
        self._lease = LeaderLease(bus, bus.keys.feed(settings.source, "poller"), self.vitals)
        self._outbox = Outbox(bus, settings.source)
        self._poll_log = PollLog(bus, self._shown)
        # The last sound pages and when they were written. They are read anew at each poll, since
        # Redis may have lost what was sent.
        self._last: tuple[Pages, float] | None = None
        self._due_s, self._failures = 0.0, 0

    def facts(self) -> dict[str, Any]:
        return {"source": self._settings.source}

    def step(self) -> None:
        source = self._settings.source
        if not self._lease.acquire():
            self.stand_by(f"another process polls the source {source!r}")
            return
        self.is_standing_by = False
        pause_s = min(self._due_s - time.monotonic(), BLOCK_MS / 1000)
        if self._poll_log.is_waiting:
            self._poll_log.collect(pause_s)
        elif pause_s > 0:
            self.stop.wait(pause_s)
        if pause_s <= 0:
            self._poll_and_plan()

    def poll(self, pipeline: Pipelines | None = None) -> None:
        """Fetch, and send what changed. If this raises, the feed is stale and nothing is lifted."""
        health = read_health(self.bus, self._settings.source)
        try:
            self._fetch_and_send(health, pipeline or self.bus.redis.pipeline)
        except CflatError as error:
            self._last = None  # or a 304 would confirm the document that failed
            fault = self._shown(str(error))
            if not self.stop.is_set():
                self._note(health, fault=fault)
            raise PollError(fault, getattr(error, "retry_after_s", 0.0)) from None
        self._note(health, fault=None, fresh_s=time.time())

    def await_receipts(self, timeout_s: float) -> None:
        """Log what the last poll matched. `timeout_s` is the longest silence to wait through."""
        until_s = time.monotonic() + timeout_s
        while self._poll_log.is_waiting and time.monotonic() < until_s and not self.stop.is_set():
            if self._poll_log.collect(BLOCK_MS / 1000):
                until_s = time.monotonic() + timeout_s
        self._poll_log.give_up()

    def _poll_and_plan(self) -> None:
        # Planned first, so that not even a fault of Redis or of ours makes it hammer the server.
        self._due_s = time.monotonic() + self._settings.every_s
        try:
            self.poll(self._lease.fenced)
        except PollError as error:
            self._failures += 1
            pause_s = back_off_s(self._settings.every_s, self._failures, error.retry_after_s)
            self._due_s = time.monotonic() + pause_s
            if not self.stop.is_set():
                log.warning("stale, and nothing is lifted: %s; next poll in %.0f s", error, pause_s)
            return
        if self._failures:
            log.info("fresh again, after %d failed poll(s)", self._failures)
        self._failures = 0

    def _fetch_and_send(self, health: FeedHealth, pipeline: Pipelines) -> None:
        reading, pages = self._read()
        seen = set[str | None]()
        if len(pages.documents) > 1 and self._settings.is_snapshot and not reading.missing:
            # When an event goes between two requests, another slips back to a page already read.
            seen = reading.events
            if any(sent.event not in seen for sent in self._outbox.sent().values()):
                reading, pages = self._read()
        if doubt := self._send(reading, health, seen, pipeline):
            raise PollError(doubt, pages.missing.retry_after_s if pages.missing else 0.0)

    def _read(self) -> tuple[Reading, Pages]:
        # That its first page is unchanged says nothing of the others.
        if_changed = self._last is not None and len(self._last[0].documents) == 1
        fetched = fetch_pages(self._origin, self.stop, if_changed=if_changed)
        present_s = now_s()
        if fetched:
            written_s = present_s - fetched.age_s
            if self._last and _texts(fetched) == _texts(self._last[0]):
                written_s = self._last[1]
            self._last = fetched, written_s
        assert self._last
        pages, written_s = self._last
        document, *later_pages = pages.documents
        self._zone = self._settings.zone or announced_zone(self.bus) or self._zone
        self._other_zones = announced_other_zones(self.bus) or self._other_zones
        age_s = present_s - written_s
        context = Context(present_s, self._settings.source, self._zone, age_s, self._other_zones)
        reading = read_document(document, context, *later_pages)
        if pages.missing:
            reading.missing = str(pages.missing)
        if reading.is_strict and not reading.entries:
            # What no other format knows is read as ours, be it an error in JSON or in plain words.
            if reading.faults:
                raise document.error("it is no feed, or has no sound message; check what it holds")
            if self._settings.is_snapshot and "[" not in document.text:
                raise document.error("it is empty; a feed without events is written []")
        return reading, pages

    def _send(
        self, reading: Reading, health: FeedHealth, seen: set[str | None], pipeline: Pipelines
    ) -> str | None:
        """Send what is sound even of a document that is not whole, and return why it isn't."""
        before, network = self._outbox.sent(), announced_network(self.bus)
        lifts = self._settings.is_snapshot and not (reading.is_measured or reading.lists_changes)
        compare = partial(changes, reading, before, network, is_snapshot=lifts)
        found = compare(may_be_gone=lambda event: event not in seen)
        doubt = reading.missing
        if reading.is_cut_off:
            doubt = f"{reading.name}: its last line is cut off"
        nameless = sum(fault.event is None for fault in reading.faults)
        if doubt or nameless > health.nameless:
            careful = compare(may_be_gone=lambda event: False)
            if not doubt and len(careful.to_forget) < len(found.to_forget):
                doubt = f"{reading.name}: an event has lost its id, and may be one that is missing"
            found = careful
        self._poll_log.add(reading, found, self._outbox.send(pipeline, found, self.stop))
        if not doubt:
            health.nameless, health.events = nameless, len({each.event for each in reading.entries})
        return doubt

    def _note(self, health: FeedHealth, **news: Any) -> None:
        # By the real clock, since a feed goes stale while CFLAT_NOW holds the traffic's still.
        news |= {"origin": self._origin.name, "polled_s": time.time()}
        news |= {"every_s": self._settings.every_s, "timeout_s": self._origin.limits.timeout_s}
        write_health(self.bus, health.model_copy(update=news))

    def _shown(self, text: str) -> str:
        return printable(self._origin.hidden(text))


def _texts(pages: Pages) -> list[str]:
    return [document.text for document in pages.documents]


def back_off_s(every_s: float, failures: int, retry_after_s: float) -> float:
    """Double the pause with each failure. Some chance keeps many pollers from coming at once."""
    doubled_s = min(every_s * 2 ** min(failures - 1, 30), max(LONGEST_BACK_OFF_S, every_s))
    return max(doubled_s * random.uniform(1, 1.2), min(retry_after_s, LONGEST_RETRY_AFTER_S))
