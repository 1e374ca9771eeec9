"""No request is lost with its worker, and one that kills workers takes no other with it."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import redis

from cflat_services.transport.bus import connect
from cflat_services.transport.inbox import Inbox
from cflat_services.worker import service as worker_module
from tests.services.test_client import running
from tests.support.system import PATIENCE_S, eventually, receive, send, trip
from tests.support.worker import Worker

REQUESTS, SLOW = "cflat:requests", "cflat:requests:slow"
MATRIX = {"type": "matrix", "origins": [{"node": 1}, {"node": 2}]}


@pytest.fixture
def bus(real_redis, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    monkeypatch.setattr(worker_module, "ABANDONED_MS", 50_000)  # see `age`
    monkeypatch.setattr(worker_module, "BLOCK_MS", 1)
    monkeypatch.setattr("cflat_services.runtime.service.BLOCK_MS", 10)
    monkeypatch.setattr("cflat_services.transport.inbox.SWEEP_S", 0)
    return connect(real_redis)


@pytest.fixture
def start(bus, city_store):
    def start():
        worker = Worker(bus, city_store)
        worker.join()
        return worker

    return start


def send_trips(bus, ids, **fields):
    with bus.redis.pipeline() as pipe:
        for each in ids:
            send(pipe, "requests", trip(1, 2, id=each, **fields))
        pipe.execute()


def pending(bus, stream=REQUESTS):
    return bus.redis.xpending_range(stream, "workers", "-", "+", 100_000)


def age(bus):
    """Let a minute pass for all that is held."""
    with bus.redis.pipeline() as pipe:
        for each in pending(bus):
            holder, entry = each["consumer"], each["message_id"]
            pipe.xclaim(REQUESTS, "workers", holder, 0, [entry], idle=60_000, justid=True)
        pipe.execute()


def die_holding_all(bus):
    bus.redis.xreadgroup("workers", "dead", {REQUESTS: ">"})
    age(bus)


def drain(bus, worker):
    while bus.redis.xlen(REQUESTS):
        worker.step()
    return [json.loads(each) for each in bus.redis.lrange("cflat:replies:app", 0, -1)]


def test_a_great_pile_is_taken_over_in_few_steps_and_before_new_requests(bus, start):
    worker = start()
    send_trips(bus, range(2000))
    die_holding_all(bus)
    send_trips(bus, range(2000, 2500))
    for _ in range(256):
        worker.step()
    assert bus.redis.llen("cflat:replies:app") > 2000
    assert [reply["id"] for reply in drain(bus, worker)] == list(range(2500))


def test_a_slow_batch_gives_way_to_a_dead_workers_requests(bus, start, monkeypatch):
    monkeypatch.setattr(worker_module, "TURN_S", 0)
    worker = start()
    send_trips(bus, ["held"])
    bus.redis.xreadgroup("workers", "dead", {REQUESTS: ">"})
    send_trips(bus, range(5))
    (held,), answer, worker._turn = pending(bus), worker._answer, 1

    def answer_while_it_is_missed(batch):
        answer(batch)
        entries = [held["message_id"]]
        bus.redis.xclaim(REQUESTS, "workers", "dead", 0, entries, idle=60_000, justid=True)

    monkeypatch.setattr(worker, "_answer", answer_while_it_is_missed)
    assert [reply["id"] for reply in drain(bus, worker)] == [0, "held", 1, 2, 3, 4]


def test_a_watch_is_taken_over_and_a_withdrawn_request_is_not(bus, start):
    worker = start()
    send_trips(bus, ["withdrawn", "watched"], watch=True)
    die_holding_all(bus)
    bus.redis.xdel(REQUESTS, pending(bus)[0]["message_id"])
    assert [reply["id"] for reply in drain(bus, worker)] == ["watched"]
    assert (bus.redis.hlen("cflat:watch:records"), pending(bus)) == (1, [])


def test_only_one_worker_at_a_time_risks_a_dead_ones_requests(bus, start):
    first, second = start(), start()
    send_trips(bus, range(3))
    die_holding_all(bus)
    first.step()
    bus.redis.persist("cflat:requests:heir:dead")
    second.step()
    assert bus.redis.llen("cflat:replies:app") == 1
    bus.redis.delete("cflat:requests:heir:dead")
    assert len(drain(bus, second)) == 3


def test_a_worker_that_wakes_up_neither_repeats_a_reply_nor_takes_anything_back(bus, start):
    paused, other = start(), start()
    send_trips(bus, range(3))
    batch, _ = paused._intake.inbox.read_new(3, None, then_get="nothing")
    age(bus)
    other.step()
    thief = Inbox(bus, REQUESTS, "workers", "thief")
    bus.redis.delete(f"cflat:requests:heir:{paused.name}")
    assert thief.take_over(thief.abandoned(1, 50_000)[0], 50_000)
    paused._intake.inbox.keep(batch)
    assert [each["consumer"].decode() for each in pending(bus)] == ["thief", paused.name]
    paused._answer(batch)
    assert [reply["id"] for reply in drain(bus, other)] == [0, 1, 2]


def test_a_slow_batch_is_kept_and_a_stopping_worker_hands_it_back(bus, start, monkeypatch):
    monkeypatch.setattr("cflat_services.worker.intake.KEEP_S", 0.01)
    monkeypatch.setattr(worker_module, "KEEP_S", 0.01)
    worker, begun, answer = start(), threading.Event(), worker_module.answer_batch
    worker._turn = 1

    def dawdle(*arguments):
        begun.set()
        worker._stop.wait()
        return answer(*arguments)

    monkeypatch.setattr(worker_module, "answer_batch", dawdle)
    send_trips(bus, range(10))
    with running(worker):
        assert begun.wait(PATIENCE_S)
        age(bus)
        eventually(lambda: all(each["time_since_delivered"] < 60_000 for each in pending(bus)))
        assert {each["times_delivered"] for each in pending(bus)} == {1}
    assert bus.redis.llen("cflat:replies:app") == 1
    assert [each["name"] for each in bus.redis.xinfo_consumers(REQUESTS, "workers")] == [b"nobody"]
    start().step()
    assert bus.redis.llen("cflat:replies:app") == 10


def test_a_stopping_worker_hands_back_a_slow_request(bus, start, monkeypatch):
    def hang(_):
        begun.set()
        released.wait()
        raise redis.ConnectionError

    begun, released = threading.Event(), threading.Event()
    monkeypatch.setattr("cflat_services.worker.slow_lane.LEAVE_S", 0)
    send(bus.redis, "requests", MATRIX)
    with monkeypatch.context() as patch:
        patch.setattr("cflat_services.worker.slow_lane.parse_queued", hang)
        with running(start()):
            assert begun.wait(PATIENCE_S)
    start().step()
    released.set()
    assert receive(bus.redis)["status"] == "ok"


def test_faults_of_redis_neither_delay_a_batch_nor_count_against_it(bus, start, monkeypatch):
    def fail(_):
        raise redis.ConnectionError

    worker = start()
    send_trips(bus, range(5))
    with monkeypatch.context() as patch:
        patch.setattr("cflat_services.worker.intake.execute_all", fail)
        for _ in range(6):
            with pytest.raises(redis.ConnectionError):
                worker.step()
            worker.join()
    worker.step()
    assert [receive(bus.redis)["status"] for _ in range(5)] == ["ok"] * 5


def test_silent_readers_are_forgotten_unless_they_hold_something(bus, start, monkeypatch):
    monkeypatch.setattr("cflat_services.transport.inbox.FORGET_MS", 0)
    inbox = start()._intake.inbox
    send_trips(bus, [1])
    bus.redis.xreadgroup("workers", "holding", {REQUESTS: ">"})
    bus.redis.xgroup_createconsumer(REQUESTS, "workers", "gone")
    inbox.abandoned(1, 60_000)
    assert [each["name"] for each in bus.redis.xinfo_consumers(REQUESTS, "workers")] == [b"holding"]


def test_an_entry_that_raises_is_given_up_too(bus, start):
    worker = start()
    bus.redis.xadd(SLOW, {"body": '{"id": "m"}', "reply_to": "app", "part": "0"})
    for _ in range(3):
        with pytest.raises(ValueError, match="Ticket"):
            worker.step()
        worker.join()
    worker.step()
    reply = receive(bus.redis)
    assert (reply["id"], reply["error"]["code"], bus.redis.xlen(SLOW)) == ("m", "internal", 0)


@pytest.mark.parametrize(
    ("poison", "death"),
    [(trip(1, 2, id="segfault"), signal.SIGSEGV), (MATRIX | {"id": "memory"}, signal.SIGKILL)],
    ids=["a route", "a matrix"],
)
def test_a_poison_request_costs_three_workers_and_no_other_request(
    bus, real_redis, city_store, poison, death
):
    send_trips(bus, range(10))
    send(bus.redis, "requests", poison)
    send_trips(bus, range(10, 20))
    if "type" in poison:
        send(bus.redis, "requests", MATRIX | {"id": "next"})
    else:  # which the other lane is at whenever a worker dies
        send(bus.redis, "requests:slow", MATRIX | {"id": "lengthy"})

    command = sys.executable, "-m", "tests.support.fragile", real_redis, city_store.location
    options = {"cwd": Path(__file__).parents[3], "stdout": subprocess.PIPE}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            eventually(lambda: bus.redis.llen("cflat:replies:app") == 22)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
        assert list(map(int, process.stdout)) == [-death] * 3

    replies = {each["id"]: each for each in drain(bus, None)}
    assert replies.pop(poison["id"])["error"]["code"] == "internal"
    assert [each["status"] for each in replies.values()] == ["ok"] * 21
    ((_, letter),) = bus.redis.xrange("cflat:dead-letters")
    assert json.loads(letter[b"body"]) == poison
    assert b"3 workers died" in letter[b"reason"]
