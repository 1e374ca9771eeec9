"""Disruptions and watched trips go over to another map of the same town.

The second gives every letter, and so every id, to another node. It has a new street across the
middle block, a bend in the southern road, and no road down the east side.
"""

import json
import threading
import time

import pytest

from cflat.building.importing import import_roads
from cflat.errors import StoreError
from cflat.importers import read_network
from cflat.incidents import carry
from cflat.incidents.carry import NO_ROAD
from cflat.store.store import Store
from cflat_services.replica.listing import describe
from cflat_services.replica.live import TrafficReplica
from cflat_services.worker.service import Worker
from tests.support.consumer import Consumer
from tests.support.networks import make_store
from tests.support.osm import OsmMap, letters, node_id
from tests.support.system import eventually
from tests.support.watcher import Watcher

OLD = OsmMap(
    """
    A-------B---I---C-------D
    |       |       |       |
    |       |       |       |
    |       |       |       |
    E-------F-------G-------H
    """,
    "AB BIC CD EF FG GH AE BF CG DH",
)
NEW = OsmMap(
    """
    H-------G-X-----F-------E
    |       | |     |
    |       | |     |
    |       | |     |
    D       C-Y-----B-------A
        Z
    """,
    "DZC GX HG XF FE CYB BA HD GC FB XY",
)


def at(*cell):
    return dict(zip(("lat", "lon"), OLD.point(*cell), strict=True))


def nodes(names):
    return {"nodes": list(map(node_id, names))}


@pytest.fixture
def town(tmp_path, watching, monkeypatch):
    def publish(osm_map):
        import_roads(store, read_network(osm_map.write(tmp_path / "map.osm")), "map", "UTC")

    def report(where, effect=None, **fields):
        town.report({"id": "d", "where": where, "effect": effect or {"type": "closed"}, **fields})

    monkeypatch.setattr("cflat_services.replica.replica.SWITCH_S", 180)
    monkeypatch.setattr("cflat_services.consumer.service.SLICE_S", 60)
    monkeypatch.setattr("cflat_services.worker.service.BLOCK_MS", 1)
    store = make_store(tmp_path / "store", read_network(OLD.write(tmp_path / "map.osm")), None)
    town = watching(store, node_id)
    town.publish, town.disrupt = publish, report
    return town


def obeyed(worker):
    """Return the segments that a worker's traffic has, as it is after a step."""
    worker.step()
    engine = worker._replica.engine
    overlay = engine.traffic.overlay
    arcs = [*overlay.events["arc"][1:-1], *overlay.live.first.nonzero()[0]]
    return set(map(letters, engine.network.segments(arcs))) if arcs else set()


def listed(town):
    replica = TrafficReplica(town.bus)
    replica.catch_up(town.redis.get("cflat:traffic:head"))
    return describe(replica.in_force.values(), town.worker._replica.engine.network.zones, 0)[0]


@pytest.mark.parametrize(
    ("where", "segments"),
    [
        (nodes("AB"), "HG"),
        (nodes("BIC"), "GX XF"),
        (nodes("IC"), "XF"),
        (nodes("EF"), "DZ ZC"),
        (nodes("CDH"), "FE"),
        (nodes("DH"), ""),
        ({"osm_way": OLD.way_id("BIC")}, "GX XG XF FX"),
        ({"osm_way": OLD.way_id("CD")}, "FE EF"),
        ({"line": [at(16, 4), at(8, 4)]}, "BY YC"),
        ({"point": at(20, 4), "heading_deg": 90}, "BA"),
        ({"polygon": [at(7, 1), at(11, 1), at(11, 3), at(7, 3)]}, "GC CG XY YX"),
    ],
)
def test_a_closure_holds_on_either_map_whoever_moves_first(town, where, segments):
    town.disrupt(where)
    staying, before, facts = town.worker, obeyed(town.worker), listed(town)
    town.publish(NEW)
    assert obeyed(town.start(Worker)) == set(segments.split())  # the consumer is still on the old
    town.consumer.step()
    assert obeyed(town.start(Worker)) == set(segments.split())
    assert obeyed(staying) == before
    (moved,) = listed(town)
    assert moved["segments"] == len(segments.split())
    assert (NO_ROAD in moved["warnings"]) == (not segments)

    town.publish(OLD)
    town.consumer.step()
    assert listed(town) == facts


def test_a_worker_on_the_old_map_obeys_what_is_reported_on_the_new(town):
    town.publish(NEW)
    town.disrupt(nodes("XF"))
    assert obeyed(town.worker) == {"BI", "IC"}


def test_a_worker_answers_on_the_old_map_until_its_traffic_is_on_the_new(town, monkeypatch):
    may_go_on = threading.Event()
    monkeypatch.setattr("cflat_services.replica.replica.SWITCH_S", 0)
    monkeypatch.setattr(
        carry, "carried", lambda *given, usual=carry.carried: may_go_on.wait() and usual(*given)
    )
    town.disrupt(nodes("AB"))
    town.publish(NEW)
    town.worker.follower.refresh()
    assert obeyed(town.worker) == {"AB"}
    may_go_on.set()
    eventually(lambda: obeyed(town.worker) == {"HG"})


def test_a_closure_does_not_wait_for_speeds_to_be_carried(town, monkeypatch):
    may_go_on = threading.Event()
    monkeypatch.setattr("cflat_services.consumer.service.SLICE_S", 0.001)
    monkeypatch.setattr(
        "cflat_services.consumer.service.carried",
        lambda *given: may_go_on.wait(30) and carry.carried(*given),
    )
    town.report({"speeds": [[*nodes("AB")["nodes"], 20]]})
    town.publish(NEW)
    town.consumer.step()
    town.disrupt(nodes("XF"))

    def maps():
        town.consumer.step()
        return {each.map for each in town.consumer._publisher.state.records.values()}

    assert len(maps()) == 2
    may_go_on.set()
    eventually(lambda: len(maps()) == 1)
    assert obeyed(town.start(Worker)) == {"HG", "XF"}


def test_a_closure_without_a_road_is_logged_saved_and_can_be_lifted(town, caplog):
    town.disrupt(nodes("DH"))
    town.publish(NEW)
    town.consumer.step()
    assert f"disruption 'd' of 'manual': {NO_ROAD}" in caplog.text
    town.redis.flushall()
    town.publish(OLD)
    town.consumer = town.start(Consumer)
    town.consumer.step()
    assert obeyed(town.start(Worker)) == {"DH"}
    town.publish(NEW)
    town.consumer.step()
    town.lift("d")
    assert listed(town) == []


def test_a_delay_and_live_speeds_cost_the_same_on_the_new_map(town):
    def durations_s(*trips):
        return [town.ask(town.request(*trip, watch=False))["duration_s"] for trip in trips]

    usual_s = durations_s("BC", "AB")
    town.disrupt(nodes("BIC"), {"type": "delay", "seconds": 12})
    town.report({"speeds": [[*nodes("AB")["nodes"], 20], [*nodes("DH")["nodes"], 5]]})
    town.report({"id": "roadless", "speeds": [[*nodes("HD")["nodes"], 5]]})
    slow_s = durations_s("BC", "AB")
    assert slow_s == pytest.approx([usual_s[0] + 12, 36], rel=0.01)
    town.publish(NEW)
    assert durations_s("GF", "HG") == pytest.approx(slow_s, rel=0.01)
    town.consumer.step()
    town.worker = town.start(Worker)
    assert durations_s("GF", "HG") == pytest.approx(slow_s, rel=0.01)


def test_what_an_earlier_release_left_in_redis_is_carried_too(town):
    entry = {"source": "manual", "id": "d", "starts_s": 0, "ends_s": "Infinity"}
    entry |= {"segments": [nodes("AB")["nodes"]], "factor": "Infinity"}
    town.redis.hset("cflat:traffic:state", '["manual", "d"]', json.dumps(entry))
    town.redis.set("cflat:traffic:head", "0123abcd:7")
    town.consumer.step()
    town.publish(NEW)
    assert obeyed(town.start(Worker)) == {"HG"}


def test_what_the_consumer_fails_to_carry_is_kept_for_a_rollback(town, monkeypatch):
    town.disrupt(nodes("AB"))
    town.report({"speeds": [[*nodes("CD")["nodes"], 20]]})
    town.publish(NEW)
    with monkeypatch.context() as patch:
        patch.setattr("cflat_services.consumer.service.carried", None)
        town.consumer.step()
    assert listed(town)[0]["warnings"] == (NO_ROAD,)
    assert obeyed(town.start(Worker)) == set()
    town.publish(OLD)
    town.consumer.step()
    assert obeyed(town.start(Worker)) == {"AB", "CD"}


def test_a_watched_trip_keeps_its_places_when_their_ids_change(town):
    town.watch("A", "G", depart_at="2027-01-04T08:30:00Z")
    town.publish(NEW)
    (update,) = town.updates()
    assert letters(update["nodes"])[0] + letters(update["nodes"])[-1] == "HB"
    town.publish(OLD)
    (update,) = town.updates()
    assert letters(update["nodes"])[0] + letters(update["nodes"])[-1] == "AG"


def test_a_trip_waits_for_its_old_map_which_is_pinned_meanwhile(town, monkeypatch):
    def away(*_):
        raise StoreError("the store is away")

    pins = []
    monkeypatch.setattr(Store, "pin", lambda _, name, blobs, for_s: pins.append(set(blobs)))
    town.watch("A", "G", depart_at="2027-01-04T08:30:00Z")
    old = set(town.store.current().network_blobs)
    town.publish(NEW)
    new = set(town.store.current().network_blobs)
    town.watcher = town.start(Watcher)
    with monkeypatch.context() as patch:
        patch.setattr(town.watcher, "_opened", away)
        assert town.updates() == []
    monkeypatch.setattr(time, "monotonic", lambda usual=time.monotonic: usual() + 60)
    assert [update["status"] for update in town.updates()] == ["ok"]
    assert pins == [old, old | new, new]
