"""The client that blocks."""

import uuid
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import islice
from typing import Any, Self, overload

import redis

from cflat_client import connection, wire
from cflat_client.flight import Flight, take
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


class Client:
    """Asks cflat's services through Redis. Threads may share one.

    `url` may also be a connection of your own, which must not decode responses. `timeout_s` is the
    longest silence that a call waits through before it raises `NoAnswerError`.
    """

    def __init__(
        self,
        url: str | redis.Redis = wire.DEFAULT_URL,
        prefix: str = wire.DEFAULT_PREFIX,
        timeout_s: float = wire.DEFAULT_TIMEOUT_S,
    ) -> None:
        self._keys, self._timeout_s = wire.Keys(prefix), wire.checked_timeout(timeout_s)
        self._owns_connection = isinstance(url, str)
        self._redis: Any = connection.connect(url) if isinstance(url, str) else url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owns_connection:
            self._redis.close()

    @overload
    def ask(self, request: Request) -> Reply: ...
    @overload
    def ask(self, request: NearestRequest) -> NearestReply: ...
    @overload
    def ask(self, request: MatrixRequest) -> MatrixReply: ...
    @overload
    def ask(self, request: DeparturesRequest) -> DeparturesReply: ...
    @overload
    def ask(self, request: IsochroneRequest) -> IsochroneReply: ...
    @overload
    def ask(self, request: MatchRequest) -> MatchReply: ...
    @overload
    def ask(self, request: SearchRequest) -> SearchReply: ...
    def ask(self, request: Question) -> Any:
        """Return a request's reply. A refusal is a reply too, with its `status` and `error`."""
        return self.ask_many([request])[0]

    def ask_many(self, requests: Iterable[Question]) -> list[Any]:
        """Return the replies in the requests' order. Many are under way at once."""
        return list(self.ask_each(requests))

    def ask_each(self, requests: Iterable[Question]) -> Generator[Any]:
        """Like `ask_many`, but take the requests and yield the replies bit by bit."""
        unsent, done = iter(requests), 0
        flying = deque[Question]()  # from number `done`
        arrived: dict[int, bytes] = {}
        with closing(Flight(self._redis, self._keys, self._timeout_s)) as flight:
            while True:
                while len(flying) + wire.SEND_AT_ONCE <= wire.IN_FLIGHT and (
                    batch := list(islice(unsent, wire.SEND_AT_ONCE))
                ):
                    numbered = enumerate(batch, done + len(flying))
                    flight.send({at: wire.body_of(each, at) for at, each in numbered})
                    flying.extend(batch)
                if not flying:
                    return
                if not (replies := flight.receive(self._timeout_s)):
                    raise wire.no_worker(self._timeout_s)
                arrived.update((at, body) for at, body in replies if at >= done)
                while done in arrived:
                    yield wire.reply_to(flying.popleft(), arrived.pop(done))
                    done += 1

    def watch(self, request: Request) -> Generator[Reply]:
        """Yield a trip's reply, and then its updates until it is over. Closing this cancels it."""
        trip = wire.Following(request, self._timeout_s)
        with closing(Flight(self._redis, self._keys, self._timeout_s, watches=True)) as flight:
            flight.send({0: wire.body_of(request, 0, watch=True)})
            while trip.left_s > 0:
                replies = flight.receive(min(trip.left_s, wire.POLL_S), outage_s=trip.left_s)
                yield from filter(None, (trip.news(body) for _, body in replies))
            if not trip.has_begun:
                raise wire.no_worker(self._timeout_s)

    def disrupt(self, messages: Report | Iterable[Report], wait: bool = True) -> list[Receipt]:
        """Send disruptions. With `wait`, return their receipts once later requests obey them."""
        name, pipe = uuid.uuid4().hex if wait else "", self._redis.pipeline(transaction=False)
        count, receipts = wire.queue_reports(pipe, self._keys, messages, name), list[Receipt]()
        pipe.execute()
        while wait and len(receipts) < count:
            if not (bodies := take(self._redis, self._keys.replies(name), self._timeout_s)):
                raise wire.no_consumer(self._timeout_s)
            receipts += map(Receipt.model_validate_json, bodies)
        return receipts

    def send_positions(self, positions: VehiclePosition | Iterable[VehiclePosition]) -> None:
        """Say where vehicles of the fleet are. Nothing answers."""
        pipe = self._redis.pipeline(transaction=False)
        wire.queue_positions(pipe, self._keys, positions).execute()

    def status(self) -> QueueStatus:
        """Count the requests that wait and the workers that run, in two round trips."""
        pipe = self._redis.pipeline(transaction=False)
        pipe.xlen(self._keys.requests).xlen(self._keys.slow_requests)
        *waiting, processes = pipe.smembers(self._keys.processes).execute()
        workers = self._keys.workers(processes)
        return QueueStatus(sum(waiting), self._redis.exists(*workers) if workers else 0)
