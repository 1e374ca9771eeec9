import threading
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from cflat.runtime import jit
from cflat_services.monitoring import pulse as module
from cflat_services.monitoring.pulse import IDLE_LIMIT_S, LONGEST_STEP_S, Pulse


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0, cpu_s=0)
    clock.monotonic, clock.process_time = lambda: clock.now_s, lambda: clock.cpu_s
    monkeypatch.setattr(module, "time", clock)
    return clock


def seconds_alive(pulse, clock, share=0.01, most=2000):
    for second in range(most):
        clock.now_s, clock.cpu_s = clock.now_s + 1, clock.cpu_s + share
        if pulse.wedged_s():
            return second - 1
    return most


def test_loading_may_take_any_time(clock):
    assert seconds_alive(Pulse(), clock) == 2000


@pytest.mark.parametrize(("share", "limit_s"), [(0.01, IDLE_LIMIT_S), (0.3, LONGEST_STEP_S)])
def test_a_step_that_computes_has_longer_than_one_that_waits(clock, caplog, share, limit_s):
    (pulse := Pulse()).beat()
    assert seconds_alive(pulse, clock, share) == limit_s
    assert "seconds_alive" in caplog.text
    pulse.beat()
    assert not pulse.wedged_s()


def test_a_process_that_was_paused_is_not_wedged(clock):
    (pulse := Pulse()).beat()
    pulse.wedged_s()
    clock.now_s += 3600
    assert not pulse.wedged_s()


def test_waiting_for_a_compiler_is_not_wedged(clock):
    pulse, waits, done = Pulse(), threading.Event(), threading.Event()
    kernel = MagicMock(compile=lambda _: (pulse.beat(), waits.set(), done.wait()))
    jit._take_turns(kernel)
    threading.Thread(target=kernel.compile, args=[()], daemon=True).start()
    assert waits.wait(60)
    try:
        assert seconds_alive(pulse, clock) == LONGEST_STEP_S
    finally:
        done.set()
