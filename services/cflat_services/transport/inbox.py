"""Reading the streams that anyone may write, so that no entry is lost with its reader."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import redis
from redis.client import Pipeline

from cflat_services.monitoring.metrics import DEAD_LETTERS
from cflat_services.transport import inbox_scripts as scripts
from cflat_services.transport.bus import REPLY_TTL_S, Bus
from cflat_services.transport.inbox_scripts import DEAD_LETTER_BYTES

log = logging.getLogger(__name__)

MAX_REPLY_TO_BYTES = 256
MAX_UNREAD = 250_000  # replies in one list
MAX_UNREAD_BYTES = 128 * 2**20
LONGEST_BYTES = 16 * 2**20 + 1  # too long for any message, so one that is cut there is refused
READ_BYTES = 4 * 2**20  # a read ends once it has this much
UNSEEN = 2  # entries that are read without a look at their size
CLOCK_S = 2.0  # how long a look at Redis's clock counts. Each sweep takes one in passing.
DEAD_LETTERS_KEPT = 1000

SWEEP_S = 0.5
SWEPT = 10_000  # entries at a time
LOTS = 256  # into which one reader's entries are split, at most
ALONE_MS = 2000  # should a lot kill its reader, the next waits for this long: time for a restart
FORGET_MS = 60_000
NOBODY = "nobody"  # holds the entries that were handed back
HANDED_BACK_MS = 3_600_000  # how long those seem to have been idle


class StreamEntry(NamedTuple):
    id: bytes
    body: bytes
    reply_to: bytes | None
    part: bytes | None = None  # of a matrix; only workers write these
    timeout_s: bytes = b""  # as it was written
    since: bytes = b""  # the entry that its sender added, if a worker has moved it
    deliveries: int = 1  # this one, and each that ended with its reader's death or failure
    size: int = 0  # of the whole body, if that may have been cut
    is_long: bool = False  # it has outlasted a turn, and was put back

    @classmethod
    def of(
        cls,
        entry_id: bytes,
        fields: Mapping[bytes, bytes] | None,
        deliveries: int = 1,
        size: int = 0,
    ) -> "StreamEntry":
        given = fields or {}
        field = given.get
        reply_to = field(b"reply_to") or None
        if reply_to and len(reply_to) > MAX_REPLY_TO_BYTES:
            reply_to = None
        body, part = field(b"body", b""), field(b"part")
        timeout_s, since, is_long = field(b"timeout_s", b""), field(b"since", b""), b"long" in given
        return cls(entry_id, body, reply_to, part, timeout_s, since, deliveries, size, is_long)

    @property
    def sent_s(self) -> float:
        """When its sender added it, by Redis's clock."""
        try:
            return int((self.since or self.id).partition(b"-")[0]) / 1000
        except (ValueError, OverflowError):
            return self._replace(since=b"").sent_s


class Lot(NamedTuple):
    """Abandoned entries that are to be taken over together."""

    deliveries: int  # once they are
    holder: bytes
    entries: list[bytes]


class Inbox:
    """One reader's view of a stream with a consumer group.

    An entry is deleted only together with its result, so the stream holds exactly what is still
    to be done, and what a dead reader held can be taken over. Bodies are cut at `longest` bytes.
    """

    def __init__(
        self, bus: Bus, stream: str, group: str, reader: str, longest: int = LONGEST_BYTES
    ) -> None:
        self._bus, self._stream, self._group, self._reader = bus, stream, group, reader
        self._longest = longest
        self._sweep_at_s = self._forget_at_s = self._set_clock_at_s = self._clock_s = 0.0
        self._is_busy = False

    def join(self) -> None:
        try:
            self._run(scripts.JOIN)
        except redis.ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise

    def leave(self) -> None:
        with suppress(redis.RedisError):
            self.hand_back()
            self._run(scripts.FORGET, self._reader)

    def now_s(self) -> float:
        """Tell the time by Redis's clock, which dates the entries."""
        if time.monotonic() >= self._set_clock_at_s:
            self._set_clock(*self._bus.redis.time())
        return self._clock_s + time.monotonic()

    def read_new(
        self, count: int, block_ms: int | None, then_get: str
    ) -> tuple[list[StreamEntry], Any]:
        """Return new entries, and a key's value from just after them.

        Only a script can bound their size, but it cannot wait, and would slow a lone request down.
        So the first few come by a plain command, and the script follows if there may be more.
        """
        pipe, first = self._bus.redis.pipeline(transaction=False), min(count, UNSEEN)
        pipe.xreadgroup(self._group, self._reader, {self._stream: ">"}, first, block_ms)
        if self._is_busy:
            self._read(pipe, then_get, count - first)
            streams, (rest, value) = pipe.execute()
        else:
            rest, (streams, value) = [], pipe.get(then_get).execute()
        entries = [StreamEntry.of(*each) for each in streams[0][1]] if streams else []
        if not self._is_busy and len(entries) == first < count:
            self._read(pipe, then_get, count - first)
            ((rest, value),) = pipe.execute()
        entries += _collected(rest)
        self._is_busy = len(entries) >= UNSEEN
        return entries, value

    def abandoned(self, count: int, idle_ms: int) -> list[Lot]:
        """List what readers have held for too long, in lots. It looks only now and then.

        Any such entry may be what killed its reader. So it comes alone, or with few others from a
        great pile, and the most suspect come last.
        """
        if time.monotonic() < self._sweep_at_s:
            return []
        self._sweep_at_s = time.monotonic() + SWEEP_S
        self._forget_readers()
        pipe = self._bus.redis.pipeline(transaction=False)
        pipe.xpending_range(self._stream, self._group, "-", "+", SWEPT, idle=idle_ms or None)
        pending, clock = pipe.time().execute()
        self._set_clock(*clock)
        piles = defaultdict[tuple[int, bytes], list[bytes]](list)
        for held in pending:
            piles[held["times_delivered"] + 1, held["consumer"]].append(held["message_id"])
        lots = []
        for (deliveries, holder), pile in sorted(piles.items()):
            size = min({1: count, 2: math.ceil(len(pile) / LOTS)}.get(deliveries, 1), count)
            starts = range(0, len(pile), size)
            lots += [Lot(deliveries, holder, pile[at : at + size]) for at in starts]
        return lots

    def take_over(self, lot: Lot, idle_ms: int) -> list[StreamEntry] | None:
        """Return those that are still abandoned, or None if another reader sees to that holder's.

        So however many of one batch's entries are poison, they don't kill all readers at once.
        """
        keys = self._stream, f"{self._stream}:heir:".encode() + lot.holder
        alone_ms = ALONE_MS if lot.deliveries > 1 else 0
        arguments = *self._collecting(), idle_ms, alone_ms, *lot.entries
        taken = self._bus.redis.eval(scripts.TAKE_OVER, len(keys), *keys, *arguments)
        return None if taken is None else _collected(taken, lot.deliveries)

    def keep(self, entries: list[StreamEntry]) -> None:
        """Show that entries are still being worked on, so that they don't look abandoned."""
        span = entries[0].id, entries[-1].id
        self._run(scripts.RELABEL, self._reader, *span, self._reader, 0, 0)

    def hand_back(self, *, pardon: bool = True) -> None:
        """Let any reader take over what this one holds. A pardon uncounts the delivery."""
        self._run(scripts.RELABEL, self._reader, "-", "+", NOBODY, HANDED_BACK_MS, int(pardon))
        self._sweep_at_s = 0.0

    def finish(
        self, pipe: Pipeline, results: Iterable[tuple[StreamEntry, str | bytes | None]]
    ) -> None:
        """Queue the command that delivers each result and deletes its entry, as one.

        A result is dropped if another reader has been quicker.
        """
        by_name = defaultdict[bytes | None, list[tuple[bytes, str | bytes]]](list)
        for entry, result in results:
            by_name[entry.reply_to].append((entry.id, result or b""))
        if not by_name:
            return
        nameless, keys = by_name.pop(None, []), self._bus.keys
        pairs = [pair for each in (*by_name.values(), nameless) for pair in each]
        lists = [keys.replies(name) for name in by_name if name]
        settings = self._group, REPLY_TTL_S, MAX_UNREAD, MAX_UNREAD_BYTES, DEAD_LETTERS_KEPT
        entries, replies = zip(*pairs, strict=True)
        arguments: list[Any] = [self._stream, keys.dead_letters, *lists, *settings, len(pairs)]
        arguments += *entries, *replies, *map(len, by_name.values())
        pipe.eval(scripts.FINISH, 2 + len(lists), *arguments)

    def dead_letter(self, pipe: Pipeline, entry: StreamEntry, reason: str) -> None:
        """Keep the start of a message for an operator to look at."""
        log.warning("refused %s on %s: %s", entry.id.decode(), self._stream, reason)
        _count_dead_letters(self._stream, 1)
        pipe.xadd(
            self._bus.keys.dead_letters,
            {"stream": self._stream, "body": entry.body[:DEAD_LETTER_BYTES], "reason": reason},
            maxlen=DEAD_LETTERS_KEPT,
        )

    def _set_clock(self, seconds: int, micros: int) -> None:
        self._clock_s = seconds + micros / 1e6 - time.monotonic()
        self._set_clock_at_s = time.monotonic() + CLOCK_S

    def _forget_readers(self) -> None:
        """Drop those that have long been silent and hold nothing. One that reads again is back."""
        if time.monotonic() >= self._forget_at_s:
            self._forget_at_s = time.monotonic() + FORGET_MS / 2000
            readers = self._bus.redis.xinfo_consumers(self._stream, self._group)
            if silent := [each["name"] for each in readers if each["idle"] >= FORGET_MS]:
                self._run(scripts.FORGET, *silent)

    def _run(self, script: str, *arguments: object) -> None:
        self._bus.redis.eval(script, 1, self._stream, self._group, *arguments)

    def _collecting(self) -> tuple[Any, ...]:
        return self._group, self._reader, self._longest, READ_BYTES

    def _read(self, pipe: Any, then_get: str, count: int) -> None:
        pipe.eval(scripts.READ, 2, self._stream, then_get, *self._collecting(), count)


def _collected(rows: Iterable[Any], deliveries: int = 1) -> list[StreamEntry]:
    """Read what a script has collected."""
    entries = []
    for entry_id, fields, *size in rows:
        pairs = iter(fields or ())
        named = dict(zip(pairs, pairs, strict=True))
        entries.append(StreamEntry.of(entry_id, named, deliveries, *size))
    return entries


def execute_all(pipe: Pipeline) -> None:
    """Run a pipeline. A reply list that someone has misused holds up nobody else."""
    for result in pipe.execute(raise_on_error=False):
        match result:
            case redis.ResponseError():
                log.warning("Redis refused a command: %s", result)
            case [b"dead", stream, count]:
                log.warning("dropped replies, since %d list(s) are full of unread ones", count)
                _count_dead_letters(stream.decode(), count)


def _count_dead_letters(stream: str, count: int) -> None:
    DEAD_LETTERS.labels(stream.rpartition(":")[2]).inc(count)
