"""The requests that may take long, on a stream of their own.

Each worker serves that stream beside its routes. Kernels release the GIL, so routes are answered
meanwhile. An entry that outlasts its first turn goes on in rounds, about half of which are for new
entries. Before each of its turns it is dropped if nobody waits for it any more. Only a few are held
like that, and further long ones go back to the stream's end.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from redis import RedisError
from redis.client import Pipeline

from cflat.trips.engine import Engine
from cflat_schemas import Cancel, MatrixRequest, Reply, Request
from cflat_services.replica.replica import Replica
from cflat_services.replies.questions import answer_questions, version_of
from cflat_services.runtime import service
from cflat_services.runtime.background import in_thread
from cflat_services.runtime.pauses import switch_threads_often
from cflat_services.runtime.turns import SlicedTask
from cflat_services.transport.bus import WORKERS, Bus
from cflat_services.transport.inbox import StreamEntry, execute_all
from cflat_services.transport.messages import parse_queued, to_json
from cflat_services.watches.registry import Registry
from cflat_services.worker.enrolment import Enrolment
from cflat_services.worker.intake import LAST_TRY, STUCK_S, Batch, Intake, LaneSettings
from cflat_services.worker.matrix_parts import SharedMatrices

ABANDONED_MS = 5000
LEAVE_S = 3.0  # how long a worker that is stopping waits for the entries in hand
TURN_S = 0.2  # of processor time
MAX_PAUSED = 3  # each holds its memory
LEAST_HOLD_S = 2.0  # of processor time, for which the last of those keeps its place

# Deleting comes first, so that this runs in a Redis that is out of memory.
_MOVE = f"""
local entry = ARGV[1]
redis.call('XACK', KEYS[1], '{WORKERS}', entry)
if redis.call('XDEL', KEYS[1], entry) == 1 then
    redis.call('XADD', KEYS[2], '*', unpack(ARGV, 2))
end
"""


@dataclass(frozen=True)
class _Begun:
    entry: StreamEntry
    task: SlicedTask


class SlowLane:
    def __init__(self, bus: Bus, replica: Replica, settings: LaneSettings) -> None:
        self._bus, self._replica = bus, replica
        self.intake = Intake(bus, bus.keys.slow_requests, settings)
        self._matrices = SharedMatrices(bus, self.intake)
        self._enrolment = Enrolment(Registry(bus), self.intake, is_slow=True)
        self._usual_s = 0.0  # what the last few entries took
        self._begun: list[_Begun] = []  # the oldest first
        self._turn_began_s = self._left_for_new_s = 0.0
        self._passed_over: set[bytes] = set()  # in this round, by their first entries

    def pass_on(self, pipe: Pipeline, entry: StreamEntry) -> None:
        """Queue the command that moves a request here. It keeps its deadline."""
        self._move(
            pipe, self._bus.keys.requests, entry._replace(since=b"", part=None, is_long=False)
        )

    @contextmanager
    def in_background(self, stop: threading.Event) -> Iterator[None]:
        has_left = threading.Event()

        def serve(_: threading.Event) -> None:
            try:
                service.keep_stepping(lambda: self.step(service.BLOCK_MS), self.join, stop)
                with suppress(RedisError):
                    while self._begun and not has_left.is_set():
                        self._go_on()
            finally:
                stop.set()  # a worker must not go on without this thread
                self._cancel_all()

        self.join()
        switch_threads_often()
        try:
            with in_thread(serve, "slow lane", LEAVE_S, stop):
                yield
        finally:
            has_left.set()
            self.intake.inbox.leave()

    def keep(self) -> None:
        """Call this from another thread every `KEEP_S`, so that what has begun stays ours."""
        if time.monotonic() - self._turn_began_s < STUCK_S:
            with suppress(RedisError):
                for each in self._begun:
                    self.intake.inbox.keep([each.entry])

    def step(self, block_ms: int | None) -> bool:
        """Begin one entry, or give a turn to each that has begun. Return whether there was any.

        A busy lane doesn't wait on the stream, so Redis gives a new entry to an idle one.
        """
        if not self._begun:
            self._begin_round()
            return self.intake.serve(self._begin, 1, block_ms, ABANDONED_MS)
        has_room = self._left_for_new_s > 0 and len(self._begun) <= MAX_PAUSED
        if not (has_room and self.intake.serve(self._begin, 1, None, ABANDONED_MS)):
            self._go_on()
            self._begin_round()
        return True

    def _begin_round(self) -> None:
        self._left_for_new_s = TURN_S * (len(self._begun) + 1)
        self._passed_over.clear()

    def join(self) -> None:
        self._cancel_all()  # since joining hands their entries back
        self.intake.join()

    def _cancel_all(self) -> None:
        begun, self._begun = self._begun, []
        for each in begun:
            each.task.cancel()

    def _begin(self, batch: Batch) -> None:
        entries, head = batch
        for entry in entries:
            if any(each.entry.id == entry.id for each in self._begun):
                continue  # this worker was paused, and has taken over its own
            if not self._is_wanted(entry, 2 * self._usual_s):
                continue
            if entry.is_long and entry.deliveries == 1 and not self._can_hold_another():
                self._pass_over(entry)
                continue
            begun = _Begun(
                entry, SlicedTask(partial(self._finish, entry, *self._replica.catch_up(head)))
            )
            self._begun = [*self._begun, begun]
            self._take_turn(begun, TURN_S)
            self._left_for_new_s -= begun.task.spent_s
            while entry.deliveries == LAST_TRY and not begun.task.is_done:  # it must be alone
                self._resume(begun, TURN_S)
            if len(self._begun) > MAX_PAUSED:
                self._put_one_back()

    def _can_hold_another(self) -> bool:
        return (
            len(self._begun) < MAX_PAUSED or self._begun[MAX_PAUSED - 1].task.spent_s > LEAST_HOLD_S
        )

    def _put_one_back(self) -> None:
        """One of the last two will start afresh. The older ones get done."""
        begun = self._begun[-2 if self._can_hold_another() else -1]
        if begun.entry.deliveries == 1:  # a new entry would forget the deaths that it has seen
            self._end(begun)
            self._put_back(begun.entry)

    def _pass_over(self, entry: StreamEntry) -> None:
        """Get at the entries behind a long one, until all have come round."""
        began_s = time.monotonic()
        self._put_back(entry)
        self._left_for_new_s -= time.monotonic() - began_s
        if entry.since in self._passed_over:
            self._left_for_new_s = 0.0
        self._passed_over.add(entry.since)

    def _put_back(self, entry: StreamEntry) -> None:
        pipe = self._bus.redis.pipeline(transaction=False)
        self._move(pipe, self._bus.keys.slow_requests, entry._replace(is_long=True))
        execute_all(pipe)

    def _go_on(self) -> None:
        """The oldest gets as long as all the others together, so that not all end late."""
        for place, begun in enumerate(self._begun):
            turn_s = TURN_S * (1 if place else max(len(self._begun) - 1, 1))
            self.intake.resume(partial(self._resume, begun, turn_s))

    def _resume(self, begun: _Begun, turn_s: float) -> None:
        if self._is_wanted(begun.entry, 0.0):
            self._take_turn(begun, turn_s)
        else:
            self._end(begun)

    def _take_turn(self, begun: _Begun, turn_s: float) -> None:
        self._turn_began_s = time.monotonic()
        try:
            begun.task.take_turn(turn_s)
        finally:
            if begun.task.is_done:
                self._usual_s += (begun.task.spent_s - self._usual_s) / 4
                self._end(begun)

    def _end(self, begun: _Begun) -> None:
        begun.task.cancel()
        self._begun = [each for each in self._begun if each is not begun]

    def _is_wanted(self, entry: StreamEntry, takes_s: float) -> bool:
        """Finish an entry that is withdrawn, or that is not to be answered."""
        pipe = self._bus.redis.pipeline(transaction=False)
        if self._bus.redis.zscore(self._bus.keys.withdrawn, entry.since) is not None:
            self.intake.inbox.finish(pipe, [(entry._replace(reply_to=None), None)])
        elif self.intake.screen([entry], takes_s):
            return True
        self._matrices.drop(pipe, entry)
        execute_all(pipe)
        return False

    def _move(self, pipe: Pipeline, stream: str, entry: StreamEntry) -> None:
        fields: list[Any] = ["body", entry.body, "reply_to", entry.reply_to]
        fields += "timeout_s", entry.timeout_s, "since", entry.since or entry.id
        fields += ("part", entry.part) if entry.part else ()
        fields += ("long", 1) if entry.is_long else ()
        pipe.eval(_MOVE, 2, stream, self._bus.keys.slow_requests, entry.id, *fields)

    def _finish(self, entry: StreamEntry, engine: Engine, traffic: int) -> None:
        pipe = self._bus.redis.pipeline(transaction=False)
        self._answer(pipe, entry, engine, traffic)
        execute_all(pipe)

    def _answer(self, pipe: Pipeline, entry: StreamEntry, engine: Engine, traffic: int) -> None:
        if entry.part:
            self._matrices.go_on(pipe, entry, engine, version_of(engine, traffic))
            return
        message = parse_queued(entry.body)
        if isinstance(message, Reply):
            self.intake.send(pipe, [(entry, self.intake.refuse(pipe, entry, message))])
        elif isinstance(message, Cancel) or (isinstance(message, Request) and message.watch):
            self._enrolment.answer(pipe, engine, traffic, entry, message)
        elif not (
            isinstance(message, MatrixRequest)
            and self._matrices.share(pipe, entry, engine, message)
        ):
            (reply,) = answer_questions(engine, [message], traffic)
            self.intake.send(pipe, [(entry, to_json(reply).encode())])
