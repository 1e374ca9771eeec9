import pytest
from rq import Callback

from cflat.building.build import build
from cflat.building.plan import plan_build
from cflat.store.manifest import Temporal
from cflat_services.jobs.queues import job_queue
from cflat_services.resummarizer.service import Resummarizer
from cflat_services.transport.bus import Keys
from tests.support.system import closure, trip


@pytest.fixture
def closed(system, city):
    system.report(closure(city.bridges[0].nodes))
    return lambda: system.ask(trip(city.home, city.work, include=["nodes"]))


def test_temporal_summaries_are_published_used_and_dropped(system, closed):
    before = closed()
    assert system.resummarize() > 0
    after = closed()
    assert (before["method"], before["version"]["summaries"]) == ("exact", 2)
    assert (after["method"], after["version"]["summaries"]) == ("cfca", 3)
    assert after["nodes"] == before["nodes"]

    assert system.resummarize() == 0
    assert system.store.current().version == 3
    system.report({"id": "bridge", "cleared": True})
    assert system.resummarize() == 0
    assert system.store.current().temporal == Temporal(round=2)


def test_reports_merge_and_only_affected_landmarks_are_redone(system, city, closed):
    system.report(closure(city.bridges[1].nodes, id="second"))
    assert system.resummarize() == 2  # 60 landmarks, once each
    first = system.store.current().temporal
    system.report(closure(city.bridges[2].nodes, "07:50", "07:51", id="brief"))
    system.resummarize()
    *kept, redone = system.store.current().temporal.patches
    assert [file.blob for file in kept] == [file.blob for file in first.patches]
    assert 0 < len(redone.signatures) < 30
    assert all(file.signatures.keys().isdisjoint(redone.signatures) for file in kept)


def test_work_for_a_lifted_disruption_is_dropped(system, closed):
    system.resummarizer.step()
    assert system.jobs() > 0
    system.report({"id": "bridge", "cleared": True})
    system.resummarizer.step()
    assert (system.jobs(), system.store.current().version) == (0, 2)


def test_a_job_whose_builder_died_is_enqueued_again(system, closed):
    system.resummarizer.step()
    job_id = system.redis.lpop("rq:queue:cflat:temporal").decode()
    system.redis.hset(f"rq:job:{job_id}", mapping={"status": "started", "worker_name": "dead"})
    system.resummarizer.leave()
    system.resummarizer = system.start(Resummarizer)
    assert system.resummarize() == 2
    assert closed()["method"] == "cfca"


def test_a_job_that_is_started_just_as_it_is_withdrawn_holds_nothing_up(system, closed):
    system.resummarizer.step()
    job_id = system.redis.lpop("rq:queue:cflat:temporal").decode()
    system.redis.delete(f"rq:job:{job_id}")
    system.redis.hset(f"rq:job:{job_id}", mapping={"status": "started", "worker_name": "late"})
    system.resummarizer.step()
    system.resummarizer.leave()
    system.resummarizer = system.start(Resummarizer)
    assert system.resummarize() == 2
    assert closed()["method"] == "cfca"


def test_a_successor_collects_what_was_done(system, closed):
    system.resummarizer.step()
    system.builder.step()
    system.resummarizer.leave()
    system.resummarizer = system.start(Resummarizer)
    assert system.resummarize() == 1
    assert closed()["method"] == "cfca"


def test_patches_never_land_on_other_landmarks(system, closed):
    system.resummarizer.step()
    system.builder.step()
    build(system.store, plan_build(system.store, "BC40"))
    system.builder.step()
    system.resummarize()
    assert system.store.current().temporal == Temporal()
    system.consumer.step()
    system.resummarize()
    assert (closed()["method"], closed()["version"]["summaries"]) == ("cfca", 4)


def test_nothing_that_a_job_names_is_called(system, tmp_path):
    queue = job_queue(system.bus)
    callback = Callback("tests.support.missing_module.callback")
    job = queue.enqueue_call("os.mkdir", args=(str(tmp_path / "made"),), on_failure=callback)
    system.builder.step()
    assert not (tmp_path / "made").exists()
    failure = job.latest_result().exc_string
    assert "builders run only" in failure
    assert "missing_module" not in failure


def test_a_second_resummarizer_on_the_store_stands_by(system, closed):
    system.resummarize()
    other = Resummarizer(system.bus._replace(keys=Keys("other")), system.store)
    other.step()
    assert system.store.current().version == 3
    system.resummarizer.leave()
    other.step()
    other.leave()
    assert system.store.current().temporal == Temporal(round=2)
