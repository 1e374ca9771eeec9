import json

import numpy as np
import pytest
from shapely import LineString, Point

from cflat_services.replies import routes
from cflat_services.transport.bus import connect
from cflat_services.worker.service import Worker
from tests.support.reference import MONDAY_S, Reference
from tests.support.system import closure, receive, send, trip


def test_a_reply(system, city):
    reply = system.ask(trip(city.home, city.work, id="r1", include=["nodes", "geometry"]))
    nodes, geometry = reply.pop("nodes"), reply.pop("geometry")
    duration_s = Reference(city.roads).drive_s(nodes, MONDAY_S + 8 * 3600)
    minutes, seconds = divmod(round(duration_s), 60)
    assert 1000 < reply.pop("distance_m") < 10_000
    assert reply == {
        "id": "r1",
        "status": "ok",
        "depart_at": "2027-01-04T08:00:00Z",
        "arrive_at": f"2027-01-04T08:{minutes:02}:{seconds:02}Z",
        "duration_s": pytest.approx(duration_s, abs=0.002),
        "wait_s": 0,
        "method": "cfca",
        "version": {"summaries": 2, "traffic": 0},
        "disruptions": [],
        "warnings": [],
    }
    assert geometry["coordinates"] == [[city.roads.lon[n], city.roads.lat[n]] for n in nodes]


def test_a_path_comes_only_when_asked_and_a_departure_defaults_to_now(system, city):
    reply = system.ask(trip(city.home, city.work, depart_at=None, mode="exact"))
    assert (reply["depart_at"], reply["method"]) == ("2027-01-04T07:50:00Z", "exact")
    assert "nodes" not in reply


@pytest.mark.parametrize(
    ("message", "code", "words"),
    [
        (b"", "bad_request", "Invalid JSON"),
        (b"\xff\xfe\x00", "bad_request", "Invalid JSON"),
        (b"[]", "bad_request", "object"),
        (b"[" * 50_000, "bad_request", "recursion"),
        ({"id": {"a": 1}}, "bad_request", "id: Input should be"),
        (trip(1, 2, depart="08:00"), "bad_request", "depart: unknown field"),
        (trip(1, 2, origin=5), "bad_request", 'origin: Input should be {"node"'),
        (trip(True, 2), "bad_request", "origin.node"),
        (trip(2**64, 2), "bad_request", "origin.node"),
        (trip(1, 2, origin={"lat": 91, "lon": 0}), "bad_request", "origin.lat"),
        (trip(1, 2, depart_at="noon"), "bad_request", "depart_at"),
        (trip(1, 2, depart_at="9999-12-31T23:59:59Z"), "bad_request", "out of range"),
        (trip(1, 2, depart_at=202701040800), "bad_request", "a time like"),
        (trip(1, 2, depart_at="202701040800"), "bad_request", "a time like"),
        (trip(1, 2, type="table"), "bad_request", "type: Input should be one of matrix, "),
        (trip(1, 2, type=["matrix"]), "bad_request", "type: Input should be one of matrix, "),
        ({"type": "nearest"}, "bad_request", "position: Field required"),
        ({"type": "nearest", "position": {"lat": 0, "lon": 0}}, "off_map", "km from the network"),
        (trip(1, 2, landmarks=0), "bad_request", "landmarks"),
        (trip(1, 2, max_wait_s=float("nan")), "bad_request", "max_wait_s"),
        (trip(1, 2**63), "unknown_node", str(2**63)),
        (trip(1, 2, origin={"lat": 0, "lon": 0}), "off_map", "km from the network"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_request_is_explained_and_its_batch_is_answered(system, message, code, words):
    for each in (trip(1, 2), message, trip(2, 1)):
        send(system.redis, "requests", each)
    system.worker.step()
    before, refused, after = (receive(system.redis) for _ in range(3))
    assert (before["status"], refused["status"], after["status"]) == ("ok", "error", "ok")
    assert refused["error"]["code"] == code
    assert words in refused["error"]["message"]


def test_only_a_request_with_many_stops_or_areas_may_be_long(system):
    def padded(message, size):
        return json.dumps(message).encode().ljust(size)

    via = trip(1, 2, id="long", via=[{"stop": {"node": 3}}])
    assert system.ask(padded(via, 70_000))["status"] == "ok"
    for body, limit in ((padded(trip(1, 2), 70_000), "65,536"), (padded(via, 2**22), "2,097,152")):
        assert f"limit is {limit}" in system.ask(body)["error"]["message"]


def test_the_nearest_segments_come_in_order_of_distance(system, city):
    roads = city.roads
    lat, lon = roads.lat[city.home] + 0.0003, roads.lon[city.home] + 0.0002
    east, north = (roads.lon - lon) * np.cos(np.radians(lat)), roads.lat - lat
    segments = {
        frozenset(roads.node_id[[*ends]].tolist()): LineString([(east[n], north[n]) for n in ends])
        for ends in zip(roads.tail, roads.head, strict=True)
    }
    away_m = {ends: line.distance(Point(0, 0)) * 111_195 for ends, line in segments.items()}

    request = {"type": "nearest", "position": {"lat": lat, "lon": lon}, "number": 40}
    points = system.ask(request)["points"]
    found_m = [each["distance_m"] for each in points]
    assert found_m == pytest.approx(sorted(away_m.values())[:40], abs=0.06)
    assert found_m == pytest.approx([away_m[frozenset(each["nodes"])] for each in points], abs=0.06)
    assert len({frozenset(each["nodes"]) for each in points}) == 40

    request["position"]["heading_deg"] = 0
    latitude = dict(zip(roads.node_id.tolist(), roads.lat, strict=True))
    for tail, head in (each["nodes"] for each in system.ask(request)["points"]):
        assert latitude[tail] < latitude[head]


def test_a_cut_off_request_is_refused_under_its_id(system):
    assert system.ask(json.dumps({"id": "r7"} | trip(1, 2)).encode()[:40])["id"] == "r7"


def test_a_fault_of_ours_costs_only_its_own_request(system, monkeypatch):
    describe = routes._describe
    monkeypatch.setattr(routes, "_describe", lambda *a: 1 / 0 if a[2].id == 1 else describe(*a))
    for number in range(3):
        send(system.redis, "requests", trip(1, 2, id=number, max_wait_s=60))
    system.worker.step()
    assert [receive(system.redis)["status"] for _ in range(3)] == ["ok", "error", "ok"]


def test_answered_requests_leave_nothing_behind_but_a_list_that_expires(system):
    send(system.redis, "requests", trip(1, 2))
    system.worker.step()
    assert system.redis.xlen("cflat:requests") == 0
    assert system.redis.xpending("cflat:requests", "workers")["pending"] == 0
    assert system.redis.ttl("cflat:replies:app") > 0


def test_a_request_that_cannot_be_replied_to_holds_nobody_up(system):
    system.redis.set("cflat:replies:taken", "not a list")
    send(system.redis, "requests", trip(1, 2), reply_to="taken")
    send(system.redis, "requests", trip(1, 2), reply_to=None)
    assert system.ask(trip(1, 2))["status"] == "ok"
    assert system.redis.xlen("cflat:requests") == 0
    ((_, letter),) = system.redis.xrange("cflat:dead-letters")
    assert b"reply_to" in letter[b"reason"]


def test_what_a_dead_worker_held_is_taken_over(system, monkeypatch):
    send(system.redis, "requests", trip(1, 2, id="held"))
    system.redis.xreadgroup("workers", "dead", {"cflat:requests": ">"})
    monkeypatch.setattr("cflat_services.worker.service.ABANDONED_MS", 0)
    system.worker.step()
    assert receive(system.redis)["id"] == "held"


def test_a_worker_that_is_late_or_far_behind_catches_up(system, city, monkeypatch):
    monkeypatch.setattr("cflat_services.consumer.publisher.CHANGES_KEPT", 1)
    system.report(closure(city.bridges[1].nodes, id="other"))
    usual = system.ask(trip(city.home, city.work))
    system.report(closure(city.bridges[0].nodes))
    system.report({"id": "other", "cleared": True})
    system.redis.xtrim("cflat:traffic:changes", 1, approximate=False)
    behind, late = (system.ask(trip(city.home, city.work), w) for w in (None, system.start(Worker)))
    assert behind == late
    assert behind["version"]["traffic"] == 3
    assert behind["duration_s"] > usual["duration_s"]


def test_a_closure_counts_for_the_rest_of_a_slow_batch(system, city, monkeypatch):
    monkeypatch.setattr("cflat_services.worker.service.TURN_S", 0)
    system.ask(trip(1, 2))
    answer = system.worker._answer

    def answer_while_a_bridge_closes(entries):
        answer(entries)
        send(system.redis, "disruptions", closure(city.bridges[0].nodes), reply_to=None)
        system.consumer.step()

    monkeypatch.setattr(system.worker, "_answer", answer_while_a_bridge_closes)
    for _ in range(3):
        send(system.redis, "requests", trip(city.home, city.work))
    system.worker.step()
    assert [receive(system.redis)["version"]["traffic"] for _ in range(3)] == [0, 1, 1]


@pytest.mark.parametrize(("slow_s", "versions"), [(1e9, [0, 1, 2, 3]), (0, [0, 1, 1, 1])])
def test_changes_that_are_slow_to_take_in_do_not_crowd_out_the_requests(
    system, city, monkeypatch, slow_s, versions
):
    for name, value in {"TURN_S": 0, "SLOW_CHANGE_S": slow_s, "TURN_PER_CHANGE": 1e9}.items():
        monkeypatch.setattr(f"cflat_services.worker.service.{name}", value)
    system.ask(trip(1, 2))
    answer, names = system.worker._answer, iter("abcd")

    def answer_while_reports_come(entries):
        answer(entries)
        report = closure(city.bridges[0].nodes) | {"id": next(names)}
        send(system.redis, "disruptions", report, reply_to=None)
        system.consumer.step()

    monkeypatch.setattr(system.worker, "_answer", answer_while_reports_come)
    for _ in versions:
        send(system.redis, "requests", trip(city.home, city.work))
    system.worker.step()
    assert [receive(system.redis)["version"]["traffic"] for _ in versions] == versions


def test_a_backlog_that_fills_redis_still_drains(real_redis, city_store):
    bus = connect(real_redis)
    worker = Worker(bus, city_store)
    worker.join()
    for _ in range(200):
        send(bus.redis, "requests", trip(1, 2))
    bus.redis.config_set("maxmemory", 1)
    for _ in range(4):
        worker.step()
    assert bus.redis.llen("cflat:replies:app") == 200


def test_a_worker_keeps_its_version_while_the_store_is_damaged(system):
    (system.store.root / "CURRENT").write_text("{")
    assert system.ask(trip(1, 2))["version"]["summaries"] == 2
    assert "damaged" in system.worker.facts()["fault"]


def test_a_list_whose_item_is_refused_is_not_also_called_too_short(system):
    request = {"type": "isochrone", "origin": {"node": 1}}
    refused, empty = (
        system.ask(request | {"durations_s": given})["error"]["message"] for given in ([1e9], [])
    )
    assert refused == "durations_s.0: Input should be less than or equal to 43200"
    assert "at least 1 item" in empty
