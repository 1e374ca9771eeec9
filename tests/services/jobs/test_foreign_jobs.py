"""Whatever is put on the builders' queues, only our own orders are carried out."""

import json
import pickle
import zlib

import pytest
from rq import Callback, Queue, Repeat, Retry, Worker
from rq.command import send_shutdown_command
from rq.serializers import JSONSerializer

from cflat_services.builder.service import Builder
from cflat_services.jobs.queues import BUILD, TEMPORAL, job_queue
from tests.support.system import closure

CALLS = []
CALLBACK = Callback(f"{__name__}.called")
ORDERS = {
    TEMPORAL: {"round": "r", "base": "b", "tasks": {}},
    BUILD: {"build": "0" * 16, "part": 0},
}


def called(*_):
    CALLS.append(1)


class Trap:
    def __reduce__(self):
        return called, ()


def enqueued(function=None, **options):
    def put(queue, kind):
        queue.enqueue_call(function or kind.task, args=(ORDERS[kind],), job_id="x", **options)

    return put


def altered(**fields):
    def put(queue, kind):
        enqueued()(queue, kind)
        queue.connection.hset("rq:job:x", mapping=fields)

    return put


def with_call(*call):
    def put(queue, kind):
        altered(data=zlib.compress(json.dumps([kind.task, *call]).encode()))(queue, kind)

    return put


def of_another_type(queue, kind):
    queue.connection.rpush("rq:job:x", "?")
    queue.push_job_id("x")


CASES = {
    "builders run only": enqueued(f"{__name__}.called"),
    "success_callback_name": enqueued(on_success=CALLBACK),
    "failure_callback_name": enqueued(on_failure=CALLBACK),
    "stopped_callback_name": enqueued(on_stopped=CALLBACK),
    "retries_left": enqueued(retry=Retry(3)),
    "repeats_left": enqueued(repeat=Repeat(3)),
    "dependency_ids": altered(dependency_ids='["y"]'),
    "webhooks": altered(webhooks="[{}]"),
    "meta": altered(meta=pickle.dumps(Trap())),
    "not a call in JSON": altered(data=zlib.compress(pickle.dumps(Trap())), serializer="pickle"),
    "is not a call": altered(data=zlib.compress(b"[" * 90_000)),
    "data is not a call": altered(data=zlib.compress(zlib.compress(bytes(10**7)))),
    "not compressed": altered(data=b"\xff\x00"),
    "inflates to more than": altered(data=zlib.compress(bytes(10**7))),
    "1,000,0": altered(data=bytes(10**6)),
    "not one order": with_call("instance", [{}], {}),
    "malformed": with_call(None, [{"build": "../CURRENT", "part": 0}], {}),
    "not a hash": of_another_type,
    "no job's id": lambda queue, _: queue.connection.rpush(queue.key, b"x:\xff\n"),
}


@pytest.mark.parametrize("kind", [TEMPORAL, BUILD])
def test_each_is_discarded_with_its_reason_and_the_builder_goes_on(system, city, kind, caplog):
    queue = job_queue(system.bus, kind)
    for reason, put in CASES.items():
        caplog.clear()
        system.redis.delete("rq:job:x")
        put(queue, kind)
        system.builder.step()
        assert (queue.count, CALLS) == (0, [])
        assert f"discarding the {kind.name} job" in caplog.text
        assert reason in caplog.text
        assert system.redis.ttl("rq:job:x") != -1
    system.report(closure(city.bridges[0].nodes))
    system.resummarize()
    assert system.store.current().temporal.patches


def test_abandoned_jobs_dependents_and_commands_are_left_alone(system, monkeypatch):
    monkeypatch.setattr("cflat_services.builder.service.UPKEEP_S", 0)
    queue = job_queue(system.bus)
    foreign = Queue(queue.name, system.redis, serializer=JSONSerializer)
    foreign.enqueue_call(f"{__name__}.called", job_id="abandoned", on_failure=CALLBACK)
    foreign.pop_job_id()
    system.redis.hset("rq:job:abandoned", "status", "started")
    system.redis.zadd(foreign.started_job_registry.key, {"abandoned:1": 1})
    enqueued()(queue, TEMPORAL)
    dependent = foreign.enqueue_call(f"{__name__}.called", depends_on="x")
    send_shutdown_command(system.redis, system.builder.name)
    system.builder.step()
    assert system.redis.hget("rq:job:x", "status") == b"finished"
    assert (dependent.get_status(), system.redis.pubsub_channels(), CALLS) == ("deferred", [], [])

    foreign.started_job_registry.cleanup()  # as RQ's own worker would have
    assert CALLS.pop()


@pytest.mark.parametrize("tasks", [{-1: [[0, 1], 0]}, {60: [[0, 1], 0]}, {0: [[0, 1e9], 0]}])
def test_an_order_out_of_bounds_reaches_no_kernel(system, tasks):
    system.redis.set("cflat:round:r", "[]")
    order = {"round": "r", "base": system.store.current().base, "tasks": tasks}
    job = job_queue(system.bus).enqueue_call(TEMPORAL.task, args=(order,))
    system.builder.step()
    assert "window" in job.latest_result().exc_string


def test_rq_keeps_nothing_for_good_but_the_names_of_queues_and_living_builders(system, city):
    dead = system.start(Builder)
    system.report(closure(city.bridges[0].nodes))
    system.resummarizer.step()
    system.builder.step()  # and nobody ever collects that, or runs the other job
    system.redis.delete(dead._rq.key)  # it has expired
    system.builder.join()
    lasting = {key.decode() for key in system.redis.keys("rq:*") if system.redis.ttl(key) == -1}
    workers = {
        "rq:workers",
        *(f"rq:workers:cflat:{each}" for each in ("temporal", "build", "match")),
    }
    assert lasting == {"rq:queues", "rq:queue:cflat:temporal", *workers}
    assert [each.name for each in Worker.all(system.redis)] == [system.builder.name]
    assert {system.redis.scard(each) for each in workers} == {1}
