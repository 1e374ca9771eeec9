"""The feed service: polls one origin, and sends what changed."""

import logging
import random
import threading
import time
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from cflat.errors import CflatError, InputError
from cflat.network.clock import now_s
from cflat_services.bus import Bus
from cflat_services.feeds.changes import changes
from cflat_services.feeds.document import Document
from cflat_services.feeds.formats import read_document
from cflat_services.feeds.health import Health, read_health, write_health
from cflat_services.feeds.journal import Journal
from cflat_services.feeds.origins import Origin, PollError
from cflat_services.feeds.outbox import Outbox
from cflat_services.feeds.reading import Context, Reading
from cflat_services.feeds.zone import announced_network, announced_zone
from cflat_services.presence import claim
from cflat_services.service import BLOCK_MS, Service
from cflat_services.text.terminal import printable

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
        self._outbox = Outbox(bus, settings.source)
        self._journal = Journal(bus, self._shown)
        # The last sound document and when it was written. It is read anew at each poll, since
        # schedules roll on and Redis may have lost what was sent.
        self._last: tuple[Document, float] | None = None
        self._due_s, self._failures = 0.0, 0

    def facts(self) -> dict[str, Any]:
        return {"source": self._settings.source}

    def step(self) -> None:
        source = self._settings.source
        if not claim(self.bus, self.bus.keys.feed(source, "poller"), self.name):
            self.stand_by(f"another process polls the source {source!r}")
            return
        self.is_standing_by = False
        pause_s = min(self._due_s - time.monotonic(), BLOCK_MS / 1000)
        if self._journal.is_waiting:
            self._journal.collect(pause_s)
        elif pause_s > 0:
            self.stop.wait(pause_s)
        if pause_s <= 0:
            self._poll_and_plan()

    def poll(self) -> None:
        """Fetch, and send what changed. If this raises, the feed is stale and nothing is lifted."""
        health = read_health(self.bus, self._settings.source)
        try:
            self._send(self._read(), health)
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
        while self._journal.is_waiting and time.monotonic() < until_s and not self.stop.is_set():
            if self._journal.collect(BLOCK_MS / 1000):
                until_s = time.monotonic() + timeout_s
        self._journal.give_up()

    def _poll_and_plan(self) -> None:
        # Planned first, so that not even a fault of Redis or of ours makes it hammer the server.
        self._due_s = time.monotonic() + self._settings.every_s
        try:
            self.poll()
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

    def _read(self) -> Reading:
        fetched = self._origin.fetch(self.stop, if_changed=self._last is not None)
        present_s = now_s()
        if fetched:
            document = Document(self._origin.name, fetched.content, is_quiet=True)
            if self._last is None or document.text != self._last[0].text:
                self._last = document, present_s - fetched.age_s
        assert self._last
        document, written_s = self._last
        self._zone = self._settings.zone or announced_zone(self.bus) or self._zone
        context = Context(present_s, self._settings.source, self._zone, present_s - written_s)
        reading = read_document(document, context)
        if reading.is_strict and not reading.entries:
            # What no other format knows is read as ours, be it an error in JSON or in plain words.
            if reading.faults:
                raise document.error("it is no feed, or has no sound message; check what it holds")
            if self._settings.is_snapshot and "[" not in document.text:
                raise document.error("it is empty; a feed without events is written []")
        return reading

    def _send(self, reading: Reading, health: Health) -> None:
        """Send what is sound even of a document that is not whole, and only then raise."""
        before, network = self._outbox.sent(), announced_network(self.bus)
        lifts = self._settings.is_snapshot and not reading.is_measured
        found = changes(reading, before, network, is_snapshot=lifts and not reading.is_cut_off)
        doubt = "its last line is cut off" if reading.is_cut_off else None
        nameless = sum(fault.event is None for fault in reading.faults)
        if lifts and not doubt and nameless > health.nameless:
            careful = changes(reading, before, network, is_snapshot=False)
            if len(careful.to_forget) < len(found.to_forget):
                found, doubt = careful, "an event has lost its id, and may be one that is missing"
        self._journal.add(reading, found, self._outbox.send(found))
        if doubt:
            raise InputError(f"{reading.name}: {doubt}")
        health.nameless, health.events = nameless, len({entry.event for entry in reading.entries})

    def _note(self, health: Health, **news: Any) -> None:
        # By the real clock, since a feed goes stale while CFLAT_NOW holds the traffic's still.
        news |= {"origin": self._origin.name, "polled_s": time.time()}
        news |= {"every_s": self._settings.every_s, "timeout_s": self._origin.limits.timeout_s}
        write_health(self.bus, health.model_copy(update=news))

    def _shown(self, text: str) -> str:
        return printable(self._origin.hidden(text))


def back_off_s(every_s: float, failures: int, retry_after_s: float) -> float:
    """Double the pause with each failure. Some chance keeps many pollers from coming at once."""
    doubled_s = min(every_s * 2 ** min(failures - 1, 30), max(LONGEST_BACK_OFF_S, every_s))
    return max(doubled_s * random.uniform(1, 1.2), min(retry_after_s, LONGEST_RETRY_AFTER_S))
