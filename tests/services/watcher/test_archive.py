"""Watched trips come back from the store when Redis and the watcher are both lost."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from cflat.store.store import Store
from cflat_services.replica.snapshots import SnapshotStore
from cflat_services.worker.service import Worker
from tests.services.consumer.test_recovery import back_up, fail
from tests.support.consumer import Consumer
from tests.support.osm import letters, node_id
from tests.support.system import send
from tests.support.watcher import Watcher

HERE = Path(__file__).parent


def restart(town, backup=()):
    """Every process is new, and Redis is empty or has older data."""
    town.redis.flushall()
    for key in backup:
        town.redis.restore(key, 0, backup[key])
    town.worker, town.consumer, town.watcher = map(town.start, (Worker, Consumer, Watcher))


def durations_s(town):
    return {update["id"]: update["duration_s"] for update in town.updates()}


def private_files(town):
    return [path for path in (town.store.root / "notes/private").rglob("*") if path.is_file()]


@pytest.mark.parametrize("older_data", [False, True])
def test_trips_go_on_as_they_last_were_and_ended_ones_stay_ended(town, older_data):
    for name in ("same", "cancelled", "moved"):
        town.watch("A", "D", id=name)
    town.watch("A", "B", id="arrived")
    town.ask(town.request("A", "D", id="cancelled too"))  # before it is ever saved
    backup = back_up(town) if older_data else {}
    town.ask({"id": "cancelled too", "cancel": True})
    town.watch("A", "D", id="later")
    town.watch("A", "D", id="moved", depart_at="2027-01-04T08:30:00Z")
    town.ask({"id": "cancelled", "cancel": True})
    assert town.updates() == []

    town.set_clock("08:01")
    restart(town, backup)
    assert (town.updates(), town.watcher.facts()["trips"]) == ([], 3)
    town.close("CD", starts="08:01", ends="08:10")
    assert durations_s(town) == {"same": 600, "later": 600}
    town.close("BC", starts="08:20")
    assert durations_s(town) == {"moved": 220}


def test_a_request_that_older_data_brings_up_again_does_not_undo_its_cancellation(town):
    send(town.redis, "requests", town.request("A", "D"))
    backup = back_up(town)
    town.worker.step()
    town.ask({"id": "trip", "cancel": True})
    town.updates()
    restart(town, backup)
    town.updates()
    town.worker.step()
    assert [reply["error"]["code"] for reply in town.updates()] == ["superseded"]
    assert town.watcher.facts()["trips"] == 0


def test_what_an_app_says_before_the_trips_are_back_stands(town):
    for name in ("same", "cancelled", "moved"):
        town.watch("A", "D", id=name)
    restart(town)
    town.ask({"id": "cancelled", "cancel": True})
    town.ask(town.request("B", "D", id="moved"))
    town.close("BC")
    assert durations_s(town) == {"same": 220, "moved": 160}
    town.watcher.step()
    restart(town)
    assert (town.updates(), town.watcher.facts()["trips"]) == ([], 2)


@pytest.mark.parametrize("was_read", [False, True])
def test_an_update_comes_again_only_if_it_was_unread(town, was_read):
    town.watch("A", "D")
    town.close("BC")
    town.watcher.step()
    if was_read:
        assert durations_s(town) == {"trip": 220}
        town.watcher.step()
    restart(town)
    assert durations_s(town) == ({} if was_read else {"trip": 220})
    town.lift("BC")
    assert durations_s(town) == {"trip": 180}


def test_trips_are_watched_while_the_store_is_away_and_saved_once_it_is_back(town, monkeypatch):
    town.watch("A", "D", id="before")
    restart(town)
    with monkeypatch.context() as patch:
        fail(patch, "read_note", "write_note")
        town.watch("A", "D", id="meanwhile")
        town.close("BC")
        assert durations_s(town) == {"meanwhile": 220}
        assert "not saved" in town.watcher.facts()["fault"]
    assert (durations_s(town), town.watcher.facts()["fault"]) == ({"before": 220}, None)
    town.consumer.step()
    town.updates()
    restart(town)
    town.lift("BC")
    assert durations_s(town) == {"before": 180, "meanwhile": 180}


@pytest.mark.parametrize("harm", ["damaged", "older"])
def test_a_store_that_is_behind_redis_is_written_afresh(town, harm):
    town.watch("A", "D", id="cancelled")
    (path,) = private_files(town)
    older = path.read_bytes()
    town.watch("A", "D", id="kept")
    town.ask({"id": "cancelled", "cancel": True})
    town.updates()
    path.write_bytes(older if harm == "older" else b"rubbish")
    town.watcher = town.start(Watcher)
    town.updates()
    restart(town)
    town.close("BC")
    assert durations_s(town) == {"kept": 220}


def test_only_its_owner_can_read_the_trips_and_they_are_deleted_once_over(town, monkeypatch):
    monkeypatch.setattr("cflat_services.replica.segment_log.TAIL_BYTES", 500)
    town.watch("A", "D")
    paths = town.store.root / "notes/private", *private_files(town)
    assert [path.stat().st_mode & 0o077 for path in paths] == [0, 0, 0]
    town.set_clock("08:04")
    town.updates()
    (path,) = private_files(town)
    assert path.stat().st_size < 300


@pytest.mark.parametrize("notes", ["notes-1", "notes-2"])
def test_what_each_format_saved_comes_back(town, notes, monkeypatch):
    """BC is closed, EF was lifted at 07:59, and CD has a live speed of 5 km/h."""
    # A lifting is remembered for two days of the real clock, which the fixtures have outlived.
    monkeypatch.setattr("cflat_services.consumer.stamps.time", SimpleNamespace(time=lambda: 1.7e9))
    shutil.copytree(HERE / notes, town.store.root / "notes", dirs_exist_ok=True)
    shutil.copytree(HERE / "notes-2.blobs", town.store.root / "blobs", dirs_exist_ok=True)
    for _ in range(2):  # as it was saved, and as it is saved anew
        restart(town)
        town.consumer.step()
        town.close("EF", updated_at="2027-01-04T07:58:00Z")
        in_force = SnapshotStore(town.store, "cflat").read().state.in_force.values()
        assert sorted(each.id for each in in_force) == ["BC", "speeds"]
        reply = town.ask(town.request("A", "D", watch=False))
        assert ("".join(map(chr, reply["nodes"])), reply["duration_s"] > 220) == ("ABEFCD", True)
    town.lift("BC")
    updated = ["".join(map(chr, update["nodes"])) for update in town.updates()]
    assert updated == (["ABCD"] if notes == "notes-2" else [])


@pytest.mark.parametrize("is_saved_anew", [False, True])
def test_trips_that_numbered_copies_go_on_and_keep_a_begun_restriction(
    watching, tmp_path, is_saved_anew
):
    """The expected updates are those of the release that saved the trips.

    A---B---C---D---G    No turn leads from AB by BC into CE, and DF is slow.
            |   |   |    Two vehicles are on BC, one of which was rerouted there.
            E---F---H    One drives from G to A, and one leaves at 08:05.
    """
    town = watching(Store(shutil.copytree(HERE / "format-4", tmp_path / "store")), node_id)
    town.set_clock("08:00:16")
    town.consumer.step()
    assert (town.updates(), town.watcher.facts()["trips"]) == ([], 4)
    if is_saved_anew:
        restart(town)
    town.close("DG")
    told = {
        each["id"]: (letters(each["nodes"]), each["arrive_at"][11:19]) for each in town.updates()
    }
    assert told == {
        "rerouted": ("CDF", "08:01:10"),
        "begun": ("CDF", "08:01:10"),
        "later": ("ABCDFH", "08:06:20"),
    }


def test_tours_of_record_format_3_go_on(watching, tmp_path):
    """On the same map, DG is closed. That makes a tour, which stands at B, late at G.

    Another trip is to arrive at G by 08:30.
    """
    root = shutil.copytree(HERE / "format-4", tmp_path / "store", ignore=lambda *_: ["notes"])
    shutil.copytree(HERE / "notes-3", root / "notes")
    town = watching(Store(root), node_id)
    town.set_clock("08:00:30")
    town.consumer.step()
    assert (town.updates(), town.watcher.facts()["trips"]) == ([], 2)
    town.lift("DG")
    (tour,) = town.updates()
    arrivals = [(each["index"], each["arrive_at"][11:19], each["late_s"]) for each in tour["stops"]]
    assert arrivals == [(1, "08:01:40", 0), (2, "08:02:15", 0)]
    assert [each["description"] for each in tour["causes"]] == ["Burst main"]
    town.close("CD", starts="08:20", effect={"type": "delay", "seconds": 100})
    (trip,) = town.updates()
    assert (trip["id"], trip["arrive_at"][11:19]) == ("in time", "08:30:00")
