"""Tells a loop that is wedged from one that has much to do.

A loop beats once for each step, also for one that fails. Without a beat it still counts as alive
while the process computes, or waits for the store or a compiler, up to a far longer limit.
"""

import logging
import sys
import threading
import time
import traceback
from types import FrameType

log = logging.getLogger(__name__)

IDLE_LIMIT_S = 30.0  # for a step that only waits
LONGEST_STEP_S = 900.0
WORKING_SHARE = 0.05  # of a core; the threads of an idle process take far less
LONGEST_GAP_S = 2.0  # between two looks. A longer one means that the whole process was paused.
# These wait for other processes, and for the store.
SLOW_MODULES = "cflat.runtime.jit", "cflat.runtime.files", "cflat.store."


class Pulse:
    """It is alive until its first beat, however long loading takes."""

    def __init__(self) -> None:
        self.idle_limit_s, self.longest_step_s = IDLE_LIMIT_S, LONGEST_STEP_S
        self._beats = self._beats_seen = self._thread = 0
        self._looked_s, self._cpu_s = time.monotonic(), time.process_time()
        self._step_s = self._idle_s = 0.0
        self._is_wedged, self._lock = False, threading.Lock()

    def beat(self) -> None:
        self._beats += 1
        self._thread = threading.get_ident()

    def wedged_s(self) -> float:
        """Return for how long it has been wedged, or 0. This must be asked every second or so."""
        with self._lock:
            now_s, cpu_s = time.monotonic(), time.process_time()
            passed_s, self._looked_s = min(now_s - self._looked_s, LONGEST_GAP_S), now_s
            self._step_s += passed_s
            self._idle_s += passed_s
            if self._beats != self._beats_seen or not self._beats:
                self._beats_seen, self._step_s, self._idle_s, self._cpu_s = self._beats, 0, 0, cpu_s
            elif self._idle_s > self.idle_limit_s / 2 and self._has_worked(cpu_s - self._cpu_s):
                self._idle_s, self._cpu_s = 0, cpu_s
            longest_s = max(self.longest_step_s, self.idle_limit_s)
            over_s = max(self._idle_s - self.idle_limit_s, self._step_s - longest_s, 0)
            if over_s and not self._is_wedged:
                where = traceback.StackSummary.extract(self._frames(), limit=6)
                places = ", from ".join(f"{at.name} ({at.filename}:{at.lineno})" for at in where)
                log.error("wedged: a step has taken %.0f s, and is in %s", self._step_s, places)
            self._is_wedged = over_s > 0
            return over_s

    def _has_worked(self, cpu_s: float) -> bool:
        return cpu_s >= WORKING_SHARE * self._idle_s or any(
            frame.f_globals.get("__name__", "").startswith(SLOW_MODULES)
            for frame, _ in self._frames()
        )

    def _frames(self) -> list[tuple[FrameType, int]]:
        innermost = sys._current_frames().get(self._thread)
        return list(traceback.walk_stack(innermost)) if innermost else []
