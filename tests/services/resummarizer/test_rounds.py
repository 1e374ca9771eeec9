"""The order and the bounds of the re-summarizer's work, and the trust that it keeps meanwhile."""

from types import SimpleNamespace

import numpy as np
import pytest

from cflat.oracle.summaries.patches import patch_of
from cflat.oracle.summaries.temporal import TemporalCtrap
from cflat.store.blobs import blob_name
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_services.builder.service import Builder
from cflat_services.jobs.orders import Order
from cflat_services.jobs.patching import Patcher, Task
from cflat_services.jobs.queues import job_queue
from cflat_services.resummarizer import rounds, service
from cflat_services.resummarizer.service import Resummarizer
from cflat_services.transport.affected import read_affected
from tests.support.networks import make_store, roads_of
from tests.support.system import closure, send, trip
from tests.support.town import at

LANDMARKS = 60
RUSH = at("08:10").timestamp(), at("08:20").timestamp()


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The re-summarizer's stopwatch, which moves only when a test moves it."""
    clock = SimpleNamespace(now_s=0.0, sleep=lambda _: None)
    clock.monotonic = lambda: clock.now_s
    for module in ("token_bucket", "rounds", "service"):
        monkeypatch.setattr(f"cflat_services.resummarizer.{module}.time", clock)
    monkeypatch.setattr(rounds, "MAX_JOB_LANDMARKS", 10)
    return clock


@pytest.fixture
def short_round(system, clock):
    def run(jobs=1):
        """Let a round's time run out after some jobs. Return the landmarks of those."""
        system.resummarizer.step()
        done = [landmark for order in orders(system)[:jobs] for landmark in order.tasks]
        for _ in range(min(jobs, system.jobs())):
            system.builder.step()
        system.resummarizer.step()
        clock.now_s += rounds.ROUND_S
        system.resummarizer.step()
        return done

    return run


@pytest.fixture
def set_time(monkeypatch):
    return lambda time: monkeypatch.setenv("CFLAT_NOW", f"2027-01-04T{time}:00Z")


def orders(system):
    return [Order.model_validate(job.args[0]) for job in job_queue(system.bus).jobs]


def temporal(system):
    return system.store.current().temporal


def restart(system):
    system.resummarizer.leave()
    system.resummarizer = system.start(Resummarizer)


def assert_trusted_patches_are_whole(system):
    """Each landmark that claims to be up to date has all the detours of a patch made afresh."""
    snapshot, affected = load(system.store), read_affected(system.bus)
    patcher, published = Patcher(snapshot), snapshot.manifest.temporal
    patcher.prepare((each.disruption, 0) for each in affected)
    tasks = dict.fromkeys(set(range(LANDMARKS)) - set(published.behind), Task(RUSH))
    for landmark, patch in patcher.patch(tasks).items():
        held = patch_of(snapshot.patches, landmark)[["junction", "slot"]].tolist()
        assert set(patch.detours[["junction", "slot"]].tolist()) <= set(held)


def test_a_round_is_published_when_its_time_is_up(system, city, short_round):
    system.report(closure(city.bridges[0].nodes))
    done = short_round(jobs=2)
    first = temporal(system)
    assert (first.round, len(done)) == (1, 20)
    assert [cover.since for cover in first.covers.values()] == [1]
    assert first.behind == dict.fromkeys(set(range(LANDMARKS)) - set(done), 0)

    restart(system)
    assert set(short_round(jobs=4)) == set(first.behind)
    assert (temporal(system).round, temporal(system).behind) == (2, {})
    assert temporal(system).covers == first.covers


def test_the_soonest_window_goes_first(system, city):
    system.report(closure(city.bridges[0].nodes, "09:20", "09:30", id="later"))
    system.report(closure(city.bridges[1].nodes, "07:50", "07:52", id="now"))
    system.resummarizer.step()
    (urgent,) = (each for each in read_affected(system.bus) if each.disruption.id == "now")
    tasks = [task for order in orders(system) for task in order.tasks.items()]
    assert 0 < len(urgent.windows) < len(tasks) == LANDMARKS
    assert set(dict(tasks[: len(urgent.windows)])) == set(urgent.windows["landmark"])
    steps = [task.departures[0] // 200 for _, task in tasks]
    assert steps == sorted(steps)


def test_nobody_starves_while_all_are_outdated_again_and_again(system, city, short_round):
    done = []
    for factor in range(2, 8):
        effect = {"type": "slowdown", "factor": factor}
        system.report(closure(city.bridges[0].nodes, None, None, id=str(factor), effect=effect))
        done += short_round()
    assert sorted(done) == list(range(LANDMARKS))


def test_a_landmark_that_is_behind_stays_good_for_what_it_knew(system, city, short_round):
    system.report(closure(city.bridges[0].nodes))
    system.resummarize()
    system.report(closure(city.bridges[1].nodes, id="second"))
    short_round()
    assert sorted(cover.since for cover in temporal(system).covers.values()) == [1, 2]
    assert list(temporal(system).behind.values()) == [1] * 50


def test_a_rolling_horizon_keeps_its_old_cover_until_the_new_one_is_ready(
    system, city, short_round, set_time
):
    system.report(closure(city.bridges[0].nodes, None, None))
    system.resummarize()
    set_time("09:00")
    system.consumer.step()
    for jobs, last, since in ((2, "09:50", 1), (4, "11:00", 2)):
        short_round(jobs)
        (cover,) = temporal(system).covers.values()
        assert cover.departures == (at("09:00").timestamp(), at(last).timestamp())
        assert cover.since == since <= min(temporal(system).behind.values(), default=since)
    reply = system.ask(trip(city.home, city.work, "10:30", landmarks=4))
    assert (reply["method"], reply["version"]["summaries"]) == ("cfca", 5)


def test_patches_expire_with_their_disruptions_and_the_others_keep_their_trust(
    system, city, set_time
):
    system.report(closure(city.bridges[0].nodes, ends="08:30"))
    system.report(closure(city.bridges[1].nodes, ends="08:10", id="brief"))
    system.resummarize()
    set_time("08:10")
    system.consumer.step()
    assert system.resummarize() == 0
    (cover,) = temporal(system).covers.values()
    assert (cover.departures[0], cover.since) == (at("08:10").timestamp(), 1)
    assert temporal(system).patches
    assert not temporal(system).behind

    set_time("08:30")
    system.consumer.step()
    assert system.resummarize() == 0
    assert (temporal(system).covers, temporal(system).patches) == ({}, ())


def test_a_late_job_never_replaces_a_newer_result(system, city, clock):
    system.report(closure(city.bridges[0].nodes, both_directions=True))
    system.resummarizer.step()
    late, queue = system.start(Builder), job_queue(system.bus)
    late.patch(orders(system)[0])  # it has read the round's traffic
    job = queue.fetch_job(queue.pop_job_id())
    system.redis.hset(job.key, mapping={"status": "started", "worker_name": late.name})
    system.redis.set(system.bus.keys.process(late.name), "running")

    system.report(closure(city.bridges[1].nodes, id="second"))
    clock.now_s += rounds.ROUND_S + rounds.FIRST_RESULT_S
    assert system.resummarize() == 6
    newer = system.store.current()
    job = late._rq.job_class.fetch(job.id, system.redis, queue.serializer)
    late._rq.execute_job(job, queue)
    assert job.return_value()["blob"]
    assert system.resummarize() == 0
    assert system.store.current() == newer


def test_a_result_that_a_lifting_has_overtaken_is_not_trusted(system, city):
    for name, bridge in zip("ab", city.bridges, strict=False):
        system.report(closure(bridge.nodes, id=name, both_directions=True))
    system.resummarizer.step()
    system.report({"id": "b", "cleared": True})
    system.resummarize()
    assert set(temporal(system).behind.values()) == {-1}
    assert_trusted_patches_are_whole(system)
    system.resummarize()
    assert not temporal(system).behind
    assert_trusted_patches_are_whole(system)


def test_a_failed_job_waits_for_the_next_round(system, city, clock, monkeypatch):
    system.report(closure(city.bridges[0].nodes))
    with monkeypatch.context() as disk:
        disk.setattr(Store, "put", lambda *_: 1 / 0)
        assert system.resummarize() == 6
    assert system.resummarize() == 0
    clock.now_s += rounds.ROUND_S
    assert system.resummarize() > 0
    assert system.ask(trip(city.home, city.work))["method"] == "cfca"


def test_a_worker_reads_only_the_files_that_are_new_to_it(system, city, short_round, monkeypatch):
    system.report(closure(city.bridges[0].nodes))
    short_round(jobs=3)
    earlier = load(system.store)
    short_round(jobs=3)
    afresh, get, read = load(system.store), Store.get, []
    monkeypatch.setattr(Store, "get", lambda store, blob: read.append(blob) or get(store, blob))
    later = load(system.store, earlier)
    old, new = ([file.blob for file in each.manifest.temporal.patches] for each in (earlier, later))
    assert old
    assert old + read == new != old
    assert all(map(np.array_equal, later.patches, afresh.patches))


def test_a_flood_leaves_a_bounded_backlog_and_right_replies(system, city, clock, monkeypatch):
    monkeypatch.setattr(service, "STORED_BYTES", (600_000, 100_000))
    restart(system)
    random, blobs = np.random.default_rng(0), system.store.root / "blobs"
    roads = city.roads.node_id[np.column_stack([city.roads.tail, city.roads.head])].tolist()
    roads = [*(bridge.nodes for bridge in city.bridges), *random.choice(roads, 20).tolist()]
    built_bytes, most_keys = sum(path.stat().st_size for path in blobs.iterdir()), 0
    for _ in range(60):
        for index in random.choice(len(roads), 5).tolist():
            effect = {"type": "slowdown", "factor": random.uniform(2, 30)}
            report = closure(roads[index], id=str(index), effect=effect)
            send(system.redis, "disruptions", report, reply_to=None)
        system.consumer.step()
        system.resummarizer.step()
        assert system.jobs() <= LANDMARKS / rounds.MAX_JOB_LANDMARKS
        assert len(system.redis.keys("cflat:round:*")) <= 1
        most_keys = max(most_keys, len(system.redis.keys("rq:job:*")))
        if system.jobs():
            system.builder.step()
        clock.now_s += 0.25
    assert most_keys <= 6
    assert 3 < temporal(system).round <= 10 + 15
    written = sum(path.stat().st_size for path in blobs.iterdir()) - built_bytes
    assert written < 100_000 + 150_000 + 100_000  # the burst, 15 seconds' worth, and one round

    for _ in range(3):
        clock.now_s += 60
        system.resummarize()
    assert (len(temporal(system).covers), temporal(system).behind) == (len(roads), {})
    assert_trusted_patches_are_whole(system)
    for ends in random.choice(city.roads.node_id, (30, 2)).tolist():
        fast, exact = (system.ask(trip(*ends, "08:10", mode=mode)) for mode in ("fast", "exact"))
        assert fast.get("duration_s") == pytest.approx(exact.get("duration_s"), rel=0.02)


def test_no_round_begins_while_the_allowance_of_bytes_is_spent(system, city, clock, monkeypatch):
    monkeypatch.setattr(service, "STORED_BYTES", (1_000_000, 100))
    restart(system)
    system.report(closure(city.bridges[0].nodes))
    system.resummarize()
    system.report(closure(city.bridges[1].nodes))
    assert (system.resummarize(), temporal(system).covers) == (0, {})
    clock.now_s += 60
    assert system.resummarize() == 6


class TestLifting:
    """Landmark 0 lies between two ladders, each of which has three ways to its far end."""

    @pytest.fixture
    def own_store(self, tmp_path):
        arcs = []
        for near, far in ((10, 19), (20, 29)):
            arcs += [(0, near, 60), (far, far + 100, 600), (0, near + 200, 60)]
            for way in (1, 2, 3):
                arcs += [(near, near + way, 60 * way), (near + way, far, 60)]
        roads = roads_of([*arcs, *((head, tail, time_s) for tail, head, time_s in arcs)])
        store = make_store(tmp_path / "store", roads, "BC1")
        assert load(store).network.nodes.id[store.current().landmarks[0]] == 0
        return store

    @pytest.fixture(autouse=True)
    def closed(self, system):
        for name, nodes in (("best", (10, 11)), ("second", (10, 12)), ("elsewhere", (20, 21))):
            system.report(closure(nodes, id=name))
        assert system.resummarize() == 1

    @pytest.mark.parametrize("successor", [False, True])
    @pytest.mark.parametrize(("lifted", "behind"), [("elsewhere", {}), ("second", {0: -1})])
    def test_it_is_published_at_once_and_spoils_only_detours_that_avoided_it(
        self, system, successor, lifted, behind
    ):
        system.report({"id": lifted, "cleared": True})
        if successor:
            restart(system)
        system.resummarizer.step()
        assert [cover.since for cover in temporal(system).covers.values()] == [1, 1]
        assert (temporal(system).behind, system.jobs()) == (behind, len(behind))
        system.resummarize()
        reply = system.ask(trip(0, 119, include=["nodes"]))
        assert (reply["method"], reply["nodes"][2]) == ("cfca", 12 if behind else 13)

    def test_it_is_published_in_the_middle_of_a_round(self, system):
        system.report(closure((20, 22), id="new"))
        system.resummarizer.step()
        system.report({"id": "best", "cleared": True})
        system.resummarizer.step()
        assert sorted(cover.since for cover in temporal(system).covers.values()) == [1, 1, 2]
        assert (temporal(system).behind, system.jobs()) == ({0: -1}, 1)

    @pytest.mark.parametrize(
        ("change", "searched", "way"),
        [
            (closure((20, 22), id="new"), {(20, 21), (20, 22)}, (13, 23)),
            ({"id": "second", "cleared": True}, {(10, 11)}, (12, 22)),
        ],
    )
    def test_only_the_knot_that_has_changed_is_searched_again(
        self, system, monkeypatch, change, searched, way
    ):
        network, patch, links = load(system.store).network, TemporalCtrap.patch, []

        def noting(*given):
            found = patch(*given)
            links.extend(link for knot in found.knots for link in knot)
            return found

        monkeypatch.setattr(TemporalCtrap, "patch", noting)
        system.report(change)
        system.resummarize()
        assert set(network.segments(network.graph.first_arc[links])) == searched
        replies = [system.ask(trip(0, end, include=["nodes"])) for end in (119, 129)]
        assert [(each["method"], each["nodes"][2]) for each in replies] == [
            ("cfca", n) for n in way
        ]

    def test_one_that_comes_back_before_its_patch_is_redone_leaves_nothing_behind(self, system):
        system.report({"id": "second", "cleared": True})
        system.resummarizer.step()
        system.report(closure((10, 12), id="second"))
        system.resummarize()
        system.resummarize()
        assert (len(temporal(system).covers), temporal(system).behind) == (3, {})
        assert system.ask(trip(0, 119, include=["nodes"]))["nodes"][2] == 13

    def test_a_patch_that_cannot_be_read_is_made_afresh(self, system):
        (file,) = temporal(system).patches
        system.report(closure((20, 22), id="new"))
        system.resummarizer.step()
        (system.store.root / blob_name(file.blob.sha256)).write_bytes(b"damaged")
        system.resummarize()
        reply = system.ask(trip(0, 119, include=["nodes"]))
        assert (reply["method"], reply["nodes"][2]) == ("cfca", 13)

    def test_a_road_that_neither_trees_nor_detours_use_costs_no_new_patch(self, system):
        before = temporal(system)
        system.report(closure((210, 0), id="inbound"))
        assert system.resummarize() == 1
        assert (temporal(system).patches, temporal(system).behind) == (before.patches, {})
        assert len(temporal(system).covers) == 4
