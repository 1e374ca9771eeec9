import bz2
import re
import time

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

    def run_import(*vehicles, network=path, **options):
        with import_progress.import_progress() as watch:
            sources = Sources.of(network, profiles=vehicles, **options)
            import_network(Store(tmp_path / "store"), sources, watch=watch)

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
    monkeypatch.setattr(machine, "memory_bytes", lambda: 192 << 20)
    run()
    assert "so it may run out" in capsys.readouterr().err


def test_each_vehicle_counts(run, monkeypatch):
    monkeypatch.setattr(estimate, "BYTES_PER_FURTHER_VEHICLE", {"arcs": 1e9 / 4})
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", "1500")
    run("car", "van")
    with pytest.raises(InputError, match="or fewer vehicles"):
        run("car", "van", "truck")


def test_a_log_gets_the_estimate_and_then_plain_lines(run, monkeypatch, capsys):
    monkeypatch.setattr(import_progress, "REPORT_S", -1)
    monkeypatch.setattr(import_progress, "TICK_S", 3600)
    run("car", "truck")
    first, *lines = capsys.readouterr().err.splitlines()
    assert re.fullmatch(r"the import takes about 1 s and \d+\.\d MB of memory", first)
    shares, steps = zip(*(line.split("% done; ") for line in lines), strict=True)
    assert list(dict.fromkeys(steps)) == [step.value for step in Step if step != Step.GENERATE]
    assert [step for step in Step if steps.count(step.value) == 2] == [*estimate.FOR_EACH_VEHICLE]
    assert sorted(shares, key=int) == list(shares)
    assert int(shares[0]) == 0 < int(shares[-1]) <= 100


def test_a_log_hears_of_a_step_while_it_lasts(monkeypatch):
    monkeypatch.setattr(import_progress, "REPORT_S", -1)
    monkeypatch.setattr(import_progress, "TICK_S", 0.001)
    monkeypatch.setattr(import_progress, "say", (lines := []).append)
    with import_progress.import_progress() as watch:
        watch(estimate.Estimate(1, 2, {Step.WAYS: 0.01, Step.MAP: 0.03}))(Step.WAYS)
        give_up_s = time.monotonic() + 30
        while lines[-1:] != ["25% done; reading roads"]:
            assert time.monotonic() < give_up_s


def test_a_terminal_gets_a_bar(run, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    run()
    shown = capsys.readouterr().err
    assert "\x1b[" in shown
    assert Step.TURNS.value in shown


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("edges.csv", "from,to,seconds", "1,2,5"),
        ("roads.tpgr", "3 90000 90000 864000", "1 2 1 0 5"),
    ],
)
@pytest.mark.parametrize(("limit_mb", "cause"), [(50, "its import"), (1, "even reading it")])
def test_a_network_of_any_format_is_refused_before_it_is_parsed(
    run, monkeypatch, tmp_path, name, header, row, limit_mb, cause
):
    """It would be refused for its parallel arcs, but only later."""
    (network := tmp_path / name).write_text("\n".join([header, *[row] * 90_000, ""]))
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", str(limit_mb))
    with pytest.raises(InputError, match=f"{name}: {cause} would take"):
        run(network=network)


@pytest.mark.parametrize(("microseconds", "is_told"), [(1, False), (2e6, True)])
def test_a_table_gets_an_estimate_unless_it_is_done_at_once(
    run, monkeypatch, capsys, tmp_path, microseconds, is_told
):
    monkeypatch.setitem(estimate.TEXT.microseconds, Step.MAP, {"arcs": microseconds})
    (edges := tmp_path / "edges.csv").write_text("from,to,seconds\n1,2,5\n")
    run(network=edges)
    assert ("takes about 2 s" in capsys.readouterr().err) == is_told


def test_a_packed_map_is_refused_before_it_fills_the_memory(run, monkeypatch, tmp_path):
    (network := tmp_path / "map.osm.bz2").write_bytes(bz2.compress(b"<osm>" + b" " * 10**6))
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", "2")
    with pytest.raises(InputError, match="even reading it would take"):
        run(network=network)


def test_speeds_are_refused_for_their_rows_on_the_map_alone(run, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(estimate, "BYTES_FOR_SPEEDS", {"readings": 1e9})
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", "1500")
    (speeds := tmp_path / "speeds.csv").write_text("way,speed_kmh\n1,30\n998,30\n999,30\n")
    run(speeds=[str(speeds)])
    assert "up to 3.0 GB more for the speeds\nnote: the memory" in capsys.readouterr().err
    speeds.write_text("way,speed_kmh\n1,30\n2,30\n")
    with pytest.raises(InputError, match=r"speeds\.csv: with its first 2 rows on the map"):
        run(speeds=[str(speeds)])
