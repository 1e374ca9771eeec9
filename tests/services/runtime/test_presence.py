import threading
from contextlib import ExitStack

import pytest
from redis.client import Pipeline

from cflat_services.runtime import presence
from cflat_services.runtime.leader import LeaderLease
from cflat_services.runtime.presence import Presence, is_running, present, processes
from cflat_services.runtime.service import Service
from cflat_services.runtime.vitals import Vitals
from cflat_services.transport.bus import connect
from tests.support.system import eventually

POST = "cflat:post"


@pytest.fixture
def bus(real_redis, monkeypatch):
    monkeypatch.setattr(presence, "RENEW_S", 0.02)
    monkeypatch.setattr(presence, "SETTLE_S", 0.2)
    monkeypatch.setattr("cflat_services.runtime.service.RETRY_S", 0.02)
    monkeypatch.setattr("cflat_services.runtime.service.BLOCK_MS", 10)
    return connect(real_redis)


class Holder(Service):
    role = "holder"

    def __init__(self, bus):
        super().__init__(bus)
        self.stop, self.may_go_on = threading.Event(), threading.Event()
        self.may_go_on.set()
        self.lease = LeaderLease(bus, POST, self.vitals)

    def step(self):
        self.is_standing_by = not self.lease.acquire()
        self.may_go_on.wait()
        self.stop.wait(0.01)


@pytest.fixture
def start(bus):
    def start():
        thread = threading.Thread(target=(holder := Holder(bus)).run, args=[holder.stop])
        thread.start()
        for ending in (thread.join, holder.may_go_on.set, holder.stop.set):
            stack.callback(ending)
        eventually(lambda: not holder.vitals.why_not_ready() and bus.redis.get(POST))
        return holder

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize("keeps_the_claim", [False, True])
def test_the_holder_stays_in_charge_when_redis_forgets_who_runs(bus, monkeypatch, keeps_the_claim):
    monkeypatch.setattr(presence, "RENEW_S", 600)
    monkeypatch.setattr(presence, "SETTLE_S", 600)
    one, other = Vitals("a", "holder", dict), Vitals("a", "standby", dict)
    holder, standby = LeaderLease(bus, POST, one), LeaderLease(bus, POST, other)
    with one.announced(bus, threading.Event()), other.announced(bus, threading.Event()):
        eventually(lambda: one.presence.is_heard and other.presence.is_heard)
        assert (holder.acquire(), standby.acquire()) == (True, False)
        bus.redis.flushall()
        if keeps_the_claim:
            bus.redis.set(POST, "holder")
        for _ in range(3):
            assert (standby.acquire(), holder.acquire()) == (False, True)

        one.presence.withdraw()
        monkeypatch.setattr(presence, "SETTLE_S", 0)
        assert (standby.acquire(), holder.acquire()) == (True, False)


@pytest.mark.parametrize("was_forgotten", [False, True])
def test_a_claim_that_overtakes_the_heartbeat_knows_whether_redis_forgot_the_process(
    bus, monkeypatch, was_forgotten
):
    monkeypatch.setattr(presence, "SETTLE_S", 600)
    one = Presence(bus, "a", "one", dict, None)
    if was_forgotten:
        one.announce()
        bus.redis.flushall()
    heartbeat, execute = threading.Thread(target=one.announce), Pipeline.execute
    answered, overtaken = threading.Event(), threading.Event()

    def slow_for_the_heartbeat(pipe, **options):
        replies = execute(pipe, **options)
        if threading.current_thread() is heartbeat:
            answered.set()
            overtaken.wait(0.2)
        return replies

    monkeypatch.setattr(Pipeline, "execute", slow_for_the_heartbeat)
    heartbeat.start()
    answered.wait()
    meanwhile = one.may_lead(was_leader=False)
    overtaken.set()
    heartbeat.join()
    assert meanwhile == one.may_lead(was_leader=False) == (not was_forgotten)


def test_a_wedged_holder_gives_way_to_its_standby(bus, start):
    holder, standby = start(), start()
    eventually(lambda: standby.is_standing_by)
    holder.pulse.idle_limit_s = holder.pulse.longest_step_s = 0.1
    holder.may_go_on.clear()
    eventually(lambda: bus.redis.get(POST) == standby.name.encode())
    assert holder.vitals.why_not_live() == holder.vitals.why_not_ready() == "its loop is wedged"
    holder.may_go_on.set()
    eventually(lambda: holder.is_standing_by and is_running(bus, holder.name))


def test_a_service_works_again_once_its_redis_is_the_master_again(bus, start, monkeypatch):
    holder = start()
    monkeypatch.setattr(presence, "UNHEARD_S", 0.5)
    bus.redis.replicaof(
        "127.0.0.1", bus.redis.info()["tcp_port"]
    )  # of itself, so it keeps its data
    eventually(holder.vitals.why_not_ready)
    assert holder.vitals.why_not_live() is None
    bus.redis.replicaof("NO", "ONE")
    bus.redis.delete(POST)
    eventually(lambda: not holder.vitals.why_not_ready() and bus.redis.get(POST))


def test_facts_that_raise_leave_the_last_good_ones(bus, caplog):
    facts, asked = {"count": 1}, []

    def tell():
        asked.append(True)
        return {"count": facts["count"]}

    with present(bus, "worker", "w", tell):
        eventually(lambda: processes(bus))
        facts.clear()
        asked.clear()
        eventually(lambda: len(asked) > 3)
        bus.redis.flushall()
        assert eventually(lambda: processes(bus))[0]["count"] == 1
        facts["count"] = 2
        eventually(lambda: processes(bus)[0]["count"] == 2)
    assert caplog.text.count("could not describe") == 1


def test_a_process_stays_present_in_a_redis_that_is_out_of_memory(bus):
    with present(bus, "worker", "w", dict):
        eventually(lambda: is_running(bus, "w"))
        bus.redis.config_set("maxmemory", 1)
        bus.redis.expire(bus.keys.process("w"), 1000)
        eventually(lambda: 0 < bus.redis.ttl(bus.keys.process("w")) <= presence.EXPIRE_S)
