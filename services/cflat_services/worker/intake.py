"""How each of a worker's two lanes comes by its requests, and which it refuses without a search.

A request that kills its worker takes its whole batch down. Those are then tried one at a time, and
one that has been through two deaths has a last try with the whole process to itself. So it takes
three deaths to condemn a request, and nothing else was running at the third.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from redis import RedisError
from redis.client import Pipeline

from cflat.errors import CflatError, InputError
from cflat_schemas import Reply
from cflat_services.transport import messages
from cflat_services.transport.bus import WORKERS, Bus
from cflat_services.transport.inbox import MAX_REPLY_TO_BYTES, Inbox, Lot, StreamEntry, execute_all
from cflat_services.transport.messages import MAX_LONG_REQUEST_BYTES, DeadlineError, InternalError
from cflat_services.worker import outcomes

DEFAULT_MAX_AGE_S = 300.0
LAST_TRY = 3
KEEP_S = 1.0
STUCK_S = 300.0  # a batch that takes longer is left to others
LOCK_WAIT_S = 0.75  # how long a last try waits for the other lane to step aside
PUT_OFF_S = 2.0  # if that is busy for longer
# What is left of a time-out for the reply to reach its caller: this share, up to that long
RETURN_SHARE, RETURN_S = 0.1, 0.5

# With the traffic's head from just after they were read
Batch = tuple[list[StreamEntry], bytes | None]


class ReadersWriterLock:
    """Lanes work side by side, unless one asks to be alone."""

    def __init__(self) -> None:
        self._change, self._working, self._is_wanted = threading.Condition(), 0, False

    def enter(self) -> None:
        with self._change:
            while self._is_wanted:
                self._change.wait()
            self._working += 1

    def leave(self) -> None:
        with self._change:
            self._working -= 1
            if self._is_wanted:
                self._change.notify_all()

    @contextmanager
    def alone(self) -> Iterator[bool]:
        """Yield whether the others have stepped aside in time."""
        with self._change:
            self._change.wait_for(lambda: not self._is_wanted)
            self._is_wanted = True
            is_alone = self._change.wait_for(lambda: self._working == 0, LOCK_WAIT_S)
        try:
            yield is_alone
        finally:
            with self._change:
                self._is_wanted = False
                self._change.notify_all()


class LaneSettings(NamedTuple):
    """What a worker's lanes have in common."""

    reader: str
    max_age_s: float
    lock: ReadersWriterLock


class Intake:
    def __init__(self, bus: Bus, stream: str, settings: LaneSettings) -> None:
        self.inbox = Inbox(bus, stream, WORKERS, settings.reader, MAX_LONG_REQUEST_BYTES)
        self._bus, self._max_age_s, self._lock = bus, settings.max_age_s, settings.lock
        self._lots = deque[Lot]()
        self._in_hand: list[StreamEntry] = []
        self._held_since_s = self._last_try_at_s = 0.0

    def join(self) -> None:
        """After a fault, Redis may have given this reader entries that it never saw or finished."""
        self.inbox.join()
        self.inbox.hand_back()
        self._lots.clear()

    def serve(
        self, answer: Callable[[Batch], None], count: int, block_ms: int | None, idle_ms: int
    ) -> bool:
        """Have a batch answered, an abandoned one first. Return whether there was one."""
        self._sweep(count, idle_ms)
        while self._lots and self._lots[0].deliveries == LAST_TRY:
            if self._try_alone(answer, self._lots.popleft(), idle_ms):
                return True
        self._lock.enter()
        try:
            while self._lots and self._lots[0].deliveries != LAST_TRY:
                if self._hold(answer, self._take_over(self._lots.popleft(), idle_ms)):
                    return True
            head_key = self._bus.keys.traffic_head
            return self._hold(answer, self.inbox.read_new(count, block_ms, then_get=head_key))
        finally:
            self._lock.leave()

    def resume(self, work: Callable[[], None]) -> None:
        """Go on with an entry that `serve` has begun."""
        self._lock.enter()
        try:
            self._hold(lambda _: work(), ([], None))
        finally:
            self._lock.leave()

    def finds_abandoned(self, count: int, idle_ms: int) -> bool:
        """Tell whether a dead worker's requests are waiting to be served."""
        self._sweep(count, idle_ms)
        return any(lot.deliveries > 1 for lot in self._lots)

    def keep(self) -> None:
        """Call this from another thread every `KEEP_S`, so that a slow batch stays ours."""
        entries, held_s = self._in_hand, time.monotonic() - self._held_since_s
        if entries and KEEP_S / 2 < held_s < STUCK_S:
            with suppress(RedisError):
                self.inbox.keep(entries)

    def screen(self, entries: list[StreamEntry], takes_s: float) -> list[StreamEntry]:
        """Refuse what is not to be answered, and return the rest. Answering may take `takes_s`.

        In a full queue every request is about to expire when its turn comes. To answer those
        would be to send nothing but late replies, so they count as expired.
        """
        now_s, admitted, late, faulty = self.inbox.now_s(), [], [], []
        for entry in entries:
            timeout_s = _seconds(entry.timeout_s) if entry.timeout_s else self._max_age_s
            if fault := _fault_of(entry, timeout_s):
                faulty.append((entry, fault))
            elif _is_late(now_s - entry.sent_s, timeout_s, takes_s):
                late.append((entry, DeadlineError(timeout_s)))
            else:
                admitted.append(entry)
        if late or faulty:
            pipe = self._bus.redis.pipeline(transaction=False)
            for entry, fault in faulty:
                self.inbox.dead_letter(pipe, entry, str(fault))
            for entry, _ in late:
                if entry.deliveries >= LAST_TRY:
                    reason = f"{entry.deliveries - 1} workers died or failed on it, and it expired"
                    self.inbox.dead_letter(pipe, entry, reason)
            refused = [*late, *faulty]
            self.send(pipe, [(each, messages.turned_away(each.body, why)) for each, why in refused])
        return admitted

    def refuse(self, pipe: Pipeline, entry: StreamEntry, refusal: Reply) -> bytes:
        """Return a refusal's text. A message that could not even be read is a dead letter too."""
        if refusal.error and messages.is_unreadable(refusal.error):
            self.inbox.dead_letter(pipe, entry, refusal.error.message)
        return messages.to_json(refusal).encode()

    def send(self, pipe: Pipeline, replies: list[tuple[StreamEntry, bytes]]) -> None:
        """Run a pipeline, and with it deliver replies."""
        self.inbox.finish(pipe, replies)
        execute_all(pipe)
        self.count(replies)

    def count(self, replies: list[tuple[StreamEntry, bytes]]) -> None:
        outcomes.count(replies, self.inbox.now_s())

    def _sweep(self, count: int, idle_ms: int) -> None:
        if not self._lots:
            self._lots.extend(self.inbox.abandoned(count, idle_ms))

    def _try_alone(self, answer: Callable[[Batch], None], lot: Lot, idle_ms: int) -> bool:
        if time.monotonic() >= self._last_try_at_s:
            with self._lock.alone() as is_alone:
                if is_alone:
                    return self._hold(answer, self._take_over(lot, idle_ms))
            self._last_try_at_s = time.monotonic() + PUT_OFF_S
        return False

    def _take_over(self, lot: Lot, idle_ms: int) -> Batch | None:
        entries = self.inbox.take_over(lot, idle_ms)
        if entries is None:
            self._lots = deque(each for each in self._lots if each.holder != lot.holder)
        return (entries, self._bus.redis.get(self._bus.keys.traffic_head)) if entries else None

    def _hold(self, answer: Callable[[Batch], None], batch: Batch | None) -> bool:
        if batch is None:
            return False
        self._held_since_s, self._in_hand = time.monotonic(), batch[0]
        try:
            answer(batch)
        except (RedisError, CflatError):
            raise  # no request is to blame, and `join` hands them back
        except BaseException:
            with suppress(RedisError):
                self.inbox.hand_back(pardon=False)
            raise
        finally:
            self._in_hand = []
        return bool(batch[0])


def _seconds(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _is_late(waited_s: float, timeout_s: float, takes_s: float) -> bool:
    if 2 * waited_s <= timeout_s:
        return False
    return waited_s + takes_s + min(RETURN_SHARE * timeout_s, RETURN_S) > timeout_s


def _fault_of(entry: StreamEntry, timeout_s: float) -> CflatError | None:
    if not entry.reply_to:
        return InputError(f"it needs a reply_to of 1 to {MAX_REPLY_TO_BYTES} bytes")
    if (size := entry.size or len(entry.body)) > MAX_LONG_REQUEST_BYTES:
        return messages.too_long(size, MAX_LONG_REQUEST_BYTES)
    if entry.deliveries > LAST_TRY:
        return InternalError(
            f"{LAST_TRY} workers died or failed on this request, so it is given up"
        )
    if not timeout_s > 0:
        return InputError("timeout_s: Input should be a number of seconds above 0")
    return None
