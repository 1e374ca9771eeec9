"""Carries many callers' messages over two connections: one task sends, and one receives."""

import asyncio
import uuid
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

from redis import RedisError

from cflat_client import wire

RETRY_S = 0.2

Listener = Callable[[bytes | Exception], None]


class Switchboard:
    """A call has a number, and a listener that gets its replies or what kept it from being sent.

    No method but `close` waits, so a caller that is being cancelled can still hang up.
    """

    def __init__(self, redis: Any, keys: wire.Keys) -> None:
        self._redis, self._keys, self._name = redis, keys, uuid.uuid4().hex
        self.numbers = count()
        self._listeners: dict[int, Listener] = {}
        self._outbox: dict[int, bytes] = {}
        self._entries: dict[int, bytes] = {}  # of the calls that are sent and have no reply yet
        self._unwanted: list[bytes] = []  # entries to take off the stream
        self._farewells: dict[int, bytes] = {}  # to send when a call ends
        self._sender: asyncio.Task[None] | None = None
        self._receiver: asyncio.Task[None] | None = None

    def call(self, number: int, body: bytes, listener: Listener, farewell: bytes = b"") -> None:
        self._listeners[number], self._outbox[number] = listener, body
        if farewell:
            self._farewells[number] = farewell
        self._wake_sender()
        if self._receiver is None or self._receiver.done():
            self._receiver = asyncio.create_task(self._receive())

    def hang_up(self, number: int) -> None:
        """End a call. If it has no reply yet, spare the workers its request."""
        if self._listeners.pop(number, None) is None:
            return
        farewell = self._farewells.pop(number, None)
        if self._outbox.pop(number, None):
            return
        if entry := self._entries.pop(number, None):
            self._unwanted.append(entry)
        if farewell:
            self._outbox[next(self.numbers)] = farewell
        if entry or farewell:
            self._wake_sender()

    async def close(self) -> None:
        for number, listener in list(self._listeners.items()):
            listener(wire.NoAnswerError("the client was closed"))
            self.hang_up(number)
        if self._sender:
            await asyncio.wait([self._sender])
        if self._receiver:
            self._receiver.cancel()
            await asyncio.wait([self._receiver])

    def _wake_sender(self) -> None:
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send())

    async def _send(self) -> None:
        while self._outbox or self._unwanted:
            if numbers := list(self._outbox)[: wire.SEND_AT_ONCE]:
                await self._send_calls(numbers)
            if unwanted := self._unwanted:
                self._unwanted = []
                with suppress(RedisError):
                    await self._redis.xdel(self._keys.requests, *unwanted)

    async def _send_calls(self, numbers: list[int]) -> None:
        bodies = list(map(self._outbox.pop, numbers))
        calls = {number for number in numbers if number in self._listeners}  # not the farewells
        try:
            command = wire.adding(self._keys.requests, self._name, bodies)
            entries = wire.entries_of(await self._redis.execute_command(*command))
        except Exception as error:  # the callers raise it
            for number in calls & self._listeners.keys():
                self._listeners[number](error)
            return
        for number, entry in zip(numbers, entries, strict=True):
            if number in self._listeners:
                self._entries[number] = entry
            elif number in calls:
                self._unwanted.append(entry)

    async def _receive(self) -> None:
        key = self._keys.replies(self._name)
        while self._listeners:
            pipe = wire.queue_receiving(self._redis.pipeline(transaction=False), key, wire.POLL_S)
            try:
                bodies = wire.received(await pipe.execute())
            except RedisError:  # Redis may be back before the callers' time runs out
                await asyncio.sleep(RETRY_S)
                continue
            for body in bodies:
                if listener := self._listeners.get(number := wire.number_of(body)):
                    self._entries.pop(number, None)
                    listener(body)
            await asyncio.sleep(0)  # so that callers don't wait for the next command to be sent
