"""The requests of one blocking call, from when they are sent until each has its reply."""

import math
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from redis import RedisError

from cflat_client import wire
from cflat_client.connection import reconnections

Result = TypeVar("Result")


class Flight:
    """Once Redis has taken one, an outage is waited out, and the unanswered are sent again."""

    def __init__(
        self, redis: Any, keys: wire.Keys, timeout_s: float, *, watches: bool = False
    ) -> None:
        self._redis, self._keys, self._timeout_s = redis, keys, timeout_s
        self._name, self._watches = uuid.uuid4().hex, watches
        self._unanswered: dict[int, bytes] = {}  # bodies, by number
        self._entries: dict[int, bytes] = {}  # of those that Redis has taken
        self._most = 0  # that were under way at once
        self._has_begun = False
        self._reconnections = 0  # the client's, when Redis last had all that is unanswered
        self._lost_at_s = math.inf  # for a watch that Redis lacks

    def send(self, bodies: dict[int, bytes]) -> None:
        self._unanswered |= bodies
        self._most = max(self._most, len(self._unanswered))
        if self._has_begun:
            self._retrying(lambda _: self._add(bodies.keys() - self._entries.keys()))
        else:
            self._add(bodies)
            self._has_begun, self._reconnections = True, reconnections(self._redis)

    def receive(self, within_s: float, outage_s: float = 0.0) -> list[tuple[int, bytes]]:
        """Return the next replies with their numbers, or none if the time runs out."""
        bodies = self._retrying(self._take, within_s, outage_s)
        numbered = [(wire.number_of(body), body) for body in bodies]
        for number, _ in numbered:
            self._unanswered.pop(number, None)
            self._entries.pop(number, None)
        return numbered

    def close(self) -> None:
        """Spare the workers what nobody waits for any more."""
        with suppress(RedisError):
            self._withdraw()
            if self._watches and self._has_begun:
                self._redis.execute_command(
                    *wire.adding(self._keys, self._name, [wire.cancellation(0)])
                )

    @property
    def _key(self) -> bytes:
        return self._keys.replies(self._name)

    def _add(self, numbers: Iterable[int]) -> None:
        numbers, timeout_s = sorted(numbers), wire.batch_timeout_s(self._timeout_s, self._most)
        for at in range(0, len(numbers), wire.SEND_AT_ONCE):
            some = numbers[at : at + wire.SEND_AT_ONCE]
            bodies = [self._unanswered[number] for number in some]
            command = wire.adding(self._keys, self._name, bodies, timeout_s)
            entries = wire.entries_of(self._redis.execute_command(*command))
            self._entries.update(zip(some, entries, strict=True))

    def _take(self, within_s: float) -> list[bytes]:
        until_s = time.monotonic() + within_s
        while not (bodies := _poll(self._redis, self._key, until_s)):
            if reconnections(self._redis) != self._reconnections:  # to another master, perhaps
                self._resume()
            if time.monotonic() >= until_s:
                break
        return bodies

    def _withdraw(self) -> None:
        if self._entries:
            self._redis.execute_command(*wire.withdrawing(self._keys, self._entries.values()))
            self._entries.clear()

    def _resume(self) -> None:
        """Redis may have lost requests, and a broken connection may have lost replies."""
        if self._watches and not self._unanswered:
            is_due = time.monotonic() > self._lost_at_s
            is_final = is_due and self._redis.exists(self._keys.watcher_saved)
            if not self._redis.execute_command(*wire.seeking_watch(self._keys, self._name, 0)):
                if is_final:
                    raise wire.lost_watch()
                self._lost_at_s = min(self._lost_at_s, time.monotonic() + wire.RESTORE_S)
                self._reconnections = -1  # so ask again, until a watcher has put it back
                return
            self._lost_at_s = math.inf
        else:
            self._withdraw()
            self._add(self._unanswered)
        self._reconnections = reconnections(self._redis)

    def _retrying(
        self, attempt: Callable[[float], Result], within_s: float = 0.0, outage_s: float = 0.0
    ) -> Result:
        """Give `attempt` what is left of `within_s`. Try again for `outage_s`, or the time-out."""
        began_s, was_cut = time.monotonic(), False
        while True:
            try:
                if was_cut:
                    self._resume()
                return attempt(began_s + within_s - time.monotonic())
            except (RedisError, wire.QueueFullError) as error:
                left_s = began_s + (outage_s or self._timeout_s) - time.monotonic()
                if not wire.will_pass(error) or left_s <= wire.RETRY_S:
                    raise
                was_cut |= isinstance(error, RedisError)
            time.sleep(wire.RETRY_S)


def take(redis: Any, key: bytes, within_s: float) -> list[bytes]:
    """Return the next replies in a list, or none if the time runs out."""
    until_s = time.monotonic() + within_s
    while True:
        if (bodies := _poll(redis, key, until_s)) or time.monotonic() >= until_s:
            return bodies


def _poll(redis: Any, key: bytes, until_s: float) -> list[bytes]:
    pipe = redis.pipeline(transaction=False)
    return wire.received(wire.queue_receiving(pipe, key, until_s - time.monotonic()).execute())
