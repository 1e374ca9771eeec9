"""No repeated `import`, `build` or `serve` changes what a store was given."""

import gzip
import json
import os
import shutil
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest

import cflat
from cflat.importers.osm.profile_files import profile_text
from cflat.store.store import POINTER, Store
from tests.support.osm import OsmMap, letters, node_id
from tests.support.stores import spoil

FORMATS = Path(__file__).parents[2] / "core" / "store"
NIGHT, RUSH = (datetime(2027, 1, 4, hour, tzinfo=UTC) for hour in (2, 7))
UNDER_THE_BRIDGE, ROUND_IT = "ABC", "ADEC"
PICTURE = """
    A---B---C---F
    |       |
    D-------E
"""
ROAD = "highway=primary, maxspeed=40"
WAYS = {"AB": f"{ROAD}, maxheight=3.5", "BC": ROAD, "AD": ROAD, "DE": ROAD, "EC": ROAD}
EDGES = "from,to,00:00,07:00,length_m\n1,2,30,90,100\n2,1,5,5,100\n"


@pytest.fixture
def do(run, tmp_path, monkeypatch):
    """Run commands that must succeed. `serve` ends where it would start the services."""

    def started(*_):
        raise SystemExit

    def do(*commands):
        for command in commands:
            result = run(*command.split())
            assert result.status == 0, result.err
        return result

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAT_STORE", "store")
    monkeypatch.setattr("cflat_services.cli.serve.listen_or_move", started)
    OsmMap(PICTURE, WAYS).write(Path("old.osm"))
    OsmMap(PICTURE, WAYS | {"CF": ROAD}).write(Path("new.osm"))
    Path("truck.toml").write_text(profile_text().replace("height_m = 1.7", "height_m = 4"))
    Path("slow.csv").write_text(f"{node_id('D')},{node_id('E')},30\n")
    Path("edges.csv").write_text(EDGES)
    Path("nodes.csv").write_text("id,lat,lon\n1,52.5,13.4\n2,52.5,13.401\n")
    return do


def route(origin, destination, at=NIGHT):
    return cflat.open("store").route(node_id(origin), node_id(destination), at)


def path():
    return letters(route("A", "C").nodes)


def current():
    return Store("store").current()


def forget_settings():
    """Leave them out, as format 3 did. `format-3` is a store that such a release wrote."""
    store = Store("store")
    manifests = [store.version(number + 1) for number in range(current().version)]
    for folder in ("versions", "notes"):
        shutil.rmtree(store.root / folder)
    (store.root / POINTER).unlink()
    for each in manifests:
        older = each.model_copy(update={"settings": None})
        Store("store").publish(lambda _, older=older: older)


@pytest.mark.parametrize("again", [["serve new.osm"], ["import new.osm", "build"]])
def test_a_new_map_keeps_the_profile_speeds_and_zone_though_their_files_are_gone(do, again):
    do("import old.osm --profile truck.toml --speeds modelled --speeds slow.csv --timezone UTC")
    do("build")
    rush_s = route("A", "D", RUSH).duration_s
    for name in ("truck.toml", "slow.csv"):
        Path(name).unlink()
    do("gc --keep 1 --grace 0", *again, "gc --keep 1 --grace 0", "import new.osm", "verify --all")
    assert (current().network.source, path()) == ("new.osm", ROUND_IT)
    assert route("D", "E").duration_s == pytest.approx(24, rel=0.01)
    assert route("A", "D", RUSH).duration_s == rush_s > route("A", "D").duration_s
    shown = {"profile": "truck.toml", "speed_sources": ["modelled", "slow.csv"], "timezone": "UTC"}
    for facts in do("status --json").json()[0], do("versions --json").json()[0][-1]:
        assert shown.items() <= facts.items()
    for text in do("status").out, do("versions").out:
        assert all(word in text for word in ("truck.toml", "modelled", "slow.csv", "UTC"))


def test_each_setting_is_changed_alone_and_its_default_has_a_name(do):
    do("import old.osm --profile truck.toml --speeds modelled", "import old.osm --speeds free-flow")
    assert (path(), route("A", "D", RUSH).duration_s) == (ROUND_IT, pytest.approx(5, rel=0.01))
    do("import old.osm --speeds slow.csv", "import old.osm --profile car")
    assert (path(), route("D", "E").duration_s) == (UNDER_THE_BRIDGE, pytest.approx(24, rel=0.01))


@pytest.mark.parametrize(
    ("option", "speeds"),
    [("", "modelled"), ("free-flow", "free_flow"), ("none", "free_flow"), ("slow.csv", "given")],
)
def test_a_map_has_modelled_traffic_unless_speeds_are_named(do, option, speeds):
    do(f"import old.osm {option and '--speeds'} {option}", "import new.osm")
    assert current().network.speeds == speeds


def test_the_same_import_again_publishes_nothing(do):
    do("import old.osm --profile truck.toml --speeds slow.csv", "build")
    before = current()
    do("import old.osm", "serve old.osm", "import old.osm --profile truck.toml")
    assert (current(), Store("store").staged()) == (before, None)


def test_a_profile_that_changes_nothing_yet_counts_for_the_next_map(do):
    OsmMap(PICTURE, WAYS | {"AB": ROAD}).write(Path("flat.osm"))
    do("import flat.osm", "build", "import flat.osm --profile truck.toml")
    assert [row["kind"] for row in do("versions --json").json()[0]] == ["import", "build", "import"]
    do("import new.osm --speeds free-flow", "build", "gc --grace 0", "rollback")
    do("import old.osm", "build")
    assert (path(), current().network.speeds) == (ROUND_IT, "modelled")


def test_a_staged_import_hands_its_settings_on_and_gc_spares_its_files(do):
    do("import old.osm", "build", "import old.osm --profile truck.toml")
    for blob in Path("store/blobs").iterdir():
        os.utime(blob, (0, 0))
    assert "profile truck.toml" in do("gc --grace 0", "status").out
    do("import new.osm", "build")
    assert path() == ROUND_IT


def test_speeds_from_a_pipe_are_kept_in_pieces(do, monkeypatch):
    monkeypatch.setattr("cflat.building.inputs.PIECE_BYTES", 16)
    os.mkfifo("pipe")
    content = gzip.compress(Path("slow.csv").read_bytes())
    threading.Thread(target=Path("pipe").write_bytes, args=[content], daemon=True).start()
    do("import old.osm --speeds pipe", "import new.osm")
    assert route("D", "E").duration_s == pytest.approx(24, rel=0.01)


def test_a_zone_that_nobody_named_follows_a_map_to_another_place(do):
    OsmMap(PICTURE, WAYS, corner=(40.75, -73.98)).write(Path("far.osm"))
    do("import old.osm", "import far.osm")
    assert current().network.timezone == "America/New_York"


def test_another_kind_of_network_keeps_its_own_settings_and_the_maps(do):
    do("import old.osm --profile truck.toml --speeds modelled --timezone UTC")
    do("import edges.csv --nodes nodes.csv", "import edges.csv --speeds free-flow")
    assert current().network.has_coordinates
    assert cflat.open("store").route(1, 2, RUSH).duration_s == 30
    do("import edges.csv --nodes none --speeds none")
    assert not current().network.has_coordinates
    assert cflat.open("store").route(1, 2, RUSH).duration_s == 90
    do("generate --nodes 3000", "import old.osm")
    assert path() == ROUND_IT


def test_a_kept_file_that_no_longer_fits_or_is_damaged_stops_the_import(do, run):
    do("import old.osm --speeds slow.csv")
    error = run("import", "edges.csv").err
    assert "the store's slow.csv: no row" in error
    assert "give --speeds" in error
    spoil(Store("store"), current().input_blobs[0])
    assert run("import", "new.osm").status == 2
    assert "--speeds" in run("verify").out
    do("import new.osm --speeds slow.csv", "verify")


def test_settings_outlast_a_lost_pointer(do):
    do("import old.osm --profile truck.toml")
    Path("store", POINTER).unlink()
    do("import new.osm")
    assert path() == ROUND_IT


def test_a_build_keeps_its_landmarks_epsilon_and_seed(do):
    do("import old.osm", "build --landmarks R2 --epsilon 0.25 --seed 7", "import new.osm", "build")
    built = current().summaries
    assert (built.name, built.epsilon, built.seed) == ("R2", 0.25, 7)
    do("build --landmarks auto --seed 0")
    built = current().summaries
    assert (built.name[:2], built.epsilon, built.seed) == ("PC", 0.25, 0)


@pytest.mark.parametrize(
    "since",
    [
        ["import new.osm", "build"],
        ["import new.osm --speeds slow.csv", "build", "gc --keep 1 --grace 0"],
        ["import new.osm"],
        ["import old.osm --profile truck.toml", "build"],
        ["build --landmarks R1"],
        ["serve new.osm", "gc --keep 1 --grace 0"],
    ],
)
def test_a_restart_undoes_nothing_that_was_done_since(do, since):
    first = "serve old.osm --profile car --speeds modelled --landmarks R2"
    do(first, *since)
    before = current(), Store("store").staged()
    for _ in range(2):
        assert "note: " in do(first).err
        assert (current(), Store("store").staged()) == before


@pytest.mark.parametrize("change", ["serve new.osm", "serve old.osm --speeds free-flow"])
def test_a_restart_does_not_undo_a_rollback(do, change):
    do("serve old.osm", change, "rollback", "gc --keep 1 --grace 0")
    before = current()
    assert "moved on" in do(change).err
    assert (current(), before.network.speeds, before.network.source) == (
        before,
        "modelled",
        "old.osm",
    )


def test_a_restart_keeps_the_settings_with_which_a_replaced_file_was_imported(do):
    do(first := "serve old.osm --profile car")
    shutil.copy("new.osm", "old.osm")
    do("import old.osm --profile truck.toml", "build")
    for _ in range(2):
        assert ("moved on" in do(first).err, path()) == (True, ROUND_IT)


def test_a_command_that_names_another_file_is_no_restart(do):
    do("serve old.osm --profile car", "import new.osm --profile truck.toml", "build")
    do("serve new.osm --profile car")
    assert path() == UNDER_THE_BRIDGE


def test_a_restart_reads_changed_speeds_unless_its_map_is_superseded(do):
    do(first := "serve old.osm --speeds slow.csv")
    Path("slow.csv").write_text(f"{node_id('D')},{node_id('E')},25\n")
    do(first)
    assert route("D", "E").duration_s == pytest.approx(28.8, rel=0.01)
    do("import new.osm", "build")
    before = current()
    for change in lambda file: file.write_text(""), Path.unlink:
        change(Path("slow.csv"))
        assert ("changed files" in do(first).err, current()) == (True, before)


def test_serve_without_a_network_says_what_it_ignores(do):
    assert "--timezone" in do("import old.osm", "serve --timezone Asia/Tokyo").err


def test_serve_takes_new_settings_and_a_new_file_and_import_goes_back(do, run):
    for profile, expected in [("truck.toml", ROUND_IT), ("car", UNDER_THE_BRIDGE)] * 2:
        do(f"serve old.osm --profile {profile}")
        assert path() == expected
    shutil.copy("old.osm", "first.osm")
    shutil.copy("new.osm", "old.osm")
    do("serve old.osm --profile car")
    assert current().network.nodes == 6
    refused = run("serve", "first.osm", "--profile", "truck.toml")
    assert (refused.status, "cflat import first.osm" in refused.err) == (2, True)
    do("import first.osm", "serve first.osm")
    assert (current().network.nodes, Store("store").staged()) == (5, None)


@pytest.mark.parametrize("again", ["import old.osm", "import new.osm", "serve new.osm"])
def test_an_older_stores_truck_must_be_named_once(do, run, again):
    do("import old.osm --profile truck.toml --speeds modelled --timezone Asia/Tokyo", "build")
    forget_settings()
    refused = run(*again.split())
    assert (refused.status, "--profile car" in refused.err) == (2, True)
    do(f"{again} --profile truck.toml", "import new.osm", "build")
    network = current().network
    assert (path(), network.speeds, network.timezone) == (ROUND_IT, "modelled", "Asia/Tokyo")


def test_a_restart_serves_an_older_store_as_it_is(do):
    do("serve old.osm --speeds modelled")
    forget_settings()
    built = current().base
    assert "--profile car" in do("serve old.osm").err
    assert current().base == built
    do("serve new.osm --profile car")
    assert (path(), current().network.speeds) == (UNDER_THE_BRIDGE, "modelled")


@pytest.mark.parametrize(
    ("network", "option"),
    [("old.osm", "--speeds slow.csv --profile car"), ("edges.csv", "--nodes nodes.csv")],
)
def test_an_older_stores_files_must_be_named_once(do, run, network, option):
    do(f"import {network} {option}")
    forget_settings()
    before = current().network
    assert f"{option.split()[0]} FILE" in run("import", network).err
    do(f"import {network} {option}", f"import {network}")
    assert current().network == before


def test_a_restart_after_an_upgrade_keeps_an_older_stores_newer_map(do):
    do("serve old.osm --profile truck.toml", "import new.osm", "build")
    forget_settings()
    assert "moved on" in do("serve old.osm --profile truck.toml").err
    assert current().network.source == "new.osm"


def test_an_older_stores_map_stays_superseded_once_its_versions_are_deleted(do):
    do(first := "serve old.osm --speeds modelled")
    forget_settings()
    do("import new.osm --profile car", "build", "gc --keep 1 --grace 0")
    assert ("moved on" in do(first).err, current().network.source) == (True, "new.osm")


def test_the_stored_formats_are_refused_or_keep_their_files(do, run):
    shutil.copytree(FORMATS / "format-3", "store")
    assert "no record of the profile" in run("import", "old.osm").err
    assert "not recorded" in do("status").out
    shutil.rmtree("store")
    shutil.copytree(FORMATS / "format-4", "store")
    do("import old.osm", "build")
    assert (path(), route("D", "E").duration_s) == (ROUND_IT, pytest.approx(40, rel=0.01))
    assert json.loads(do("status --json").out)["timezone"] == "Europe/Lisbon"


def test_a_bucket_keeps_them_too(do, s3_store, monkeypatch):
    monkeypatch.setenv("CFLAT_STORE", s3_store)
    do("serve old.osm --profile truck.toml", "import new.osm", "build", "serve old.osm")
    Store(s3_store).copy_to("store")
    assert (current().network.source, path()) == ("new.osm", ROUND_IT)
