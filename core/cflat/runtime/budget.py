"""Budgets of processor time, and the checkpoints at which long work can be paused or stopped.

Any loop whose length a request decides calls `checkpoint` in each round. A kernel runs to its end,
so the work between two checkpoints is at most a few searches of the whole network.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from numba.core import event

from cflat.errors import InputError

SETTING = "CFLAT_BUDGET_S"
BUDGET_S = 60.0


class OverBudgetError(InputError):
    """A request would take more time or memory than one may."""

    code = "too_large"


class _Thread(threading.local):
    checks: tuple[Callable[[], None], ...] = ()
    foreseen_s = 0.0
    compiling_s = 0.0
    compiling_depth = 0


_thread = _Thread()


class _Compiling(event.Listener):  # type: ignore[misc]
    """No request is to blame for being the first that needs a kernel."""

    def on_start(self, _: object) -> None:
        if _thread.compiling_depth == 0:
            _thread.compiling_s -= time.thread_time()
        _thread.compiling_depth += 1

    def on_end(self, _: object) -> None:
        _thread.compiling_depth -= 1
        if _thread.compiling_depth == 0:
            _thread.compiling_s += time.thread_time()


event.register("numba:compiler_lock", _Compiling())


def processor_s() -> float:
    """Read this thread's processor time, which a busy host doesn't lengthen as it does a wait."""
    return time.thread_time() - _thread.compiling_s


def budget_s() -> float:
    """Return the processor time that one request may take."""
    text = os.environ.get(SETTING) or str(BUDGET_S)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise InputError(f"{SETTING} is {text[:60]!r}; give seconds above 0, like 120")
    return seconds


def checkpoint() -> None:
    for check in _thread.checks:
        check()


def foresee(work_s: float) -> None:
    """Be a checkpoint before work that cannot be stopped. Limits count it as done."""
    _thread.foreseen_s = work_s
    try:
        checkpoint()
    finally:
        _thread.foreseen_s = 0.0


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Have this thread's checkpoints call a function, which may wait, or raise to stop the work."""
    outer = _thread.checks
    _thread.checks = (*outer, check)
    try:
        yield
    finally:
        _thread.checks = outer


def limited(limit_s: float, error: Callable[[], BaseException]) -> AbstractContextManager[None]:
    """Raise at the first checkpoint after so much processor time."""
    until_s = processor_s() + limit_s

    def check() -> None:
        if processor_s() + _thread.foreseen_s > until_s:
            raise error()

    return checking(check)


def budget(
    limit_s: float, what: str, remedy: str, spent_s: float = 0.0
) -> AbstractContextManager[None]:
    """Refuse work that takes longer. `spent_s` of the limit has gone elsewhere."""
    fault = f"{what} takes more than its budget of {limit_s:g} s of processor time; {remedy}"
    return limited(limit_s - spent_s, lambda: OverBudgetError(fault))
