import time

import pytest

from cflat.building.build import begin
from cflat.building.plan import plan_build
from cflat.errors import InputError
from cflat_services.cli import build_progress
from cflat_services.cli.build_progress import BuildDisplay
from cflat_services.cli.building import build_store
from tests.support.networks import make_store, random_roads


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr("cflat_services.cli.building.unwind_on_sigterm", lambda: None)
    return make_store(tmp_path, random_roads(0))


def test_the_log_tells_what_a_build_is_waiting_for(store, monkeypatch):
    plan, lines = plan_build(store, "R2"), []
    monkeypatch.setattr(build_progress, "REPORT_S", 0.001)
    monkeypatch.setattr(build_progress, "say", lines.append)

    def next_line():
        count = len(lines)
        while len(lines) < count + 2:  # the first may have been on its way
            time.sleep(0.001)
        return lines[-1]

    with BuildDisplay(plan) as display:
        assert next_line() == "choosing the landmarks"
        display.begin(progress := begin(store, plan))
        for _ in range(3):
            display.advance()
        progress.add(0, None)
        assert next_line() == "summarized 2 of 2 landmarks; the hierarchies are not done yet"
        progress.add(-1, None)
        assert next_line() == "checking the parts, and publishing"


def test_a_build_that_cannot_fit_is_refused_before_its_trial(store, monkeypatch):
    monkeypatch.setenv("CFLAT_BUILD_MEMORY_MB", "100")
    monkeypatch.setattr("cflat.building.plan.plan_build", lambda *_: pytest.fail("planned"))
    with pytest.raises(InputError, match=r"at least 120 MB.*there are 100 MB.*BUILD_MEMORY_MB"):
        build_store(store)


def test_a_small_map_is_built_in_a_container_of_256_mib(store, monkeypatch):
    monkeypatch.setattr("cflat.runtime.machine.memory_bytes", lambda: 256 << 20)
    assert len(build_store(store, "R2").landmarks) == 2


def test_a_close_call_is_built_on_one_thread_with_a_warning(store, monkeypatch, capsys):
    peak_bytes = plan_build(store, "R2", threads=1).peak_bytes
    monkeypatch.setenv("CFLAT_BUILD_MEMORY_MB", str((peak_bytes - 10) / 1e6))
    assert build_store(store, "R2", threads=2).build_cost.threads == 1
    assert "so it may run out" in capsys.readouterr().err
