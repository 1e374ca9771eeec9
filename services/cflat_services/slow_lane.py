"""The requests that may take long, on a stream of their own.

Each worker serves that stream from a second thread, one entry at a time. Kernels release the GIL,
so routes are answered meanwhile, however long an entry takes.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from redis.client import Pipeline

from cflat.queries.engine import Engine
from cflat_schemas import MatrixRequest, Reply
from cflat_services import service
from cflat_services.answering import version_of
from cflat_services.bus import WORKERS, Bus
from cflat_services.inbox import Letter, execute_all
from cflat_services.intake import Batch, Intake, Terms
from cflat_services.matrix_parts import SharedMatrices
from cflat_services.messages import parse_question, to_json
from cflat_services.questions import answer_questions
from cflat_services.situation import Situation

ABANDONED_MS = 5000
# How long a thread may keep the GIL from another. A route needs it several times over.
SWITCH_S = 0.0005
LEAVE_S = 3.0  # how long a worker that is stopping waits for the entry in hand

# Deleting comes first, so that this runs in a Redis that is out of memory.
_PASS_ON = f"""
local entry, body, reply_to, timeout_s = unpack(ARGV)
redis.call('XACK', KEYS[1], '{WORKERS}', entry)
if redis.call('XDEL', KEYS[1], entry) == 1 then
    redis.call('XADD', KEYS[2], '*',
        'body', body, 'reply_to', reply_to, 'timeout_s', timeout_s, 'since', entry)
end
"""


class SlowLane:
    def __init__(self, bus: Bus, now: Situation, terms: Terms) -> None:
        self._bus, self._now = bus, now
        self.intake = Intake(bus, bus.keys.slow_requests, terms)
        self._matrices = SharedMatrices(bus, self.intake)
        self._is_in_background = False
        self._usual_s = 0.0  # what the last few entries took

    def pass_on(self, pipe: Pipeline, letter: Letter) -> None:
        """Queue the command that moves a request here. It keeps its deadline."""
        keys = self._bus.keys.requests, self._bus.keys.slow_requests
        fields: tuple[Any, ...] = letter.entry, letter.body, letter.reply_to, letter.timeout_s
        pipe.eval(_PASS_ON, len(keys), *keys, *fields)

    @contextmanager
    def in_background(self, stop: threading.Event) -> Iterator[None]:
        def serve() -> None:
            try:
                service.keep_stepping(lambda: self.step(service.BLOCK_MS), self.intake.join, stop)
            finally:
                stop.set()  # a worker must not go on without this thread

        self.intake.join()
        self._is_in_background = True
        sys.setswitchinterval(min(SWITCH_S, sys.getswitchinterval()))
        thread = threading.Thread(target=serve, name="slow lane", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(LEAVE_S)
            self.intake.inbox.leave()
            self._is_in_background = False

    def join_unless_in_background(self) -> None:
        if not self._is_in_background:
            self.intake.join()

    def serve_unless_in_background(self) -> None:
        """For a worker that is stepped rather than run."""
        while not self._is_in_background and self.step(None):
            pass

    def step(self, block_ms: int | None) -> bool:
        """Serve one entry. Return whether there was one."""
        return self.intake.serve(self._serve, 1, block_ms, ABANDONED_MS)

    def _serve(self, batch: Batch) -> None:
        letters, head = batch
        for letter in letters:
            pipe, began_s = self._bus.redis.pipeline(transaction=False), time.monotonic()
            if self._is_withdrawn(letter):
                self.intake.inbox.finish(pipe, [(letter._replace(reply_to=None), None)])
                self._matrices.drop(pipe, letter)
            elif self.intake.screen([letter], 2 * self._usual_s):
                self._answer(pipe, letter, *self._now.catch_up(head))
                self._usual_s += (time.monotonic() - began_s - self._usual_s) / 4
            else:
                self._matrices.drop(pipe, letter)
            execute_all(pipe)

    def _is_withdrawn(self, letter: Letter) -> bool:
        return self._bus.redis.zscore(self._bus.keys.withdrawn, letter.since) is not None

    def _answer(self, pipe: Pipeline, letter: Letter, engine: Engine, traffic: int) -> None:
        if letter.part:
            self._matrices.go_on(pipe, letter, engine, version_of(engine, traffic))
            return
        message = parse_question(letter.body)
        if isinstance(message, Reply):
            self.intake.send(pipe, [(letter, self.intake.refuse(pipe, letter, message))])
        elif not (
            isinstance(message, MatrixRequest)
            and self._matrices.share(pipe, letter, engine, message)
        ):
            (reply,) = answer_questions(engine, [message], traffic)
            self.intake.send(pipe, [(letter, to_json(reply).encode())])
