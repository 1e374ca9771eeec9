"""No request takes more than its budget, keeps others from their turn, or outlives its caller."""

import asyncio
import json
import socket
import threading
import time
from contextlib import suppress

import numba
import numpy as np
import pytest

from cflat.errors import InputError
from cflat.runtime.budget import OverBudgetError, budget, checkpoint, processor_s
from cflat_client import AsyncClient, Client, NoAnswerError
from cflat_schemas import Reply, Request
from cflat_services.gateway.relay import Relay
from cflat_services.gateway.server import Gateway
from cflat_services.runtime.address import listen
from cflat_services.runtime.presence import present
from cflat_services.transport.inbox import Inbox
from cflat_services.transport.messages import parse_question, parse_report, to_json
from cflat_services.worker import slow_lane
from cflat_services.worker.service import Worker
from tests.core.trips.test_cost import everywhere, traced
from tests.services.worker.test_slow_lane import SLOW, matrix, pair  # noqa: F401
from tests.support.system import cflat, closure, eventually, receive, trip

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(slow_lane, "TURN_S", 0.002)
    monkeypatch.setattr("cflat_services.worker.service.BLOCK_MS", 10)


def tour(city, stops=500, **fields):
    """Return a trip that arrives by a time, and has to avoid the whole map."""
    nodes = np.random.default_rng(stops).choice(city.roads.node_id, stops).tolist()
    return trip(city.home, city.work, depart_at=None, arrive_by="2027-01-09T08:00:00Z") | {
        "via": [{"stop": {"node": node}} for node in nodes],
        "avoid": everywhere(city.roads),
        **fields,
    }


def tasks():
    return sum(each.name == "slow request" for each in threading.enumerate())


def begin(pair):
    """Have the first worker begin on a request that a client is sending."""
    eventually(lambda: pair.redis.xlen("cflat:requests"))
    pair.workers[0].step()
    for _ in range(5):
        assert pair.lanes[0].step(None)
    assert pair.redis.xpending(SLOW, "workers")["pending"] == 1


def assert_stopped_within_a_round(pair):
    for _ in range(2):
        pair.lanes[0].step(None)
    assert pair.redis.xlen(SLOW) == pair.redis.xpending(SLOW, "workers")["pending"] == 0
    eventually(lambda: tasks() == 0)


def next_reply(pair):
    while not pair.redis.exists("cflat:replies:app"):
        assert pair.lanes[0].step(None)
    return receive(pair.redis)


def by_time_out(pair, url, request):
    def ask():
        with suppress(NoAnswerError):
            Client(url, timeout_s=1000).ask(Request(**request))

    is_over, caller = threading.Event(), threading.Thread(target=ask)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cflat_client.flight.Flight.receive", lambda *_: is_over.wait() and [])
        caller.start()
        begin(pair)
        is_over.set()
        caller.join()


def by_cancelling(pair, url, request):
    async def ask():
        async with AsyncClient(url, timeout_s=1000) as client:
            asking = asyncio.create_task(client.ask(Request(**request)))
            await asyncio.to_thread(begin, pair)
            asking.cancel()

    asyncio.run(ask())


def by_hanging_up(pair, url, request):
    listener, stop, body = listen("127.0.0.1", 0), threading.Event(), json.dumps(request).encode()
    gateway = Gateway(listener, Relay(url, "cflat", 1000, 10), pair.bus, None, None)
    thread = threading.Thread(target=gateway.run_until, args=[stop], daemon=True)
    thread.start()
    try:
        with present(pair.bus, "worker", pair.workers[0].name, pair.workers[0].facts):
            with socket.create_connection(listener.getsockname()) as client:
                head = b"POST /v1/route HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(body)
                client.sendall(head + body)
                begin(pair)
            eventually(lambda: pair.redis.exists("cflat:requests:withdrawn"))
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("give_up", [by_time_out, by_cancelling, by_hanging_up])
def test_work_stops_when_its_client_gives_up(pair, city, real_redis, give_up):
    give_up(pair, real_redis, tour(city))
    assert_stopped_within_a_round(pair)
    assert pair.redis.keys("cflat:replies:*") == []


def test_work_stops_at_its_deadline(pair, city, monkeypatch):
    pair.send(tour(city))
    pair.lanes[0].step(None)
    now_s = Inbox.now_s
    monkeypatch.setattr(Inbox, "now_s", lambda inbox: now_s(inbox) + 301)
    assert_stopped_within_a_round(pair)
    assert receive(pair.redis)["error"]["code"] == "deadline_exceeded"


@pytest.mark.parametrize("long_ones", [1, 6])
def test_others_get_their_turn_however_many_long_ones_came_first(
    pair, city, monkeypatch, long_ones
):
    monkeypatch.setattr(slow_lane, "LEAST_HOLD_S", 0.05)
    for number in range(long_ones):
        pair.send(tour(city, id=number))
    pair.send(tour(city, 2, id="small"))
    assert next_reply(pair)["id"] == "small"
    assert len(pair.lanes[0]._begun) <= slow_lane.MAX_PAUSED
    assert pair.redis.xlen(SLOW) == long_ones
    pair.lanes[0].join()
    eventually(lambda: tasks() == 0)


def test_long_ones_that_wait_for_a_place_are_not_begun_again_and_again(pair, city, monkeypatch):
    begun, parse = [], slow_lane.parse_queued
    monkeypatch.setattr(slow_lane, "parse_queued", lambda body: begun.append(body) or parse(body))
    for number in range(6):
        pair.send(tour(city, id=number))
    for _ in range(40):
        pair.lanes[0].step(None)
    assert (len(begun), pair.redis.xlen(SLOW)) == (6, 6)
    pair.lanes[0].join()


def test_turns_and_fresh_starts_change_no_reply(pair, city, monkeypatch):
    requests = [tour(city, 20 + n, id=n, include=["steps"]) for n in range(5)]
    requests.append(matrix(city, 14, id=5, avoid={"tolls": True}))

    def replies():
        for request in requests:
            pair.send(request)
        found = sorted((next_reply(pair) for _ in requests), key=lambda reply: reply["id"])
        assert pair.finish() == 0
        return found

    in_turns = replies()
    monkeypatch.setattr(slow_lane, "TURN_S", 1000)
    assert in_turns == replies()
    assert {each["status"] for each in in_turns} == {"ok"}


def test_a_paused_request_stays_ours_but_outlives_a_fault(pair, city):
    def idle_ms():
        return pair.redis.xpending_range(SLOW, "workers", "-", "+", 1)[0]["time_since_delivered"]

    pair.send(tour(city, 50), steps=1)
    ((entry, _),) = pair.redis.xrange(SLOW)
    pair.redis.xclaim(SLOW, "workers", pair.workers[0].name, 0, [entry], idle=900_000, justid=True)
    pair.lanes[0].keep()
    assert idle_ms() < 900_000
    pair.lanes[0].join()
    assert next_reply(pair)["status"] == "ok"
    assert pair.finish() == 0


@pytest.mark.parametrize("kind", ["itinerary", "nearest"])
def test_what_turns_out_costly_moves_to_the_slow_lane(pair, city, monkeypatch, kind):
    nearest = {"type": "nearest", "position": matrix(city, 1)["origins"][0], "number": 9}
    request = nearest if kind == "nearest" else tour(city, 2, avoid=None)
    monkeypatch.setattr("cflat_services.worker.service.QUICK_S", 1000)
    pair.send(request)
    expected = receive(pair.redis)
    monkeypatch.setattr("cflat_services.worker.service.QUICK_S", 0)
    pair.send(request)
    pair.send(trip(city.home, city.work, id="plain"))
    assert (receive(pair.redis)["id"], pair.redis.xlen(SLOW)) == ("plain", 1)
    assert next_reply(pair) == expected


def test_each_kind_of_request_is_refused_at_its_budget(system, city, monkeypatch):
    stops = trip(city.home, city.work)
    requests = [
        tour(city, 5),
        stops | {"alternatives": 2},
        stops | {"include": ["steps"]},
        stops | {"type": "departures", "depart_at": None, "latest": "2027-01-04T09:00:00Z"},
        {"type": "isochrone", "origin": stops["origin"], "durations_s": [120]},
        matrix(city, 3),
    ]
    monkeypatch.setenv("CFLAT_BUDGET_S", "1e-9")
    for request in requests:
        error = system.ask(request)["error"]
        assert (error["code"], "s of processor time" in error["message"]) == ("too_large", True)
    assert system.ask(stops)["status"] == "ok"


def test_the_parts_of_a_matrix_share_one_budget(pair, city, monkeypatch):
    monkeypatch.setattr(slow_lane, "TURN_S", 1000)
    pair.send(matrix(city, 26), steps=3)
    (key,) = pair.redis.keys("cflat:matrix:*")
    assert 0 < float(pair.redis.hget(key, "spent_s")) < 600
    pair.redis.hincrbyfloat(key, "spent_s", 600)
    pair.finish()
    assert (
        "the matrix takes more than its budget of 600 s" in receive(pair.redis)["error"]["message"]
    )


def test_a_bad_budget_stops_a_worker_from_starting(system, monkeypatch):
    monkeypatch.setenv("CFLAT_BUDGET_S", "a minute")
    with pytest.raises(InputError, match="CFLAT_BUDGET_S is 'a minute'"):
        Worker(system.bus, system.store)


def test_computing_counts_against_a_budget_and_compiling_does_not():
    began_s, whole_s = processor_s(), time.thread_time()
    numba.njit(lambda number: number + 1)(1)
    assert processor_s() - began_s < (time.thread_time() - whole_s) / 2
    with pytest.raises(OverBudgetError), budget(0.001, "it", "ask for less"):  # noqa: PT012
        while True:
            checkpoint()


@pytest.mark.parametrize(
    ("parse", "message"),
    [
        (parse_question, trip(1, 2, via=[0] * 30_000)),
        (parse_question, trip(1, 2, avoid={"areas": [[{}] * 15_000]})),
        (parse_question, {"type": "matrix", "origins": [{"a": 0, "b": 0}] * 5000}),
        (parse_question, trip(1, 2, **{f"{number:x}": 0 for number in range(5000)})),
        (parse_report, closure([""] * 30_000)),
        (parse_report, {"speeds": [0] * 30_000}),
    ],
)
def test_many_mistakes_take_no_more_memory_than_reading_them(parse, message):
    body = json.dumps(message).encode()
    refusal, peak_bytes, _ = traced(lambda: parse(body))
    assert refusal.error.code == "bad_request"
    assert peak_bytes < 4 * traced(lambda: json.loads(body))[1]


def test_many_legs_are_written_as_the_model_would(system, city):
    reply = Reply(**system.ask(tour(city, 20, avoid=None, include=["geometry", "steps"])))
    assert json.loads(to_json(reply)) == json.loads(reply.model_dump_json(exclude_unset=True))
    assert len(reply.legs) == 21


def test_the_benchmark_measures_every_kind_at_two_sizes(city_store):
    done = cflat("bench-questions", "--store", city_store.root, "--tenfold", "--scale", 0.02)
    assert done.returncode == 0, done.stderr
    rows = {line[:19].strip(): line[19:].split() for line in done.stdout.splitlines()}
    assert rows["matrix"][:2] == ["200", "cells"]
    assert {"route", "via, all avoided", "isochrones", "watch", "OSRM's table"} < rows.keys()
