"""Slow requests, and matrices in parts, on a real Redis with two workers."""

import json
import threading

import pytest

from cflat_client import Client
from cflat_schemas import MatrixRequest, Request
from cflat_services.replica.replica import Replica
from cflat_services.replies import questions, tables
from cflat_services.transport.bus import connect
from cflat_services.transport.messages import to_json
from cflat_services.worker.service import Worker
from tests.support.consumer import Consumer
from tests.support.system import closure, receive, send, trip

SLOW = "cflat:requests:slow"
TIMES = ["2027-01-04T08:00:00Z", "2027-01-04T03:00:00Z", "2027-01-04T17:00:00Z"]


class Pair:
    """Two workers whose slow lanes take turns, one entry at a time."""

    def __init__(self, url, store):
        self.bus, self.store = connect(url), store
        self.redis, self.consumer = self.bus.redis, Consumer(self.bus, store)
        self.workers = [Worker(self.bus, store) for _ in range(2)]
        for service in (self.consumer, *self.workers):
            service.join()
        self.lanes = [worker._slow_lane for worker in self.workers]
        for lane in self.lanes:
            lane.join()

    def send(self, request, steps=0):
        send(self.redis, "requests", request)
        self.workers[0].step()
        for step in range(steps):
            assert self.lanes[step % 2].step(None)

    def report(self, message):
        send(self.redis, "disruptions", message, reply_to=None)
        self.consumer.step()

    def finish(self):
        """Return how many entries that took."""
        steps = 0
        while self.lanes[steps % 2].step(None):
            steps += 1
        assert self.redis.xlen(SLOW) == self.redis.xpending(SLOW, "workers")["pending"] == 0
        assert self.redis.keys("cflat:matrix:*") == []
        return steps

    def whole(self, request):
        head = self.redis.get("cflat:traffic:head")
        engine, traffic = Replica(self.bus, self.store).catch_up(head)
        reply = tables.answer(
            engine, MatrixRequest(**request), questions.version_of(engine, traffic)
        )
        return json.loads(to_json(reply))


@pytest.fixture
def pair(real_redis, city_store, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    monkeypatch.setattr("cflat_services.worker.matrix_parts.LEAST_ROWS", 4)
    monkeypatch.setattr("cflat_services.worker.matrix_parts.PART_NODES", 0)
    monkeypatch.setattr("cflat_services.transport.inbox.SWEEP_S", 0)
    return Pair(real_redis, city_store)


def matrix(city, count, **fields):
    roads = city.roads
    stops = [
        {"lat": roads.lat[n] + 1e-4, "lon": roads.lon[n]}
        if n % 2
        else {"node": roads.node_id.item(n)}
        for n in range(5, 5 + 101 * count, 101)
    ]
    return {"type": "matrix", "id": "m", "origins": stops, **fields}


@pytest.mark.parametrize(
    ("origins", "fields", "parts"),
    [
        (14, {}, 4),
        (5, {"departures": TIMES, "destinations": [{"node": n} for n in (1, 2, 3)]}, 6),
        (2, {"departures": TIMES}, 2),
    ],
)
def test_a_matrix_in_parts_equals_the_whole(pair, city, origins, fields, parts):
    request = matrix(city, origins, **fields)
    pair.send(request)
    assert pair.finish() == 1 + parts + 1
    assert receive(pair.redis) == pair.whole(request)
    assert not pair.redis.exists("cflat:replies:app")


def test_a_warning_and_a_mistake_name_an_origin_by_its_place_in_the_whole(pair, city):
    tail, head = city.bridges[0].nodes[:2]
    pair.report(closure([tail, head], "07:00", None, both_directions=True))
    ends = [city.roads.node_id.tolist().index(each) for each in (tail, head)]
    request = matrix(city, 10)
    request["origins"][9] = {"lat": city.roads.lat[ends].mean(), "lon": city.roads.lon[ends].mean()}
    pair.send(request)
    pair.finish()
    warnings = receive(pair.redis)["warnings"]
    assert sorted(warnings) == sorted(pair.whole(request)["warnings"])
    assert any(each.startswith("origins.9 lies inside") for each in warnings)

    for stop in ({"node": -1}, {"lat": 0, "lon": 0}):
        request["origins"][9] = stop
        pair.send(request)
        assert pair.finish() == 1
        assert receive(pair.redis)["error"]["message"].startswith("origins.9: ")


def test_the_parts_skip_bad_stops_as_the_whole_does(pair, city):
    request = matrix(city, 10, skip_bad_stops=True)
    request["origins"][5], request["origins"][8:] = {"node": -1}, [{"lat": 0, "lon": 0}] * 2
    pair.send(request)
    assert pair.finish() > 2
    assert (reply := receive(pair.redis)) == pair.whole(request)
    assert [each["position"] for each in reply["bad_stops"]] == [5, 8, 9] * 2


def test_the_parts_say_what_names_were_taken_for_as_the_whole_does(pair, city):
    request = matrix(city, 10, skip_bad_stops=True)
    request["destinations"] = request["origins"][:2]
    names = "Mill Bridge", "Bridge", "Iron Bridge"
    request["origins"][1::4] = [{"place": name} for name in names]
    pair.send(request)
    assert pair.finish() > 2
    assert (reply := receive(pair.redis)) == pair.whole(request)
    assert list(reply["places"]) == ["Mill Bridge", "Iron Bridge"]
    assert reply["bad_stops"][0]["error"]["candidates"]


def test_all_parts_leave_at_one_time_and_the_reply_owns_up_to_new_traffic(pair, city, monkeypatch):
    request = matrix(city, 14)
    expected = pair.whole(request)
    pair.send(request, steps=2)
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T08:30:00Z")
    pair.report(closure(city.bridges[0].nodes, "22:00", "23:00"))
    pair.finish()
    reply = receive(pair.redis)
    assert "traffic changed" in reply["warnings"].pop()
    assert reply == expected


@pytest.mark.parametrize("steps", [0, 2, 5], ids=["sharing", "a part", "joining"])
def test_a_matrix_outlives_a_worker(pair, city, monkeypatch, steps):
    request = matrix(city, 14)
    pair.send(request, steps)
    assert pair.redis.xreadgroup("workers", "dead", {SLOW: ">"}, count=1)
    monkeypatch.setattr("cflat_services.worker.slow_lane.ABANDONED_MS", 0)
    pair.finish()
    assert receive(pair.redis) == pair.whole(request)
    assert not pair.redis.exists("cflat:replies:app")


def test_a_matrix_whose_parts_have_expired_is_refused(pair, city):
    pair.send(matrix(city, 14), steps=2)
    (key,) = pair.redis.keys("cflat:matrix:*")
    assert pair.redis.ttl(key) > 0
    pair.redis.delete(key)
    pair.finish()
    reply = receive(pair.redis)
    assert (reply["id"], reply["error"]["code"]) == ("m", "unavailable")


def test_a_small_question_does_not_wait_for_all_of_a_large_matrix(pair, city):
    pair.send(matrix(city, 26), steps=1)
    pair.send(matrix(city, 2, id="small"))
    pair.finish()
    assert [receive(pair.redis)["id"] for _ in range(2)] == ["small", "m"]


def test_routes_are_answered_while_a_slow_request_is(real_redis, city, city_store, monkeypatch):
    begun, released, stop = (threading.Event() for _ in range(3))
    answer = questions._answer

    def dawdle(*arguments):
        begun.set()
        released.wait()
        return answer(*arguments)

    monkeypatch.setattr(questions, "_answer", dawdle)
    bus, client = connect(real_redis), Client(real_redis, timeout_s=60)
    thread = threading.Thread(target=Worker(bus, city_store).run, args=(stop,))
    thread.start()
    try:
        send(bus.redis, "requests", matrix(city, 2))
        assert begun.wait(60)
        assert client.ask(Request(**trip(1, 2))).status == "ok"
        assert client.status().waiting == 1
        released.set()
        assert receive(bus.redis)["status"] == "ok"
    finally:
        released.set()
        stop.set()
        thread.join()


def test_a_batch_gets_the_queues_replies_to_every_type(system, city, run):
    stops = trip(city.home, city.work)
    requests = [
        stops | {"include": ["steps"], "via": [{"stop": {"node": 7}}]},
        stops,
        matrix(city, 3),
        {"type": "nearest", "position": matrix(city, 1)["origins"][0], "number": 2},
        stops | {"type": "departures", "depart_at": None, "latest": "2027-01-04T09:00:00Z"},
        {"type": "isochrone", "origin": stops["origin"], "durations_s": [120]},
    ]
    lines = "\n".join(map(json.dumps, requests)).encode()
    batch = "route", "--store", system.store.root, "--batch", "-"
    replies = run(*batch, "--exact", stdin=lines).json()
    assert [each["status"] for each in replies] == ["ok"] * 6
    assert run(*batch, stdin=lines).json() == list(map(system.ask, requests))
    assert run(*batch, "--format", "csv", stdin=lines).out.count("needs --format json") == 4
