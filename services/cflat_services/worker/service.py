"""A query worker: answers requests from the stream, in batches.

It passes slow ones on to a second stream, which each worker serves from a thread of its own.
"""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from pydantic_core import to_json as dump_json
from redis.client import Pipeline

from cflat.runtime.budget import budget_s, limited
from cflat.store.store import Store
from cflat_schemas import Cancel, Node, Position, Reply, Request
from cflat_services.replica.replica import Replica
from cflat_services.replies.questions import (
    answer_batch,
    answer_question,
    answer_request,
    is_slow,
    version_of,
)
from cflat_services.runtime.background import every
from cflat_services.runtime.pauses import freeze_imports
from cflat_services.runtime.service import BLOCK_MS, Service
from cflat_services.runtime.turns import Cancelled
from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import StreamEntry
from cflat_services.transport.messages import MAX_REQUEST_BYTES, Question, parse_queued, to_json
from cflat_services.watches.planning import warm_up
from cflat_services.watches.registry import Registry
from cflat_services.worker.audit import DEFAULT_SHARE, Audit
from cflat_services.worker.enrolment import Enrolment
from cflat_services.worker.intake import (
    DEFAULT_MAX_AGE_S,
    KEEP_S,
    Batch,
    Intake,
    LaneSettings,
    ReadersWriterLock,
)
from cflat_services.worker.slow_lane import SlowLane
from cflat_services.worker.warm_up import precompiling

log = logging.getLogger(__name__)

BATCH = 64
QUICK_BATCH = 256  # while that many fit in a turn
# A slow batch is answered in turns of about this long, so that new traffic counts before its end.
TURN_S = 0.03
FIRST_TURN = 8  # requests
# After a slow change of traffic, a turn may take so many times as long as that did. Otherwise a
# large feed's messages would leave hardly any time for the requests.
SLOW_CHANGE_S, TURN_PER_CHANGE = 0.03, 2
ABANDONED_MS = 5000
QUICK_S = 0.02  # of processor time; a request that turns out to need more moves to the slow lane


class Worker(Service):
    role = "worker"

    def __init__(
        self,
        bus: Bus,
        store: Store,
        *,
        max_age_s: float = DEFAULT_MAX_AGE_S,
        audit_share: float = DEFAULT_SHARE,
    ) -> None:
        super().__init__(bus)
        budget_s()  # a bad setting stops the start, and not each request
        freeze_imports()
        self._store, self._replica = store, Replica(bus, store, background=True)
        self.follower = self._replica.follower
        settings = LaneSettings(self.name, max_age_s, ReadersWriterLock())
        self._intake = Intake(bus, bus.keys.requests, settings)
        self._enrolment = Enrolment(Registry(bus), self._intake)
        self._slow_lane = SlowLane(bus, self._replica, settings)
        self.audit, self._stop = Audit(audit_share), threading.Event()
        self._engine, self._traffic = self._replica.engine, self._replica.traffic.version
        self._head, self._turn, self._turn_s = self._replica.traffic.head, BATCH, 0.0
        self._per_s, self._least_turn = 0.0, 0  # requests, at the last turn's pace
        self._warm_up()

    def run(self, stop: threading.Event) -> None:
        self._stop = stop
        self.follower.follow(stop)
        with (
            precompiling(self._store),
            self.audit.in_background(stop),
            every(KEEP_S, self._keep, "keeper"),
            self._slow_lane.in_background(stop),
        ):
            super().run(stop)

    def join(self) -> None:
        self._intake.join()

    def leave(self) -> None:
        self._intake.inbox.leave()

    def facts(self) -> dict[str, Any]:
        snapshot = self._replica.engine.snapshot
        version = {"summaries": snapshot.manifest.version, "traffic": self._replica.traffic.version}
        timezone = snapshot.network.zone.key  # for clients that read "08:30"
        facts = {"version": version, "timezone": timezone, "vehicles": snapshot.manifest.names}
        if others := snapshot.manifest.map.other_timezones:
            facts["other_timezones"] = others
        return facts | {"fault": self.follower.fault}

    def step(self) -> None:
        count = max(self._turn, self._least_turn, BATCH)
        self._intake.serve(self._answer_in_turns, count, BLOCK_MS, ABANDONED_MS)

    def _keep(self) -> None:
        """Renew the hold on both lanes' requests. Its thread goes on during a kernel."""
        self._intake.keep()
        self._slow_lane.keep()
        self._enrolment.release_overdue()

    def _answer_in_turns(self, batch: Batch) -> None:
        # The head was read after the requests, so each obeys what was in force as it was sent.
        entries, head = batch
        while True:
            entries = self._intake.screen(entries, 2 * self._turn_s)
            self._catch_up(head)
            # Each turn has a fixed cost, so a few that would be left over come along.
            size = max(self._turn, self._least_turn)
            size = len(entries) if len(entries) < 1.5 * size else size
            turn, entries = entries[:size], entries[size:]
            self._take_turn(turn)
            if not entries or self._stop.is_set():  # leaving hands the rest back
                return
            if entries[0].deliveries == 1 and self._intake.finds_abandoned(BATCH, ABANDONED_MS):
                self._intake.inbox.hand_back()  # a dead worker's have waited longer
                return
            head = self.bus.redis.get(self.bus.keys.traffic_head)

    def _take_turn(self, entries: list[StreamEntry]) -> None:
        if not entries:
            self._turn_s /= 2  # a slow turn says less and less about the next
            return
        began_s = time.monotonic()
        self._answer(entries)
        self._turn_s = max(time.monotonic() - began_s, 1e-6)
        self._per_s = len(entries) / self._turn_s
        self._turn = min(max(int(TURN_S * self._per_s), 1), 2 * self._turn, QUICK_BATCH)

    def _catch_up(self, head: bytes | None) -> None:
        began_s = time.monotonic()
        self._engine, self._traffic = self._replica.catch_up(head)
        self._least_turn = 0
        if head != self._head:
            self._turn = min(self._turn, FIRST_TURN)  # trips may now need the exact search
            if (took_s := time.monotonic() - began_s) > SLOW_CHANGE_S:
                self._least_turn = min(int(TURN_PER_CHANGE * took_s * self._per_s), QUICK_BATCH)
        self._head = head

    def _answer(self, entries: list[StreamEntry]) -> None:
        engine, version = self._engine, version_of(self._engine, self._traffic)
        pipe = self.bus.redis.pipeline(transaction=False)
        messages = [self._sort_out(pipe, entry) for entry in entries]
        replies: list[bytes | None] = [None] * len(entries)
        # A far date can need the hours of very many disruptions worked out.
        with suppress(Cancelled), limited(QUICK_S, Cancelled):
            for place, fields in answer_batch(engine, messages, version):
                replies[place] = dump_json(fields)
        for place in [place for place, reply in enumerate(replies) if reply is None]:
            if isinstance(message := messages[place], Reply):
                replies[place] = self._intake.refuse(pipe, entries[place], message)
            elif message:
                replies[place] = self._answer_if_quick(pipe, entries[place], message)
        paired = zip(entries, replies, strict=True)
        self._intake.send(pipe, [(entry, reply) for entry, reply in paired if reply])
        if entries[0].deliveries == 1:  # a suspect is not searched twice
            self.audit.offer(engine, [entry.body for entry in entries], replies)

    def _answer_if_quick(
        self, pipe: Pipeline, entry: StreamEntry, question: Question
    ) -> bytes | None:
        """Closures can make even a short itinerary take hundreds of searches."""
        version = version_of(self._engine, self._traffic)
        try:
            with limited(QUICK_S, Cancelled):
                reply = answer_question(self._engine, question, version)
        except Cancelled:
            self._slow_lane.pass_on(pipe, entry)
            return None
        return to_json(reply).encode()

    def _sort_out(self, pipe: Pipeline, entry: StreamEntry) -> Question | Reply | None:
        """Return an entry's request or its refusal, or nothing if others see to it."""
        if len(entry.body) > MAX_REQUEST_BYTES:
            self._slow_lane.pass_on(pipe, entry)  # even reading it takes long
            return None
        message = parse_queued(entry.body)
        if type(message) is Request and message.is_plain and not message.watch:
            return message  # as nearly all are
        if not isinstance(message, Reply | Cancel) and is_slow(message):
            self._slow_lane.pass_on(pipe, entry)
        elif isinstance(message, Cancel) or (isinstance(message, Request) and message.watch):
            self._enrol_if_quick(pipe, entry, message)
        else:
            return message
        return None

    def _enrol_if_quick(
        self, pipe: Pipeline, entry: StreamEntry, message: Request | Cancel
    ) -> None:
        try:
            with limited(QUICK_S, Cancelled):
                self._enrolment.answer(pipe, self._engine, self._traffic, entry, message)
        except Cancelled:
            self._slow_lane.pass_on(pipe, entry)

    def _warm_up(self) -> None:
        """Load the kernels and the spatial index before anyone has to wait for them."""
        network = self._replica.engine.network
        stop: Node | Position = Node(node=int(network.nodes.id[0]))
        if network.has_coordinates:
            stop = Position(lat=network.position(0)[0], lon=network.position(0)[1])
        for vehicle in self._replica.engine.snapshot.manifest.names:
            request = Request(origin=stop, destination=stop, vehicle=vehicle)
            answer_request(self._replica.engine, request, 0)
        warm_up(self._replica.engine)
