"""A query worker: answers requests from the stream, in batches.

It passes slow ones on to a second stream, which each worker serves from a thread of its own.
"""

import logging
import threading
import time
from typing import Any

from redis.client import Pipeline

from cflat.queries.engine import Engine
from cflat.store.store import Store
from cflat_schemas import Cancel, Node, Position, Reply, Request
from cflat_services.answering import answer_requests
from cflat_services.bus import WORKERS, Bus
from cflat_services.inbox import MAX_REPLY_TO_BYTES, Inbox, Letter, execute_all
from cflat_services.messages import MAX_REQUEST_BYTES, Question, parse_queued, to_json
from cflat_services.plain import answer_plain
from cflat_services.presence import is_running
from cflat_services.questions import answer_questions, is_slow
from cflat_services.rehearsal import rehearsing
from cflat_services.service import BLOCK_MS, Service
from cflat_services.situation import Situation
from cflat_services.slow_lane import SlowLane
from cflat_services.watching.enrolment import Enrolment
from cflat_services.watching.registry import Registry
from cflat_services.watching.watch import warm_up

log = logging.getLogger(__name__)

BATCH = 64
QUICK_BATCH = 256  # while that many fit in a turn
# A slow batch is answered in turns of about this long, so that new traffic counts before its end.
TURN_S = 0.03
FIRST_TURN = 8  # requests
ABANDONED_MS = 10_000


class Worker(Service):
    role = "worker"

    def __init__(self, bus: Bus, store: Store) -> None:
        super().__init__(bus)
        self._store, self._now = store, Situation(bus, store)
        self.follower = self._now.follower
        self._inbox = Inbox(bus, bus.keys.requests, WORKERS, self.name)
        self._enrolment = Enrolment(Registry(bus), self._inbox)
        self._slow_lane = SlowLane(bus, self._now, self.name)
        self._engine, self._traffic = self._now.engine, self._now.traffic.version
        self._head, self._turn = self._now.traffic.head, BATCH
        self._warm_up()

    def run(self, stop: threading.Event) -> None:
        self.follower.follow(stop)
        with rehearsing(self._store), self._slow_lane.in_background(stop):
            super().run(stop)

    def join(self) -> None:
        self._inbox.join()
        self._inbox.forget_readers(lambda name: not is_running(self.bus, name))
        self._slow_lane.join()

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
        if letters := self._inbox.abandoned(BATCH, ABANDONED_MS):
            head = self.bus.redis.get(head_key)
        else:
            count = max(self._turn, BATCH)
            letters, head = self._inbox.read_new(count, BLOCK_MS, then_get=head_key)
        self._catch_up(head)
        while letters:
            turn, letters, began_s = letters[: self._turn], letters[self._turn :], time.monotonic()
            self._answer(turn)
            fit = int(len(turn) * TURN_S / max(time.monotonic() - began_s, 1e-6))
            self._turn = min(max(fit, 1), 2 * self._turn, QUICK_BATCH)
            if letters:
                self._catch_up(self.bus.redis.get(head_key))
        self._slow_lane.serve_unless_in_background()

    def _catch_up(self, head: bytes | None) -> None:
        if head != self._head:
            self._turn = min(self._turn, FIRST_TURN)  # trips may now need the exact search
        self._engine, self._traffic = self._now.catch_up(head)
        self._head = head

    def _answer(self, letters: list[Letter]) -> None:
        engine, traffic = self._engine, self._traffic
        pipe = self.bus.redis.pipeline(transaction=False)
        replies: list[tuple[Letter, str | bytes | None]] = []
        others: dict[int, Question] = {}  # by their place among the replies
        for letter, plain in zip(letters, _plain_replies(engine, letters, traffic), strict=True):
            if not letter.reply_to:
                fault = f"it needs a reply_to of 1 to {MAX_REPLY_TO_BYTES} bytes"
                self._inbox.bury(pipe, letter, fault)
                replies.append((letter, None))
            elif plain:
                replies.append((letter, plain))
            elif isinstance(message := self._sort_out(pipe, letter), Reply):
                replies.append((letter, to_json(message)))
            elif message:
                others[len(replies)] = message
                replies.append((letter, None))
        answered = answer_questions(engine, list(others.values()), traffic) if others else []
        for place, reply in zip(others, answered, strict=True):
            replies[place] = replies[place][0], to_json(reply)
        self._inbox.finish(pipe, replies)
        execute_all(pipe)

    def _sort_out(self, pipe: Pipeline, letter: Letter) -> Question | Reply | None:
        """Return a letter's request or its refusal, or nothing if others see to it."""
        if len(letter.body) > MAX_REQUEST_BYTES:
            self._slow_lane.pass_on(pipe, letter)  # even reading it takes long
            return None
        message = parse_queued(letter.body)
        if isinstance(message, Cancel) or (isinstance(message, Request) and message.watch):
            self._enrolment.answer(pipe, self._engine, self._traffic, letter, message)
        elif not isinstance(message, Reply) and is_slow(message):
            self._slow_lane.pass_on(pipe, letter)
        else:
            return message
        return None

    def _warm_up(self) -> None:
        """Load the kernels and the spatial index before anyone has to wait for them."""
        network = self._now.engine.network
        stop: Node | Position = Node(node=int(network.nodes.id[0]))
        if network.has_coordinates:
            stop = Position(lat=network.position(0)[0], lon=network.position(0)[1])
        answer_requests(self._now.engine, [Request(origin=stop, destination=stop)], 0)
        warm_up(self._now.engine)


def _plain_replies(engine: Engine, letters: list[Letter], traffic: int) -> list[bytes | None]:
    try:
        return answer_plain(engine, [letter.body for letter in letters], traffic)
    except Exception:  # the longer way finds the request that is to blame
        log.debug("could not answer a batch at once", exc_info=True)
        return [None] * len(letters)
