"""Work that runs in turns. Each task has a thread, which waits at a checkpoint between turns."""

import threading
from collections.abc import Callable

from cflat.runtime.budget import checking, processor_s


class Cancelled(BaseException):
    """Unwinds a task. It is no `Exception`, so nothing takes it for a request's failure."""


class SlicedTask:
    """It runs only during `take_turn`."""

    def __init__(self, work: Callable[[], None]) -> None:
        self.is_done, self.spent_s = False, 0.0  # of processor time
        self._work, self._until_s, self._is_cancelled = work, 0.0, False
        self._failure: BaseException | None = None
        self._resumed, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        threading.Thread(target=self._run, name="slow request", daemon=True).start()

    def take_turn(self, turn_s: float) -> None:
        """Let it run to its end, or to the first checkpoint after so much processor time."""
        self._until_s = self.spent_s + turn_s
        self._resumed.release()
        self._paused.acquire()
        if failure := self._failure:
            self._failure = None  # its traceback holds all that the work held
            raise failure

    def cancel(self) -> None:
        if not self.is_done:
            self._is_cancelled = True
            self.take_turn(0.0)

    def _run(self) -> None:
        try:
            self._wait()
            with checking(self._check):
                self._work()
        except Cancelled:
            pass
        except BaseException as failure:
            self._failure = failure
        self.is_done, self.spent_s = True, processor_s()
        self._paused.release()

    def _check(self) -> None:
        self.spent_s = processor_s()
        if self.spent_s >= self._until_s:
            self._paused.release()
            self._wait()

    def _wait(self) -> None:
        self._resumed.acquire()
        if self._is_cancelled:
            raise Cancelled
