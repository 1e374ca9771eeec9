"""A full build on the builders, stepped in this process."""

import json
import shutil
import threading
import time
from collections import Counter
from dataclasses import replace

import pytest

from cflat import CflatError, StoreError
from cflat.building.build import begin, build, finish
from cflat.building.importing import import_roads
from cflat.building.parts import Maker
from cflat.building.plan import plan_build
from cflat.store.store import Store
from cflat_services.builder.service import Builder
from cflat_services.jobs import spreading
from cflat_services.jobs.queues import BUILD, TEMPORAL, job_queue
from cflat_services.jobs.spreading import Coordinator
from cflat_services.monitoring.metrics import JOBS
from cflat_services.transport.bus import UnavailableError
from tests.support.networks import make_store, random_roads
from tests.support.stores import spoil
from tests.support.system import closure, eventually, trip

SET = "R40"  # three shards, and the hierarchies
QUEUE = "rq:queue:cflat:build"


class Build:
    def __init__(self, system, landmarks=SET):
        self.system, self.said, self.shown = system, [], []
        self.progress = begin(system.store, plan_build(system.store, landmarks))
        self.coordinator = Coordinator(
            system.bus, self.progress, lambda: self.shown.append(1), self.said.append
        )
        self.coordinator.step()

    def work(self, builder=None):
        """Have a builder do one job, if there is one."""
        builder = builder or self.system.builder
        announce(builder)
        if self.system.redis.llen(QUEUE):
            builder.step()
            builder._building.join()
        self.coordinator.step()

    def finish(self, builder=None):
        def workforce(progress):
            for _ in range(50):
                self.work(builder)
            assert not progress.missing
            return 1

        return finish(self.progress, workforce).summaries


def announce(builder):
    keys, redis = builder.bus.keys, builder.bus.redis
    redis.set(keys.process(builder.name), json.dumps({"role": "builder", **builder.facts()}))
    redis.sadd(keys.processes, builder.name)


def counted_jobs():
    samples = (each for each in JOBS.collect()[0].samples if each.name == "cflat_jobs_total")
    return Counter({(each.labels["kind"], each.labels["outcome"]): each.value for each in samples})


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(spreading, "BACKOFF_S", 0)
    monkeypatch.setattr("cflat_services.builder.service.REST_S", 0)
    monkeypatch.setattr("cflat_services.builder.service.FINISH_S", 0)
    monkeypatch.setattr("cflat_services.jobs.dispatch.GRACE_S", 0)


@pytest.fixture(scope="module")
def local(city_store, tmp_path_factory):
    store = Store(shutil.copytree(city_store.root, tmp_path_factory.mktemp("local") / "store"))
    return build(store, plan_build(store, SET)).summaries


@pytest.fixture
def held_up(monkeypatch):
    """Parts get stuck, as in a kernel, until this event is set."""
    make, go_on = Maker.make, threading.Event()
    monkeypatch.setattr(Maker, "make", lambda *given: go_on.wait() and make(*given))
    yield go_on
    go_on.set()


def test_builders_make_what_a_local_build_makes_and_leave_nothing_in_redis(system, local):
    spread = Build(system)
    assert (system.redis.llen(QUEUE), system.jobs()) == (4, 0)
    assert spread.finish() == local
    spread.coordinator.run()
    assert len(spread.shown) == 40
    assert system.redis.keys("rq:job:*") == system.redis.keys("rq:results:*") == []


def test_either_way_of_building_finishes_what_the_other_began(system, local):
    plan, made = plan_build(system.store, SET), []
    first = begin(system.store, plan)
    first.add(0, Maker(system.store, first.recipe, plan.networks).make(0, bool))
    first.save()

    spread = Build(system)
    assert system.redis.llen(QUEUE) == 3
    spread.work(), spread.work()
    spread.progress.save()
    assert set(spread.progress.done) == {-1, 0, 1}
    last = build(system.store, plan, lambda: made.append(1))
    assert (last.summaries, len(made)) == (local, 8)


def test_a_staged_network_is_built_while_the_old_one_is_patched(system, city, tmp_path, held_up):
    import_roads(system.store, random_roads(0), "new")
    spread = Build(system, "R5")
    system.builder.step()
    system.report(closure(city.bridges[0].nodes))
    assert system.resummarize() == 2  # beside a part that is stuck, and before one that waits
    assert system.ask(trip(city.home, city.work))["method"] == "cfca"
    assert system.redis.llen(QUEUE) == 1
    held_up.set()
    assert (
        spread.finish() == make_store(tmp_path / "new", random_roads(0), "R5").current().summaries
    )
    assert system.store.current().network.source == "new"


def test_a_temporal_job_goes_before_a_part_that_waited_longer(system, city):
    Build(system)
    system.report(closure(city.bridges[0].nodes))
    assert system.resummarize() == 2
    assert (system.jobs(), system.redis.llen(QUEUE)) == (0, 4)


def test_a_part_halts_while_its_builder_has_a_temporal_job(system, city, held_up, monkeypatch):
    Build(system)
    system.builder.step()
    system.report(closure(city.bridges[0].nodes))
    system.resummarizer.step()
    waits = []

    def patch(_):
        held_up.set()
        system.builder._building.join(0.5)
        waits.append(system.builder._building.is_alive())

    monkeypatch.setitem(system.builder._rq._tasks, TEMPORAL, patch)
    system.builder.step()
    assert waits == [True]
    system.builder.leave()


def lose_everything(system, job_id):
    system.redis.flushall()


def die_before_starting(system, job_id):
    pass


def die_over_it(system, job_id):
    system.redis.hset(f"rq:job:{job_id}", mapping={"status": "started", "worker_name": "dead"})


def lose_the_result(system, job_id):
    announce(system.builder)
    started = {"status": "started", "worker_name": system.builder.name}
    system.redis.hset(f"rq:job:{job_id}", mapping=started)


def garble_the_result(system, job_id):
    system.redis.hset(f"rq:job:{job_id}", "status", "finished")
    system.redis.xadd(f"rq:results:{job_id}", {"type": 1, "return_value": "e30="})


@pytest.mark.parametrize(
    "mishap",
    [lose_everything, die_before_starting, die_over_it, lose_the_result, garble_the_result],
)
def test_what_is_missing_is_enqueued_again(system, local, mishap):
    spread = Build(system)
    spread.work()
    waiting = system.redis.lrange(QUEUE, 0, -1)
    mishap(system, system.redis.lpop(QUEUE).decode())
    spread.coordinator.step(), spread.coordinator.step()
    assert system.redis.lrange(QUEUE, 0, -1) == waiting
    assert spread.finish() == local


def test_a_job_that_fails_is_tried_again_and_in_the_end_gives_its_reason(system, monkeypatch):
    def put(*_):
        raise StoreError("the disk is full")

    spread = Build(system)
    monkeypatch.setattr(Store, "put", put)
    with pytest.raises(CflatError, match=r"failed 5 times: builder-.* says: the disk is full"):
        spread.finish()
    assert system.builder.facts()["fault"] == "the disk is full"
    assert system.store.current().version == 2


def test_a_store_that_is_away_is_waited_for(system, local, monkeypatch):
    def fail(*_):
        raise StoreError("no answer")

    spread = Build(system)
    with monkeypatch.context() as outage:
        outage.setattr(system.store.backend, "read_tagged", fail)
        outage.setattr("cflat.building.progress.REFRESH_S", 0)
        spread.coordinator.step()
        outage.setattr("cflat.building.progress.REFRESH_S", 1000)
        for _ in range(30):
            spread.work()
    assert len(spread.said) == 1
    assert spread.finish() == local


def test_builders_carry_on_a_build_of_several_vehicles(system, tmp_path):
    roads = random_roads(0)
    vehicles = {"car": roads, "truck": replace(roads, travel_s=roads.travel_s + 100)}
    import_roads(system.store, vehicles, "new")
    plan = plan_build(system.store, "R20")
    begun, last = begin(system.store, plan), 3  # the truck's second shard
    begun.add(last, Maker(system.store, begun.recipe, plan.networks).make(last, bool))
    begun.save()
    spread = Build(system, "R20")
    assert set(spread.progress.done) == {last}
    spread.finish()
    assert (
        system.store.current().vehicles
        == make_store(tmp_path / "local", vehicles, "R20").current().vehicles
    )


def test_a_job_that_keeps_killing_builders_ends_the_build(system):
    spread = Build(system)

    def kill_another():
        die_over_it(system, system.redis.lpop(QUEUE).decode())
        spread.coordinator.step(), spread.coordinator.step()

    for _ in range(spreading.MAX_ATTEMPTS - 1):
        kill_another()
    with pytest.raises(CflatError, match="the hierarchies failed 5 times: dead died"):
        kill_another()


def test_a_builder_on_another_store_is_named(system, city_store):
    stray = Builder(system.bus, city_store)
    with pytest.raises(CflatError, match="give the builders the same store"):
        Build(system).finish(stray)


def test_a_builder_starts_on_damaged_summaries_and_mends_them(system, city, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_CACHE_DIR", str(tmp_path / "another host"))
    monkeypatch.setattr("cflat_services.builder.service.REOPEN_S", 0)
    built = system.store.current().summaries
    spoil(system.store, built.shards[0])
    system.builder = system.start(Builder)
    assert built.shards[0].sha256 in system.builder.facts()["fault"]
    assert Build(system, built.name).finish() == built
    system.report(closure(city.bridges[0].nodes))
    system.resummarize()
    assert system.ask(trip(city.home, city.work))["method"] == "cfca"
    assert system.builder.facts()["fault"] is None


def test_a_builder_that_cannot_open_a_build_leaves_its_patching_to_others(system, monkeypatch):
    monkeypatch.setattr("cflat_services.replica.follower.RETRY_S", (0, 0))
    plan = plan_build(system.store, "R2", seed=time.time_ns() % 2**31)  # in no cache
    damaged = build(system.store, plan)
    spoil(system.store, damaged.shards[0])
    order = {"round": "r", "base": damaged.base, "tasks": {}}
    for _ in range(2):
        job_queue(system.bus).enqueue_call(TEMPORAL.task, args=(order,))
        system.builder.step()
    assert system.jobs() == 1
    build(system.store, plan)
    system.builder.step()
    assert (system.jobs(), system.builder.facts()["fault"]) == (0, None)


def test_each_job_is_counted_by_its_outcome(system, held_up):
    before, queue = counted_jobs(), job_queue(system.bus)
    for task in (TEMPORAL.task, "os.getpid"):
        queue.enqueue_call(task, args=({"round": "r", "base": "old", "tasks": {}},))
        system.builder.step()
    spread, leaving = Build(system), system.start(Builder)
    first = b"rq:job:" + system.redis.lindex(QUEUE, 0)
    leaving.step()
    eventually(lambda: system.redis.hget(first, "status") == b"started")
    leaving.leave()
    held_up.set()
    spread.finish()
    job_queue(system.bus, BUILD).enqueue_call(BUILD.task, args=({"build": "0" * 16, "part": 0},))
    system.builder.step()
    system.builder._building.join()
    assert counted_jobs() - before == {
        ("temporal", "late"): 1,
        ("temporal", "discarded"): 1,
        ("build", "given_back"): 1,
        ("build", "done"): 4,
        ("build", "failed"): 1,
    }


def test_a_builder_that_leaves_gives_its_job_back(system, local, held_up):
    spread, leaving = Build(system), system.start(Builder)
    waiting = system.redis.lrange(QUEUE, 0, -1)
    leaving.step()
    eventually(lambda: system.redis.hget(b"rq:job:" + waiting[0], "status") == b"started")
    leaving.leave()
    assert system.redis.lrange(QUEUE, 0, -1) == waiting
    held_up.set()
    assert spread.finish() == local
    assert not [line for line in spread.said if "again" in line]


def test_without_a_builder_it_says_so_and_in_the_end_gives_up(system, monkeypatch):
    spread = Build(system)
    spread.coordinator.step()
    (line,) = spread.said
    assert "no builder is running" in line
    monkeypatch.setattr(spreading, "TIMEOUT_S", 0)
    with pytest.raises(UnavailableError, match="no builder is running"):
        spread.coordinator.run()
    assert system.redis.keys("rq:job:*") == []


def test_two_coordinators_share_the_jobs(system, local):
    one, other = Build(system), Build(system)
    assert system.redis.llen(QUEUE) == 4
    assert one.finish() == other.finish() == local
    assert system.store.current().version == 3


def test_the_variable_alone_leaves_a_build_local(run, own_store, monkeypatch):
    assert "set CFLAT_REDIS" in run("build", "--store", own_store.root, "--spread").err
    monkeypatch.setenv("CFLAT_REDIS", "not even a URL")
    assert run("build", "--store", own_store.root, "--landmarks", "R2").status == 0
    assert "URL" in run("build", "--store", own_store.root, "--spread").err
