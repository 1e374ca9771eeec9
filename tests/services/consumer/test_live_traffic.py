"""Overlapping, repeated and late messages, and live speeds, through the consumer and a worker."""

from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest

from cflat.metric import in_force
from cflat_services.replica.live import TrafficReplica, traffic_in
from cflat_services.replica.snapshots import SnapshotStore
from cflat_services.worker.service import Worker
from tests.support.reference import MONDAY_S, Reference
from tests.support.references import straight_reference
from tests.support.system import closure, send, trip


@pytest.fixture
def bridge(city):
    return list(city.bridges[0].nodes)


@pytest.fixture
def across_s(system, bridge):
    """Drive the bridge's first arc, on which a detour is never quicker than a few minutes."""

    def duration_s(time="07:50", worker=None):
        return system.ask(trip(*bridge[:2], time), worker)["duration_s"]

    return duration_s


def speeds(nodes, kmh, **fields):
    return {"speeds": [[*pair, kmh] for pair in pairwise(nodes)], **fields}


def stamp(time):
    return f"2027-01-04T{time}:00Z"


def test_speeds_by_openlr_count_as_those_by_nodes_and_take_turns(system, city, bridge, across_s):
    ends = [(city.roads.lat[node], city.roads.lon[node]) for node in (bridge[0], bridge[-1])]
    rows = [[straight_reference(*ends), 5], [straight_reference((1, 1), (1, 1.001)), 5], ["?", 5]]
    by_nodes, slow_s = system.report(speeds(bridge, 5)), across_s()
    system.report({"id": "speeds", "cleared": True})
    receipt = system.report({"openlr": rows})
    assert (receipt["arcs"], receipt["roads"]) == (by_nodes["arcs"], [city.bridges[0].name])
    assert across_s() == slow_s
    assert [each.split(",")[0] for each in receipt["warnings"]] == [
        "1 of 3 references fit no road",
        "1 of 3 references cannot be read",
    ]

    for _ in range(2):
        send(system.redis, "disruptions", {"openlr": rows[:1] * 2000})
    for left in 1, 0:
        system.consumer.step()
        assert system.redis.xlen("cflat:disruptions") == left


def test_live_speeds_are_lifted_by_their_own_message_marked_as_cleared(system, bridge, across_s):
    usual_s, message = across_s(), speeds(bridge, 2, id="probes", hold_s=900)
    system.report(message)
    assert system.report(message | {"cleared": True})["status"] == "lifted"
    assert across_s() == usual_s


def test_a_jam_now_leaves_tomorrow_as_it_was(system, city, bridge):
    tomorrow = trip(city.home, city.work) | {"depart_at": "2027-01-05T08:00:00Z"}
    usual_s = system.ask(tomorrow)["duration_s"]
    system.report(closure(bridge, effect={"type": "slowdown", "factor": 9}))
    system.report(speeds(bridge, 2))
    assert system.ask(trip(city.home, city.work))["duration_s"] > usual_s
    assert system.ask(tomorrow)["duration_s"] == usual_s


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_overlapping_disruptions_are_lifted_in_either_order(system, bridge, across_s, order):
    usual_s, delays_s = across_s(), {"a": 20, "b": 40}
    for name, seconds in delays_s.items():
        delay = {"type": "delay", "seconds": seconds}
        system.report(closure(bridge[:2], "07:00", id=name, effect=delay))
    assert across_s() == pytest.approx(usual_s + 40)
    system.report({"id": order[0], "cleared": True})
    assert across_s() == pytest.approx(usual_s + delays_s[order[1]])
    system.report({"id": order[1], "cleared": True})
    assert across_s() == usual_s


@pytest.mark.parametrize("last", ["update", "lifting"])
def test_late_and_repeated_messages_end_in_the_same_state(system, bridge, across_s, last):
    usual_s = across_s()
    first, second = (
        closure(bridge[:2], "07:00", effect={"type": "delay", "seconds": s}, updated_at=stamp(time))
        for s, time in ((10, "07:01"), (30, "07:03"))
    )
    lifting = {"cleared": True, "updated_at": stamp("07:03" if last == "lifting" else "07:02")}
    for number, messages in enumerate(permutations([first, second, lifting])):
        for message in (*messages, *messages):
            assert system.report(message | {"id": f"d{number}"})["status"] != "error"
        assert across_s() == pytest.approx(usual_s + 30 * (last == "update"))
        assert system.report(first | {"id": f"d{number}"})["status"] == "outdated"
        system.report({"id": f"d{number}", "cleared": True})


def test_a_live_speed_fades_and_expires_and_a_closure_keeps_its_window(
    system, city, bridge, across_s, monkeypatch
):
    usual_s = [across_s(time) for time in ("08:05", "08:10")]
    system.report(closure(city.bridges[1].nodes, "07:00", "09:00"))
    assert system.report(speeds(bridge, 10))["arcs"] == len(bridge) - 1
    assert across_s("07:50") == across_s("08:00") > across_s("08:05") > usual_s[0]
    assert across_s("08:10") == usual_s[1]
    monkeypatch.setenv("CFLAT_NOW", stamp("08:10"))
    system.consumer.step()
    assert system.redis.hkeys("cflat:traffic:state") == [b'["manual", "bridge"]']


def test_the_newest_speed_of_a_series_counts_however_they_arrive(system, bridge, across_s):
    old, new = speeds(bridge, 5, measured_at=stamp("07:45")), speeds(bridge[:2], 10)
    system.report(new)
    new_s, usual_rest_s = across_s(), system.ask(trip(*bridge[1:3], "07:50"))["duration_s"]
    assert system.report(old)["traffic"] == system.report(old)["traffic"] == 2
    assert across_s() == across_s(worker=system.start(Worker)) == new_s
    assert system.ask(trip(*bridge[1:3], "07:50"))["duration_s"] > usual_rest_s

    system.report(old | {"source": "another"})
    assert across_s() == pytest.approx(2 * new_s, abs=0.01)
    assert system.ask(trip(*bridge[:2], "07:50"))["disruptions"] == ["speeds", "speeds"]
    for source in ("manual", "another"):
        assert (
            system.report({"id": "speeds", "source": source, "cleared": True})["status"] == "lifted"
        )
    assert across_s() < new_s


def test_a_speed_that_has_ended_does_not_bring_back_an_older_one(
    system, bridge, across_s, monkeypatch
):
    usual_s = across_s("07:55")
    system.report(speeds(bridge, 5, hold_s=3600))
    system.report(speeds(bridge, 10, hold_s=60, fade_s=0))
    monkeypatch.setenv("CFLAT_NOW", stamp("07:55"))
    system.consumer.step()
    assert across_s("07:55") == across_s("07:55", system.start(Worker)) == usual_s


def test_a_measured_standstill_is_not_waited_out(system, city):
    roads = city.roads
    pairs = np.column_stack([roads.node_id[roads.tail], roads.node_id[roads.head]]).tolist()
    system.report({"id": "dot", "speeds": [[*pair, 0] for pair in pairs if pair[1] == city.work]})
    reply = system.ask(trip(city.home, city.work, "07:50"))
    assert (reply["status"], reply["disruptions"]) == ("no_route", ["dot"])


def test_speeds_that_match_nothing_are_counted_by_cause(system, bridge):
    rows = [[*bridge[:2], 5], [*bridge[:2], 7], [bridge[0], 10**12, 5], [bridge[0], bridge[2], 5]]
    receipt = system.report({"speeds": rows})
    assert (receipt["status"], receipt["arcs"]) == ("in_force", 1)
    assert receipt["warnings"] == [
        f"1 of 4 speeds name a node that is not in the network, like {bridge[0]} to {10**12}",
        f"1 of 4 speeds name nodes that are not adjacent, like {bridge[0]} to {bridge[2]}",
    ]
    replica = TrafficReplica(system.bus)
    replica.catch_up(b"any:1")
    assert [each.speeds_kmh.tolist() for each in replica.in_force.values()] == [[7]]
    assert "no speed matches a road" in system.report({"speeds": rows[2:]})["error"]["message"]
    assert "speeds.0.2" in system.report({"speeds": [[1, 2, -5]]})["error"]["message"]


def test_dense_speeds_give_the_routes_of_a_network_that_has_them(system, city):
    roads, random = city.roads, np.random.default_rng(0)
    pairs = np.column_stack([roads.node_id[roads.tail], roads.node_id[roads.head]])
    kmh = np.empty(len(pairs))
    for arcs in (np.arange(len(pairs)), *random.choice(len(pairs), (3, 2000), replace=False)):
        kmh[arcs] = random.integers(5, 60, len(arcs))
        rows = [[*pairs[arc].tolist(), kmh[arc]] for arc in arcs]
        system.report({"speeds": rows, "hold_s": 7200})
        system.worker.step()
    travel_s, shapes = roads.lengths_m() / kmh * 3.6, np.arange(len(kmh) + 1)
    reference = Reference(replace(roads, first_point=shapes, point_s=0 * kmh, travel_s=travel_s))
    best = reference.tree(city.home, MONDAY_S)
    late = system.start(Worker)
    for node in random.choice(list(best), 20).tolist():
        replies = [system.ask(trip(city.home, node), worker) for worker in (None, late)]
        assert replies[0] == replies[1]
        assert replies[0]["duration_s"] == pytest.approx(best[node], rel=1e-4)


def test_a_worker_looks_up_only_what_has_changed(system, city, bridge, across_s, monkeypatch):
    system.report(speeds(bridge, 10))
    system.report(closure(city.bridges[1].nodes, id="old"))
    across_s()
    looked_up, look_up = [], in_force.disruption_events
    monkeypatch.setattr(in_force.LiveLayer, "_speeds", None)
    monkeypatch.setattr(
        in_force, "disruption_events", lambda *a: looked_up.extend(a[1].values()) or look_up(*a)
    )
    system.report(closure(city.bridges[2].nodes, id="new"))
    across_s()
    assert [each.id for each in looked_up] == ["new"]


def test_a_worker_that_misses_a_batch_which_is_gone_again_catches_up(system, bridge, across_s):
    system.report(closure(bridge, "09:00", "10:00"))
    usual_s = across_s()
    system.report(speeds(bridge, 10))
    head = system.redis.get("cflat:traffic:head")
    send(system.redis, "disruptions", {"id": "speeds", "cleared": True}, reply_to=None)
    system.consumer.step()
    system.worker._replica.catch_up(head)
    assert system.worker.facts()["version"]["traffic"] == 3
    assert across_s() == usual_s


def kept_speeds(system):
    """Return how many speeds each batch has, which Redis, the store and the worker agree on."""
    system.worker.step()
    saved = SnapshotStore(system.store, "cflat").read().state
    states = traffic_in(system.bus), saved, system.worker._replica.traffic.state
    (sizes,) = {tuple(sorted(len(b.tails) for b in each.in_force.values())) for each in states}
    return sizes


def test_only_the_newest_speed_of_a_road_is_kept(system, city):
    roads, random = city.roads, np.random.default_rng(0)
    pairs = np.column_stack([roads.node_id[roads.tail], roads.node_id[roads.head]])[:800].tolist()
    for kmh in (10, 20, 30):
        system.report({"speeds": [[*pair, kmh] for pair in pairs]})
    assert kept_speeds(system) == (800,)
    system.report({"speeds": [[*pair, 40] for pair in pairs[:10]]})
    system.report({"source": "fleet", "speeds": [[*pair, 5] for pair in pairs[:400]]})
    assert kept_speeds(system) == (10, 400, 800)
    system.report({"speeds": [[*pair, 50] for pair in pairs[:300]]})
    assert kept_speeds(system) == (300, 400, 500)
    for _ in range(40):
        system.report({"speeds": [[*pairs[row], 60] for row in random.integers(800, size=60)]})
    assert 800 <= sum(kept_speeds(system)) - 400 <= 800 * 8 / 7


def test_a_batch_that_comes_again_changes_nothing_though_it_was_replaced(system, bridge, across_s):
    times = {5: "07:44", 10: "07:45", 20: "07:45"}
    messages = [speeds(bridge, kmh, measured_at=stamp(time)) for kmh, time in times.items()]
    version, last_s = [system.report(each)["traffic"] for each in messages][-1], across_s()
    assert [system.report(each)["traffic"] for each in messages] == [version] * 3
    assert across_s() == last_s


def test_a_worker_never_takes_a_batch_that_was_cut_for_a_later_one(system, bridge, across_s):
    system.report(closure(bridge, "09:00", "10:00"))
    usual_s = across_s()
    system.report(speeds(bridge, 10))
    head = system.redis.get("cflat:traffic:head")
    system.report(speeds(bridge[:2], 5))
    system.worker._replica.catch_up(head)
    assert system.worker.facts()["version"]["traffic"] == 3
    assert across_s() > usual_s


def test_a_standstill_ends_with_a_newer_speed_for_its_road_alone(system, city, bridge, across_s):
    others = speeds(city.bridges[1].nodes, 30)["speeds"] + speeds(bridge[1:], 30)["speeds"]
    others += speeds(city.bridges[2].nodes, 30)["speeds"] + speeds(bridge[::-1], 30)["speeds"]
    system.report({"speeds": [[*bridge[:2], 0], *others]})
    closed_s = across_s()
    system.report(speeds(bridge[:2], 30))
    assert len(others) + 1 in kept_speeds(system)
    assert across_s() == across_s(worker=system.start(Worker)) < closed_s
