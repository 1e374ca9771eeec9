"""Carries questions to the workers, and their replies back as the bytes that they wrote.

A question is sent without first looking for a worker, which would cost every request a round trip.
Only one that has waited a moment checks that anyone is there to answer.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager

from redis import RedisError, ResponseError

from cflat_client import AsyncClient, connection, wire
from cflat_client.multiplexer import Call, Multiplexer
from cflat_schemas import Receipt, Request
from cflat_services.gateway import limits
from cflat_services.gateway.offloading import LARGE_REQUEST_BYTES
from cflat_services.gateway.refusals import RefusedError, client_gone

LOOK_S = 0.5  # how often a caller that waits looks around, and how long what it sees counts
REDIS_TIMEOUT_S = 4.0
NO_REDIS = "the gateway cannot reach Redis"
NO_WORKER = "no worker is running; start one with `cflat serve` or `cflat worker`"

IsGone = Callable[[], Awaitable[bool]]


class Mailbox:
    """Where the replies to one question arrive."""

    def __init__(self) -> None:
        self._arrived: list[bytes | Exception] = []
        self._bell: asyncio.Future[None] | None = None

    def put(self, outcome: bytes | Exception) -> None:
        self._arrived.append(outcome)
        self._ring()

    async def next(self, within_s: float) -> bytes | None:
        if not self._arrived:
            loop = asyncio.get_running_loop()
            self._bell, timer = loop.create_future(), loop.call_later(within_s, self._ring)
            try:
                await self._bell
            finally:
                timer.cancel()
        outcome = self._arrived.pop(0) if self._arrived else None
        try:
            if isinstance(outcome, Exception):
                raise outcome
            return outcome and wire.in_time(outcome)
        except wire.QueueFullError as error:
            raise RefusedError("overloaded", str(error)) from None
        except wire.NoAnswerError as error:
            raise RefusedError("unavailable", str(error)) from None
        except (RedisError, OSError) as error:
            raise redis_failed(error) from None

    def _ring(self) -> None:
        if self._bell and not self._bell.done():
            self._bell.set_result(None)


class Quota:
    """Counts what is under way, and refuses more than a limit."""

    def __init__(self, limit: int, what: str) -> None:
        self.used, self._limit, self._what = 0, limit, what

    def __enter__(self) -> None:
        self.take(1)

    def __exit__(self, *_: object) -> None:
        self.used -= 1

    def take(self, amount: int) -> None:
        if self.used + amount > self._limit:
            message = f"the gateway is at its limit of {self._limit:,} {self._what}; try again"
            raise RefusedError("overloaded", message)
        self.used += amount


class Relay:
    def __init__(self, url: str, prefix: str, timeout_s: float, max_waiting: int) -> None:
        self.timeout_s = timeout_s
        self.waiting = Quota(max_waiting, "waiting requests")
        self._large = Quota(limits.MAX_WAITING_BYTES, "bytes in large requests")
        self.watches = Quota(limits.MAX_WATCHES, "watched trips")
        self._redis = connection.connect_async(url)
        self._client = AsyncClient(self._redis, prefix, timeout_s)
        self._multiplexer = Multiplexer(self._redis, wire.Keys(prefix))
        self._watch_mailboxes: set[Mailbox] = set()
        self._look: asyncio.Task[str | None] | None = None
        self._looked_s = -math.inf

    async def ask(self, question: wire.Question, is_gone: IsGone) -> bytes:
        """Return the reply. Its id is a number of the relay's own."""
        is_quick = (
            question.is_plain
            if isinstance(question, Request)
            else question.type in ("nearest", "search")
        )
        timeout_s = self.timeout_s * (1 if is_quick else limits.SLOW_TIMEOUTS)
        number, mailbox = next(self._multiplexer.numbers), Mailbox()
        with self.waiting:
            body = wire.body_of(question, number)
            self._large.take(large_bytes := len(body) if len(body) > LARGE_REQUEST_BYTES else 0)
            self._multiplexer.call(number, Call(body, timeout_s, mailbox.put))
            try:
                return await self.reply_on(mailbox, timeout_s, is_gone)
            finally:
                self._large.used -= large_bytes
                self._multiplexer.cancel(number)

    @contextmanager
    def watch(self, request: Request) -> Iterator[Mailbox]:
        """Leaving cancels the watch."""
        number, mailbox = next(self._multiplexer.numbers), Mailbox()
        with self.watches:
            body = wire.body_of(request, number, watch=True)
            self._multiplexer.call(number, Call(body, self.timeout_s, mailbox.put, watches=True))
            self._watch_mailboxes.add(mailbox)
            try:
                yield mailbox
            finally:
                self._watch_mailboxes.remove(mailbox)
                self._multiplexer.cancel(number)

    async def reply_on(self, mailbox: Mailbox, timeout_s: float, is_gone: IsGone) -> bytes:
        until_s = time.monotonic() + timeout_s
        while (reply := await mailbox.next(min(LOOK_S, timeout_s))) is None:
            if await is_gone():
                raise client_gone()
            if fault := await self.fault():
                raise RefusedError("unavailable", fault)
            if time.monotonic() >= until_s:
                raise RefusedError("unavailable", f"no worker answered within {timeout_s:g} s")
        return reply

    async def disrupt(self, reports: Sequence[wire.Report]) -> list[Receipt]:
        with self.waiting:
            try:
                return await self._client.disrupt(reports)
            except RedisError as error:
                raise redis_failed(error) from None
            except TimeoutError as error:
                raise RefusedError("unavailable", str(error)) from None

    async def fault(self) -> str | None:
        """Say why a question would not be answered. However many ask, Redis is asked once."""
        if self._look is None or (self._look.done() and time.monotonic() > self._looked_s + LOOK_S):
            self._look = asyncio.create_task(self._look_around())
        return await asyncio.shield(self._look)

    def end_watches(self) -> None:
        for mailbox in self._watch_mailboxes:
            mailbox.put(
                RefusedError("unavailable", "the gateway is stopping; watch the trip again")
            )

    async def close(self) -> None:
        await self._multiplexer.close()
        await self._redis.aclose()

    async def _look_around(self) -> str | None:
        try:
            async with asyncio.timeout(REDIS_TIMEOUT_S):
                return None if (await self._client.status()).workers else NO_WORKER
        except (RedisError, TimeoutError):
            return NO_REDIS
        finally:
            self._looked_s = time.monotonic()


def redis_failed(error: Exception) -> RefusedError:
    """Say what Redis refused, but never where it is."""
    is_refusal = isinstance(error, ResponseError)
    return RefusedError("unavailable", f"Redis refused: {error}" if is_refusal else NO_REDIS)
