"""Carries many callers' messages over two connections: one task sends, and one receives."""

import asyncio
import math
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice, takewhile
from typing import Any

from redis import RedisError

from cflat_client import wire
from cflat_client.connection import explain, reconnections

Listener = Callable[[bytes | Exception], None]


@dataclass(slots=True)
class Call:
    """A message, and a listener that gets its replies or what keeps them from coming."""

    body: bytes
    timeout_s: float
    listener: Listener
    watches: bool = False  # so cancelling the call must end that
    insists: bool = False  # it waits out an outage or a full queue, rather than fail unsent
    entry: bytes | None = None  # while it is sent and has no reply
    is_answered: bool = False
    lost_at_s: float = math.inf  # for a watch that Redis lacks


class Multiplexer:
    """Calls go by numbers. After an outage, those without a reply are sent again.

    No method but `close` waits, so a caller that is being cancelled can still cancel its call.
    """

    def __init__(self, redis: Any, keys: wire.Keys) -> None:
        self._redis, self._keys, self._name = redis, keys, uuid.uuid4().hex
        self.numbers = count()
        self._calls: dict[int, Call] = {}
        self._outbox: dict[int, Call] = {}
        self._unwanted: list[bytes] = []  # entries to withdraw
        self._doubted: set[int] = set()  # calls that an outage may have lost
        self._sender: asyncio.Task[None] | None = None
        self._receiver: asyncio.Task[None] | None = None

    def call(self, number: int, call: Call) -> None:
        self._calls[number] = self._outbox[number] = call
        self._wake_sender()
        if self._receiver is None or self._receiver.done():
            self._receiver = asyncio.create_task(self._receive())

    def cancel(self, number: int) -> None:
        """End a call. If it has no reply yet, spare the workers its request."""
        if (call := self._calls.pop(number, None)) is None:
            return
        self._doubted.discard(number)
        if self._outbox.pop(number, None) and not call.insists:
            return  # it was never sent
        self._withdraw(call)
        if call.watches:
            self._outbox[next(self.numbers)] = Call(wire.cancellation(number), math.inf, _ignore)
            self._wake_sender()

    async def close(self) -> None:
        for number, call in list(self._calls.items()):
            call.listener(wire.NoAnswerError("the client was closed"))
            self.cancel(number)
        if self._sender:
            await asyncio.wait([self._sender])
        if self._receiver:
            self._receiver.cancel()
            await asyncio.wait([self._receiver])

    def _withdraw(self, call: Call) -> None:
        if call.entry:
            self._unwanted.append(call.entry)
            call.entry = None
            self._wake_sender()

    def _wake_sender(self) -> None:
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send())

    async def _send(self) -> None:
        while self._outbox or self._unwanted:
            if unwanted := self._unwanted:
                self._unwanted = []
                with suppress(RedisError):
                    await self._redis.execute_command(*wire.withdrawing(self._keys, unwanted))
            if self._outbox:
                await self._send_calls()

    async def _send_calls(self) -> None:
        """Send the first calls in the outbox, as far as they have one time-out."""
        timeout_s = next(iter(self._outbox.values())).timeout_s
        alike = takewhile(lambda each: each[1].timeout_s == timeout_s, self._outbox.items())
        calls = dict(islice(alike, wire.SEND_AT_ONCE))
        bodies = [self._outbox.pop(number).body for number in calls]
        try:
            command = wire.adding(self._keys, self._name, bodies, timeout_s)
            entries = wire.entries_of(await self._redis.execute_command(*command))
        except Exception as error:  # the callers raise it
            for number in calls.keys() & self._calls.keys():
                if calls[number].insists and wire.will_pass(error):
                    self._doubted.add(number)
                else:
                    calls[number].listener(error)
            return
        for (number, call), entry in zip(calls.items(), entries, strict=True):
            if not call.is_answered and call.listener is not _ignore:
                call.entry = entry
                if number not in self._calls:
                    self._withdraw(call)

    async def _receive(self) -> None:
        key, known = self._keys.replies(self._name), reconnections(self._redis)
        while self._calls:
            pipe = wire.queue_receiving(self._redis.pipeline(transaction=False), key, wire.POLL_S)
            try:
                for body in wire.received(await pipe.execute()):
                    if call := self._calls.get(wire.number_of(body)):
                        call.entry, call.is_answered = None, True
                        call.listener(body)
                if (seen := reconnections(self._redis)) != known:  # to another master, perhaps
                    known = seen
                    self._doubt_all()
                await self._resume()
            except RedisError as error:
                if explain(error):
                    for call in list(self._calls.values()):
                        call.listener(error)
                else:  # Redis may be back before the callers' time runs out
                    self._doubt_all()
                await asyncio.sleep(wire.RETRY_S)
            await asyncio.sleep(0)  # so that callers don't wait for the next command to be sent

    def _doubt_all(self) -> None:
        self._doubted |= self._calls.keys() - self._outbox.keys()

    async def _resume(self) -> None:
        """Redis may have lost requests and watches, and a broken connection replies."""
        if not self._doubted:
            return
        present_s, pipe, watches = time.monotonic(), self._redis.pipeline(transaction=False), {}
        for number in sorted(self._doubted):
            if not (call := self._calls[number]).is_answered:
                self._withdraw(call)
                call.insists, self._outbox[number] = True, call
                self._wake_sender()
            elif call.watches:
                pipe.execute_command(*wire.seeking_watch(self._keys, self._name, number))
                watches[number] = call
        self._doubted.clear()
        is_due = any(present_s > call.lost_at_s for call in watches.values())
        is_restored = is_due and await self._redis.exists(self._keys.watcher_saved)
        for (number, call), is_watched in zip(watches.items(), await pipe.execute(), strict=True):
            if is_watched:
                call.lost_at_s = math.inf
            elif is_restored and present_s > call.lost_at_s:
                call.listener(wire.lost_watch())
            elif number in self._calls:  # ask again, until a watcher has put it back
                call.lost_at_s = min(call.lost_at_s, present_s + wire.RESTORE_S)
                self._doubted.add(number)


def _ignore(_: bytes | Exception) -> None:
    """Nobody waits for the reply to a cancellation."""
