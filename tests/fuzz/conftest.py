"""The rule for every input: a right result or our own error, in bounded time and memory.

FUZZ_SCALE multiplies the number of inputs, and FUZZ_SEED picks others.
"""

import logging
import os
import random
import resource
import signal
import sys
import traceback
import warnings
from contextlib import contextmanager, redirect_stderr
from functools import partial

import pytest

from cflat.errors import CflatError
from tests.fuzz.mutation import mutated

SCALE = float(os.environ.get("FUZZ_SCALE", 1))
SEED = os.environ.get("FUZZ_SEED", "0")
# A long run stretches inputs until a parser that takes quadratic time counts as hanging.
STRETCH_BYTES, HANG_CPU_S = (2_000, 30) if SCALE <= 1 else (60_000, 3)
RUNAWAY_BYTES = 2**29
MESSAGE_CHARACTERS = 10_000


class Hang(BaseException):
    """No handler of the product's catches this."""


@contextmanager
def bounded():
    """Count processor time, which a busy machine does not use up, and none for compiling."""

    def give_up(_, frame):
        if not any("/numba/" in each.f_code.co_filename for each, _ in traceback.walk_stack(frame)):
            raise Hang
        signal.setitimer(signal.ITIMER_PROF, HANG_CPU_S)

    before, handler = _peak_bytes(), signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, HANG_CPU_S)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        assert _peak_bytes() - before < RUNAWAY_BYTES, "memory ran away"


def _peak_bytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


@pytest.fixture
def in_bounds():
    with bounded():
        yield


@pytest.fixture
def fuzz(request, tmp_path):
    """Give `read` changed samples, and fail with the shortest input for each place that breaks."""
    chance = random.Random(f"{SEED} {request.node.name}")

    def run(read, samples, count, refusal=CflatError, mutate=None):
        samples = [each.encode() if isinstance(each, str) else each for each in samples]
        mutate = mutate or partial(mutated, stretch=STRETCH_BYTES)
        finds, outcomes = {}, set()
        for sample in samples:
            read(sample)
        for _ in range(round(count * SCALE)):
            data = mutate(chance, samples)
            try:
                with bounded():
                    outcomes.add(_is_accepted(read, data, refusal))
            except (Exception, Hang) as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [each for each in frames if "/cflat" in each.filename] or frames
                kind = f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}"
                if kind not in finds or len(repr(data)) < len(repr(finds[kind][0])):
                    finds[kind] = data, f"{error!s:.300}"
                if isinstance(error, Hang):  # more of these would take all day
                    break
        if finds:
            pytest.fail("\n".join(_reports(finds, tmp_path)), pytrace=False)
        assert True in outcomes, "no input got past the first check"

    logging.disable(logging.WARNING)
    with open(os.devnull, "w", errors="backslashreplace") as nowhere, redirect_stderr(nowhere):  # noqa: PTH123
        yield run
    logging.disable(logging.NOTSET)


def _is_accepted(read, data, refusal):
    try:
        read(data)
    except refusal as error:
        _check_refusal(error)
        return False
    return True


def _check_refusal(error):
    is_ours = traceback.extract_tb(error.__traceback__)[-1].line.startswith("raise")
    assert is_ours, f"{error!r} comes from Python, and is not in our words"
    assert len(str(error)) < MESSAGE_CHARACTERS, "a long message"
    assert "\n" not in str(error), error


def _reports(finds, folder):
    for number, (kind, (data, message)) in enumerate(finds.items()):
        path = folder / f"find-{number}"
        path.write_bytes(data if isinstance(data, bytes) else repr(data).encode())
        yield f"{kind}: {message}\n    {data!r:.400}\n    all of it is in {path}"
