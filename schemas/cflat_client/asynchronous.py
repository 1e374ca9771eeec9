"""The client for asyncio."""

import asyncio
import time
import uuid
from collections import deque
from collections.abc import AsyncGenerator, Iterable
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, Self, overload

from redis.asyncio import Redis

from cflat_client import connection, wire
from cflat_client.multiplexer import Call, Multiplexer
from cflat_client.wire import Question, QueueStatus, Report
from cflat_schemas import (
    DeparturesReply,
    DeparturesRequest,
    IsochroneReply,
    IsochroneRequest,
    MatchReply,
    MatchRequest,
    MatrixReply,
    MatrixRequest,
    NearestReply,
    NearestRequest,
    Receipt,
    Reply,
    Request,
    SearchReply,
    SearchRequest,
    VehiclePosition,
)

DISRUPTING_AT_ONCE = 4  # each holds a connection while it waits


class _Asked(NamedTuple):
    request: Question
    number: int
    outcome: asyncio.Future[bytes | Exception]


class AsyncClient:
    """Like `Client`. Any number of tasks in one event loop may share it, and its connections."""

    def __init__(
        self,
        url: str | Redis = wire.DEFAULT_URL,
        prefix: str = wire.DEFAULT_PREFIX,
        timeout_s: float = wire.DEFAULT_TIMEOUT_S,
    ) -> None:
        self._keys, self._timeout_s = wire.Keys(prefix), wire.checked_timeout(timeout_s)
        self._owns_connection = isinstance(url, str)
        self._redis: Any = connection.connect_async(url) if isinstance(url, str) else url
        self._multiplexer = Multiplexer(self._redis, self._keys)
        self._disrupting = asyncio.Semaphore(DISRUPTING_AT_ONCE)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Cancel the watches. Calls that still wait raise `NoAnswerError`."""
        await self._multiplexer.close()
        if self._owns_connection:
            await self._redis.aclose()

    @overload
    async def ask(self, request: Request) -> Reply: ...
    @overload
    async def ask(self, request: NearestRequest) -> NearestReply: ...
    @overload
    async def ask(self, request: MatrixRequest) -> MatrixReply: ...
    @overload
    async def ask(self, request: DeparturesRequest) -> DeparturesReply: ...
    @overload
    async def ask(self, request: IsochroneRequest) -> IsochroneReply: ...
    @overload
    async def ask(self, request: MatchRequest) -> MatchReply: ...
    @overload
    async def ask(self, request: SearchRequest) -> SearchReply: ...
    async def ask(self, request: Question) -> Any:
        """Return a request's reply. A refusal is a reply too, with its `status` and `error`."""
        return await self._reply(self._call(request, self._timeout_s))

    async def ask_many(self, requests: Iterable[Question]) -> list[Any]:
        """Return the replies in the requests' order. Many are under way at once."""
        flying, replies, unsent = deque[_Asked](), list[Any](), iter(requests)
        first = list(islice(unsent, wire.IN_FLIGHT))
        timeout_s = wire.batch_timeout_s(self._timeout_s, len(first))
        try:
            for request in chain(first, unsent):
                flying.append(self._call(request, timeout_s, insists=bool(replies)))
                if len(flying) == wire.IN_FLIGHT:
                    replies.append(await self._reply(flying.popleft()))
            while flying:
                replies.append(await self._reply(flying.popleft()))
        finally:
            for asked in flying:
                self._multiplexer.cancel(asked.number)
        return replies

    async def watch(self, request: Request) -> AsyncGenerator[Reply]:
        """Yield a trip's reply, and then its updates until it is over. Closing this cancels it."""
        number, inbox = next(self._multiplexer.numbers), asyncio.Queue[bytes | Exception]()
        body = wire.body_of(request, number, watch=True)
        trip = wire.Following(request, self._timeout_s)
        self._multiplexer.call(number, Call(body, self._timeout_s, inbox.put_nowait, watches=True))
        try:
            while trip.left_s > 0:
                try:
                    async with asyncio.timeout(trip.left_s):
                        outcome = await inbox.get()
                except TimeoutError:
                    break
                if reply := trip.news(_body(outcome)):
                    yield reply
            if not trip.has_begun:
                raise wire.no_worker(self._timeout_s)
        finally:
            self._multiplexer.cancel(number)

    async def disrupt(
        self, messages: Report | Iterable[Report], wait: bool = True
    ) -> list[Receipt]:
        """Send disruptions. With `wait`, return their receipts once later requests obey them."""
        name, pipe = uuid.uuid4().hex if wait else "", self._redis.pipeline(transaction=False)
        count, receipts = wire.queue_reports(pipe, self._keys, messages, name), list[Receipt]()
        await pipe.execute()
        while wait and len(receipts) < count:
            receipts += map(Receipt.model_validate_json, await self._next_receipts(name))
        return receipts

    async def send_positions(self, positions: VehiclePosition | Iterable[VehiclePosition]) -> None:
        """Say where vehicles of the fleet are. Nothing answers."""
        pipe = self._redis.pipeline(transaction=False)
        await wire.queue_positions(pipe, self._keys, positions).execute()

    async def status(self) -> QueueStatus:
        """Count the requests that wait and the workers that run, in two round trips."""
        pipe = self._redis.pipeline(transaction=False)
        pipe.xlen(self._keys.requests).xlen(self._keys.slow_requests)
        *waiting, processes = await pipe.smembers(self._keys.processes).execute()
        workers = self._keys.workers(processes)
        return QueueStatus(sum(waiting), await self._redis.exists(*workers) if workers else 0)

    def _call(self, request: Question, timeout_s: float, *, insists: bool = False) -> _Asked:
        number = next(self._multiplexer.numbers)
        asked = _Asked(request, number, asyncio.get_running_loop().create_future())
        body, listener = wire.body_of(request, number), partial(_settle, asked)
        self._multiplexer.call(number, Call(body, timeout_s, listener, insists=insists))
        return asked

    async def _reply(self, asked: _Asked) -> Any:
        try:
            if not asked.outcome.done():
                async with asyncio.timeout(self._timeout_s):
                    await asked.outcome
        except TimeoutError:
            raise wire.no_worker(self._timeout_s) from None
        finally:
            self._multiplexer.cancel(asked.number)
        return wire.reply_to(asked.request, _body(asked.outcome.result()))

    async def _next_receipts(self, name: str) -> list[bytes]:
        key, until_s = self._keys.replies(name), time.monotonic() + self._timeout_s
        while time.monotonic() < until_s:
            async with self._disrupting:
                pipe = self._redis.pipeline(transaction=False)
                wire.queue_receiving(pipe, key, until_s - time.monotonic())
                if bodies := wire.received(await pipe.execute()):
                    return bodies
        raise wire.no_consumer(self._timeout_s)


def _settle(asked: _Asked, outcome: bytes | Exception) -> None:
    if not asked.outcome.done():
        asked.outcome.set_result(outcome)


def _body(outcome: bytes | Exception) -> bytes:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
