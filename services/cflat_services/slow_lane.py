"""The requests that may take long, on a stream of their own.

Each worker serves that stream from a second thread, one entry at a time. Kernels release the GIL,
so routes are answered meanwhile, however long an entry takes.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError
from redis.client import Pipeline

from cflat.queries.engine import Engine
from cflat_schemas import MatrixRequest, Reply
from cflat_services import service
from cflat_services.answering import version_of
from cflat_services.bus import WORKERS, Bus
from cflat_services.inbox import Inbox, Letter, execute_all
from cflat_services.matrix_parts import SharedMatrices
from cflat_services.messages import parse_question, to_json
from cflat_services.presence import is_running
from cflat_services.questions import answer_questions
from cflat_services.situation import Situation

ABANDONED_MS = 10_000
KEEP_S = 2.0
# How long a thread may keep the GIL from another. A route needs it several times over.
SWITCH_S = 0.0005
LEAVE_S = 3.0  # how long a worker that is stopping waits for the entry in hand

# Deleting comes first, so that this runs in a Redis that is out of memory.
_PASS_ON = f"""
redis.call('XACK', KEYS[1], '{WORKERS}', ARGV[1])
if redis.call('XDEL', KEYS[1], ARGV[1]) == 1 then
    redis.call('XADD', KEYS[2], '*', 'body', ARGV[2], 'reply_to', ARGV[3])
end
"""


class SlowLane:
    def __init__(self, bus: Bus, now: Situation, reader: str) -> None:
        self._bus, self._now = bus, now
        self._inbox = Inbox(bus, bus.keys.slow_requests, WORKERS, reader)
        self._matrices = SharedMatrices(bus, self._inbox)
        self._in_hand: Letter | None = None
        self._is_in_background = False

    def pass_on(self, pipe: Pipeline, letter: Letter) -> None:
        """Queue the command that moves a request here."""
        keys = self._bus.keys.requests, self._bus.keys.slow_requests
        pipe.eval(_PASS_ON, len(keys), *keys, letter.entry, letter.body, letter.reply_to or b"")

    def join(self) -> None:
        self._inbox.join()
        self._inbox.forget_readers(lambda name: not is_running(self._bus, name))

    @contextmanager
    def in_background(self, stop: threading.Event) -> Iterator[None]:
        def serve() -> None:
            service.keep_stepping(lambda: self.step(service.BLOCK_MS), self.join, stop)
            self._inbox.leave()

        def keep() -> None:
            while not stop.wait(KEEP_S):
                if letter := self._in_hand:
                    with suppress(RedisError):
                        self._inbox.keep(letter)

        self.join()
        self._is_in_background = True
        sys.setswitchinterval(min(SWITCH_S, sys.getswitchinterval()))
        threads = [threading.Thread(target=each, daemon=True) for each in (serve, keep)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._is_in_background = False
            threads[0].join(LEAVE_S)

    def serve_unless_in_background(self) -> None:
        """For a worker that is stepped rather than run."""
        while not self._is_in_background and self.step(None):
            pass

    def step(self, block_ms: int | None) -> bool:
        """Serve one entry. Return whether there was one."""
        head_key = self._bus.keys.traffic_head
        if letters := self._inbox.abandoned(1, ABANDONED_MS):
            head = self._bus.redis.get(head_key)
        else:
            letters, head = self._inbox.read_new(1, block_ms, then_get=head_key)
        for letter in letters:
            pipe, self._in_hand = self._bus.redis.pipeline(transaction=False), letter
            try:
                self._serve(pipe, letter, *self._now.catch_up(head))
                execute_all(pipe)
            finally:
                self._in_hand = None
        return bool(letters)

    def _serve(self, pipe: Pipeline, letter: Letter, engine: Engine, traffic: int) -> None:
        if letter.part:
            self._matrices.go_on(pipe, letter, engine, version_of(engine, traffic))
            return
        message = parse_question(letter.body)
        if isinstance(message, MatrixRequest) and self._matrices.share(
            pipe, letter, engine, message
        ):
            return
        (reply,) = (
            [message]
            if isinstance(message, Reply)
            else answer_questions(engine, [message], traffic)
        )
        self._inbox.finish(pipe, [(letter, to_json(reply))])
