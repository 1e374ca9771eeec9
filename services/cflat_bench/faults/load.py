"""Requests, sent as an app would send them: by Redis or by HTTP."""

import asyncio
import json
import math
import random
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx
from redis import RedisError

from cflat_bench.faults.atlas import DEPARTURES_S, Atlas, stamp
from cflat_bench.faults.record import Asked, Json, Observations
from cflat_bench.faults.waiting import PATIENCE_S, until
from cflat_services.transport.bus import Bus

REPLY_TO = "load"
SHARES = {"fast": 55, "exact": 25, "http": 10, "alternatives": 4, "matrix": 3, "watch": 3}
WATCHES = 20
COLLECT_S = 0.01


class Load:
    def __init__(
        self, bus: Bus, http: httpx.AsyncClient, atlas: Atlas, record: Observations, seed: int
    ) -> None:
        self.waiting: dict[str, Asked] = {}
        self.cancelled: set[str] = set()  # as replies have said
        self._bus, self._http, self._atlas, self._record = bus, http, atlas, record
        self._chance = random.Random(f"load {seed}")
        self._watches = deque[Asked]()
        self._again: list[Asked] = []
        self._calls: set[asyncio.Task[None]] = set()
        self._shaky_until_s = 0.0

    def draft(self, kind: str = "fast", **fields: Any) -> Json:
        chance = self._chance
        body = {"depart_at": stamp(chance.randrange(*DEPARTURES_S))} | fields
        if kind == "matrix":
            stops = [{"node": stop} for stop in chance.sample(self._atlas.stops, 5)]
            return {"type": kind, "origins": stops[:2], "destinations": stops[2:]} | body
        origin, destination = ({"node": stop} for stop in chance.choice(self._atlas.trips))
        extra = {"exact": {"mode": kind}, "alternatives": {kind: 1}, "watch": {kind: True}}
        trip = {"origin": origin, "destination": destination, "include": ["nodes"]}
        return trip | body | extra.get(kind, {})  # type: ignore[operator]

    def ask(self, bodies: Iterable[Json]) -> list[Asked]:
        pipe = self._bus.redis.pipeline()
        self.send(pipe, batch := self.add_to(pipe, bodies))
        return batch

    def add_to(self, pipe: Any, bodies: Iterable[Json]) -> list[Asked]:
        batch = [self._enter(body) for body in bodies]
        for asked in batch:
            pipe.xadd(self._bus.keys.requests, letter(asked.body))
        return batch

    def send(self, pipe: Any, batch: Iterable[Asked]) -> None:
        pipe.execute()
        for asked in batch:
            self._accept(asked)

    def burst(self, count: int) -> list[Asked]:
        return self.ask(self.draft(self._chance.choice(["fast", "exact"])) for _ in range(count))

    def ask_one(self, kind: str) -> None:
        if kind == "http":
            self._call(self.draft())
            return
        (asked,) = self.ask([self.draft(kind)])
        if kind == "watch":
            self._watches.append(asked)
            while len(self._watches) > WATCHES and self._watches[0].body["id"] not in self.waiting:
                self.cancel(self._watches.popleft())

    def cancel(self, watch: Asked) -> None:
        body = {"id": watch.body["id"], "cancel": True}
        self._bus.redis.xadd(self._bus.keys.requests, letter(body))

    async def keep_asking(self, per_s: float) -> None:
        while True:
            await asyncio.sleep(self._chance.expovariate(per_s))
            with suppress(RedisError):
                self.ask_one(self._chance.choices(list(SHARES), list(SHARES.values()))[0])

    async def keep_collecting(self) -> None:
        while True:
            with suppress(RedisError):
                self.collect()
                if self._again:
                    self.ask(asked.body for asked in self._again)
                    self._again = []
            await asyncio.sleep(COLLECT_S)

    def collect(self) -> None:
        for text in self._bus.redis.lpop(self._bus.keys.replies(REPLY_TO.encode()), 10_000) or ():
            reply = json.loads(text)
            if (asked := self._record.asked.get(reply["id"])) is None:
                self._record.find("wrong", "a reply answers no request", reply=reply)
            elif reply["status"] == "cancelled":
                self.cancelled.add(reply["id"])
            elif not _is_about_a_cancelled_watch(asked, reply):
                self._hear(asked, text)

    async def answered(self, batch: Iterable[Asked], patience_s: float = PATIENCE_S) -> None:
        """Wait for these. Any that never come are for the judge, and hold up nothing further."""
        ids = {asked.body["id"] for asked in batch}
        try:
            await until(lambda: self.waiting.keys().isdisjoint(ids), "replies came", patience_s)
        finally:
            for each in ids:
                self.waiting.pop(each, None)

    def queued(self) -> list[Asked]:
        return [asked for asked in self.waiting.values() if not asked.is_http]

    def note_wipe(self) -> None:
        """Redis has lost what it held. Only these requests may go without a reply."""
        for asked in self.queued():
            asked.excuse = "wiped"
            self._again.append(self.waiting.pop(asked.body["id"]))

    @contextmanager
    def gateway_may_fail(self) -> Iterator[None]:
        self._shaky_until_s = math.inf
        try:
            yield
        finally:
            self._shaky_until_s = self._record.now_s()

    async def is_healthy(self) -> bool:
        try:
            return (await self._http.get("/health")).is_success
        except httpx.TransportError:
            return False

    def close(self) -> None:
        for call in self._calls:
            call.cancel()

    def _enter(self, body: Json, is_http: bool = False) -> Asked:
        record, name = self._record, f"r{len(self._record.asked)}"
        record.asked[name] = Asked(body | {"id": name}, record.now_s(), record.floor, is_http)
        return record.asked[name]

    def _accept(self, asked: Asked) -> None:
        asked.is_accepted, self.waiting[asked.body["id"]] = True, asked

    def _hear(self, asked: Asked, text: bytes) -> None:
        asked.replies.append(text)
        asked.answered_s = asked.answered_s or self._record.now_s()
        self.waiting.pop(asked.body["id"], None)

    def _call(self, body: Json, after_s: float = 0.0) -> None:
        call = asyncio.create_task(self._post(body, after_s))
        self._calls.add(call)
        call.add_done_callback(self._calls.discard)

    async def _post(self, body: Json, after_s: float) -> None:
        await asyncio.sleep(after_s)
        self._accept(asked := self._enter(body, is_http=True))
        try:
            response = await self._http.post("/v1/route", json=asked.body)
        except httpx.TransportError as error:
            if asked.sent_s > self._shaky_until_s:
                rule = "the gateway dropped a request"
                self._record.find("lost", rule, request=asked.body, error=repr(error))
        else:
            if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                self._hear(asked, response.content)
                return
            if asked.sent_s > self._shaky_until_s:
                rule = "the gateway turned a request away"
                self._record.find("late", rule, request=asked.body, reply=response.text)
        asked.excuse = "turned_away"
        self.waiting.pop(asked.body["id"], None)
        self._call(body, after_s=1)


def letter(body: Json, reply_to: str = REPLY_TO) -> dict[str, str]:
    """A deadline is no part of the message, and travels beside it."""
    message = {name: value for name, value in body.items() if name != "timeout_s"}
    deadline = {"timeout_s": str(body["timeout_s"])} if "timeout_s" in body else {}
    return {"body": json.dumps(message), "reply_to": reply_to} | deadline


def _is_about_a_cancelled_watch(asked: Asked, reply: Json) -> bool:
    """Redis's older data can bring a watch's request back after its cancellation."""
    return reply.get("error", {}).get("code") == "superseded" and bool(asked.replies)
