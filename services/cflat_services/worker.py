"""A query worker: answers requests from the stream, in batches."""

import threading
import time
from typing import Any

from cflat.store.store import Store
from cflat_schemas import Cancel, Node, Position, Reply, Request
from cflat_services.answering import answer_requests
from cflat_services.bus import MAX_REPLY_TO_BYTES, WORKERS, Bus, Inbox, Letter, execute_all
from cflat_services.messages import parse_queued, to_json, with_refusals
from cflat_services.presence import is_running
from cflat_services.service import BLOCK_MS, Service
from cflat_services.situation import Situation
from cflat_services.watching.enrolment import Enrolment
from cflat_services.watching.registry import Registry
from cflat_services.watching.watch import warm_up

BATCH = 64
# A slow batch is answered in turns of about this long, so that new traffic counts before its end.
TURN_S = 0.03
FIRST_TURN = 8  # requests
ABANDONED_MS = 10_000
SWEEP_S = 1.0


class Worker(Service):
    role = "worker"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._now = Situation(bus, store)
        self.follower = self._now.follower
        self._inbox = Inbox(bus, bus.keys.requests, WORKERS, self.name)
        self._enrolment = Enrolment(Registry(bus), self._inbox)
        self._sweep_at_s, self._turn = 0.0, BATCH
        self._warm_up()

    def run(self, stop: threading.Event) -> None:
        self.follower.follow(stop)
        super().run(stop)

    def join(self) -> None:
        self._inbox.join()
        self._inbox.forget_readers(lambda name: not is_running(self.bus, name))

    def leave(self) -> None:
        self._inbox.leave()

    def facts(self) -> dict[str, Any]:
        summaries = self.follower.snapshot.manifest.version
        version = {"summaries": summaries, "traffic": self._now.traffic.version}
        timezone = self.follower.snapshot.network.zone.key  # for clients that read "08:30"
        return {"version": version, "timezone": timezone, "fault": self.follower.fault}

    def step(self) -> None:
        # The head is read after the requests, so each obeys all that was in force when it was sent.
        head_key = self.bus.keys.traffic_head
        if letters := self._abandoned():
            head = self.bus.redis.get(head_key)
        else:
            letters, head = self._inbox.read_new(BATCH, BLOCK_MS, then_get=head_key)
        self._catch_up(head)
        while letters:
            turn, letters, began_s = letters[: self._turn], letters[self._turn :], time.monotonic()
            self._answer(turn)
            fit = int(len(turn) * TURN_S / max(time.monotonic() - began_s, 1e-6))
            self._turn = min(max(fit, 1), 2 * self._turn, BATCH)
            if letters:
                self._catch_up(self.bus.redis.get(head_key))

    def _catch_up(self, head: bytes | None) -> None:
        if head != self._now.traffic.head:
            self._turn = min(self._turn, FIRST_TURN)  # trips may now need the exact search
        self._now.catch_up(head)

    def _abandoned(self) -> list[Letter]:
        if time.monotonic() < self._sweep_at_s:
            return []
        letters = self._inbox.take_over(BATCH, ABANDONED_MS)
        if not letters:
            self._sweep_at_s = time.monotonic() + SWEEP_S
        return letters

    def _answer(self, letters: list[Letter]) -> None:
        engine, traffic = self._now.engine, self._now.traffic.version
        pipe = self.bus.redis.pipeline(transaction=False)
        once: dict[Letter, Request | Reply] = {}
        for letter in letters:
            if not letter.reply_to:
                self._inbox.bury(
                    pipe, letter, f"it needs a reply_to of 1 to {MAX_REPLY_TO_BYTES} bytes"
                )
                self._inbox.finish(pipe, [(letter, None)])
                continue
            message = parse_queued(letter.body)
            if isinstance(message, Cancel) or (isinstance(message, Request) and message.watch):
                self._enrolment.answer(pipe, engine, traffic, letter, message)
            else:
                once[letter] = message
        replies = with_refusals(
            list(once.values()), lambda requests: answer_requests(engine, requests, traffic)
        )
        self._inbox.finish(pipe, zip(once, map(to_json, replies), strict=True))
        execute_all(pipe)

    def _warm_up(self) -> None:
        """Load the kernels and the spatial index before anyone has to wait for them."""
        network = self._now.engine.network
        stop: Node | Position = Node(node=int(network.nodes.id[0]))
        if network.has_coordinates:
            stop = Position(lat=network.position(0)[0], lon=network.position(0)[1])
        answer_requests(self._now.engine, [Request(origin=stop, destination=stop)], 0)
        warm_up(self._now.engine)
