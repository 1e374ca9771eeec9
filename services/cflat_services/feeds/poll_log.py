"""Logs what each poll matched, once its receipts have come. Polls go on meanwhile."""

import logging
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from cflat_schemas import Receipt
from cflat_services.feeds.changes import Changes
from cflat_services.feeds.reading import Fault, Reading
from cflat_services.feeds.tally import Tally
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import REPLY_TTL_S, Bus

log = logging.getLogger(__name__)

FAULTS_LOGGED = 10
POLLS_AWAITED = 8
RECEIPTS_AT_ONCE = 1024


class Poll(NamedTuple):
    reading: Reading
    changes: Changes
    reply_to: bytes
    receipts: list[Receipt]
    given_up_s: float


class PollLog:
    """`shown` makes a text safe for the log."""

    def __init__(self, bus: Bus, shown: Callable[[str], str]) -> None:
        self._bus, self._shown = bus, shown
        self._awaited = deque[Poll]()
        self._logged_faults = set[Fault]()

    @property
    def is_waiting(self) -> bool:
        return bool(self._awaited)

    def add(self, reading: Reading, changes: Changes, reply_to: bytes) -> None:
        new = [fault for fault in reading.faults if fault not in self._logged_faults]
        for fault in new[:FAULTS_LOGGED]:
            log.warning("%s", self._shown(reading.at(fault.place, fault.problem)))
        self._logged_faults = set(reading.faults)

        poll = Poll(reading, changes, reply_to, [], time.monotonic() + REPLY_TTL_S)
        if changes.to_send and processes(self._bus, "consumer"):
            self._awaited.append(poll)
        else:
            self._log(poll)
        self.give_up(keep=POLLS_AWAITED)

    def collect(self, wait_s: float) -> bool:
        """Take more receipts of the oldest poll, and tell whether there were any."""
        poll, redis = self._awaited[0], self._bus.redis
        key = self._bus.keys.replies(poll.reply_to)
        if first := redis.blpop([key], timeout=max(wait_s, 0.01)):  # to Redis, 0 is for ever
            bodies = [first[1], *(redis.lpop(key, RECEIPTS_AT_ONCE) or [])]
            poll.receipts.extend(map(Receipt.model_validate_json, bodies))
        if len(poll.receipts) >= len(poll.changes.to_send) or time.monotonic() > poll.given_up_s:
            self._log(self._awaited.popleft())
        return bool(first)

    def give_up(self, keep: int = 0) -> None:
        while len(self._awaited) > keep:
            self._log(self._awaited.popleft())

    def _log(self, poll: Poll) -> None:
        sent, answered = poll.changes.to_send, len(poll.receipts)
        tally = Tally(poll.reading, sent[:answered], poll.receipts)
        tally.others["unchanged"] = poll.changes.unchanged
        tally.others["message(s) queued, which no consumer has answered"] = len(sent) - answered
        for line in tally.lines():
            log.info("%s", self._shown(line))
