import re

import pytest

from cflat.building import estimate
from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.runtime import machine
from cflat.runtime.steps import Step
from cflat.store.store import Store
from cflat_services.cli import import_progress
from tests.support.osm import OsmMap


@pytest.fixture
def run(tmp_path):
    path = OsmMap("A---B---C", "AB BC").write(tmp_path / "town.osm")

    def run_import(*vehicles, network=path):
        with import_progress.import_progress() as watch:
            import_network(
                Store(tmp_path / "store"), Sources.of(network, profiles=vehicles), watch=watch
            )

    return run_import


def test_a_map_that_will_not_fit_is_refused_before_the_store_is_touched(run, monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 100_000_000)
    with pytest.raises(InputError, match=r"there are 100 MB.*raise CFLAT_IMPORT_MEMORY_MB"):
        run()
    assert not Store(tmp_path / "store").exists()
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", "4000")
    run()
    assert Store(tmp_path / "store").exists()


def test_a_map_that_may_just_fit_is_imported_with_a_note(run, monkeypatch, capsys):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 0.9 * estimate.START_BYTES)
    run()
    assert "so it may run out" in capsys.readouterr().err


def test_each_vehicle_counts(run, monkeypatch):
    monkeypatch.setattr(estimate, "BYTES_PER_FURTHER_VEHICLE", estimate.Cost(arcs=1e9 / 4))
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", "1500")
    run("car", "van")
    with pytest.raises(InputError, match="or fewer vehicles"):
        run("car", "van", "truck")


def test_a_log_gets_the_estimate_and_then_plain_lines(run, monkeypatch, capsys):
    monkeypatch.setattr(import_progress, "REPORT_S", -1)
    run("car", "truck")
    first, *lines = capsys.readouterr().err.splitlines()
    assert re.fullmatch(r"the import takes about 1 s and \d+\.\d MB of memory", first)
    shares, steps = zip(*(line.split("% done; ") for line in lines), strict=True)
    assert list(dict.fromkeys(steps)) == [step.value for step in Step]
    assert [step for step in Step if steps.count(step.value) == 2] == [*estimate.FOR_EACH_VEHICLE]
    assert sorted(shares, key=int) == list(shares)
    assert int(shares[0]) == 0 < int(shares[-1]) <= 100


def test_a_terminal_gets_a_bar_also_without_an_estimate(run, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    (edges := tmp_path / "edges.csv").write_text("from,to,seconds\n1,2,5\n")
    run(network=edges)
    shown = capsys.readouterr().err
    assert "\x1b[" in shown
    assert Step.TURNS.value in shown
    assert "takes about" not in shown
