"""The client for asyncio."""

import asyncio
import time
import uuid
from collections import deque
from collections.abc import AsyncGenerator, Iterable
from functools import partial
from typing import Any, NamedTuple, Self, overload

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError

from cflat_client import wire
from cflat_client.switchboard import Switchboard
from cflat_client.wire import Question, QueueStatus, Report
from cflat_schemas import (
    DeparturesReply,
    DeparturesRequest,
    IsochroneReply,
    IsochroneRequest,
    MatrixReply,
    MatrixRequest,
    NearestReply,
    NearestRequest,
    Receipt,
    Reply,
    Request,
)

CONNECTIONS = 8
DISRUPTING_AT_ONCE = 4  # each holds a connection while it waits


class _Call(NamedTuple):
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
        self._redis: Any = connect(url) if isinstance(url, str) else url
        self._switchboard = Switchboard(self._redis, self._keys)
        self._disrupting = asyncio.Semaphore(DISRUPTING_AT_ONCE)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Cancel the watches. Calls that still wait raise `NoAnswerError`."""
        await self._switchboard.close()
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
    async def ask(self, request: Question) -> Any:
        """Return a request's reply. A refusal is a reply too, with its `status` and `error`."""
        return await self._reply(self._call(request))

    async def ask_many(self, requests: Iterable[Question]) -> list[Any]:
        """Return the replies in the requests' order. Many are under way at once."""
        flying, replies = deque[_Call](), []
        try:
            for request in requests:
                flying.append(self._call(request))
                if len(flying) == wire.IN_FLIGHT:
                    replies.append(await self._reply(flying.popleft()))
            while flying:
                replies.append(await self._reply(flying.popleft()))
        finally:
            for call in flying:
                self._switchboard.hang_up(call.number)
        return replies

    async def watch(self, request: Request) -> AsyncGenerator[Reply]:
        """Yield a trip's reply, and then its updates until it is over. Closing this cancels it."""
        number, inbox = next(self._switchboard.numbers), asyncio.Queue[bytes | Exception]()
        body = wire.body_of(request, number, watch=True)
        trip = wire.Following(request, self._timeout_s)
        self._switchboard.call(number, body, inbox.put_nowait, wire.cancellation(number))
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
            self._switchboard.hang_up(number)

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

    async def status(self) -> QueueStatus:
        """Count the requests that wait and the workers that run, in two round trips."""
        pipe = self._redis.pipeline(transaction=False)
        pipe.xlen(self._keys.requests).xlen(self._keys.slow_requests)
        *waiting, processes = await pipe.smembers(self._keys.processes).execute()
        workers = self._keys.workers(processes)
        return QueueStatus(sum(waiting), await self._redis.exists(*workers) if workers else 0)

    def _call(self, request: Question) -> _Call:
        number = next(self._switchboard.numbers)
        call = _Call(request, number, asyncio.get_running_loop().create_future())
        self._switchboard.call(number, wire.body_of(request, number), partial(_settle, call))
        return call

    async def _reply(self, call: _Call) -> Any:
        try:
            if not call.outcome.done():
                async with asyncio.timeout(self._timeout_s):
                    await call.outcome
        except TimeoutError:
            raise wire.no_worker(self._timeout_s) from None
        finally:
            self._switchboard.hang_up(call.number)
        return wire.reply_to(call.request, _body(call.outcome.result()))

    async def _next_receipts(self, name: str) -> list[bytes]:
        key, until_s = self._keys.replies(name), time.monotonic() + self._timeout_s
        while time.monotonic() < until_s:
            async with self._disrupting:
                pipe = self._redis.pipeline(transaction=False)
                wire.queue_receiving(pipe, key, until_s - time.monotonic())
                if bodies := wire.received(await pipe.execute()):
                    return bodies
        raise wire.no_consumer(self._timeout_s)


def connect(url: str) -> Redis:
    # An idle connection that Redis has closed fails only once it is used, so try once more.
    retry = Retry(NoBackoff(), 1, (RedisConnectionError,))
    pool = BlockingConnectionPool.from_url(
        url, max_connections=CONNECTIONS, retry=retry, **wire.CONNECTION
    )
    return Redis.from_pool(pool)


def _settle(call: _Call, outcome: bytes | Exception) -> None:
    if not call.outcome.done():
        call.outcome.set_result(outcome)


def _body(outcome: bytes | Exception) -> bytes:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
