"""What is read from Redis, for the metrics and for `cflat status`."""

import socket
import threading
import time
from types import SimpleNamespace

import psutil
import pytest
from prometheus_client import Histogram

from cflat_services.monitoring.metrics import Distribution
from cflat_services.runtime import system_metrics as system
from cflat_services.runtime.feed_health import FeedHealth, write_health
from cflat_services.runtime.presence import is_running, present
from cflat_services.runtime.vitals import Vitals
from cflat_services.transport.bus import connect
from tests.support.monitoring import Scrape
from tests.support.system import eventually


@pytest.fixture
def bus(real_redis):
    """No service runs, and work has piled up."""
    bus = connect(real_redis)
    now_s = bus.redis.time()[0]
    for stream, age_s in [("requests", 7200), ("requests", 10), ("disruptions", 3600)]:
        bus.redis.xadd(f"cflat:{stream}", {"body": "{}"}, f"{(now_s - age_s) * 1000}-0")
    bus.redis.rpush("rq:queue:cflat:build", "a", "b", "c")
    bus.redis.xadd("cflat:dead-letters", {"stream": "cflat:requests", "reason": "bad\nrunning"})
    write_health(bus, FeedHealth(source="town", polled_s=time.time() - 5400, fresh_s=now_s - 5400))
    return bus


def scrape(families):
    return Scrape.of(SimpleNamespace(collect=families.copy))


def test_ages_and_backlogs_show_while_nothing_runs(bus):
    found = scrape(system.gateway_families(bus, "gateway"))
    assert found.values("cflat_queue_age_seconds") == pytest.approx([7200, 0, 3600, 0], rel=0.1)
    assert found.values("cflat_feed_age_seconds", feed="town") == pytest.approx([5400], rel=0.1)
    assert found.values("cflat_jobs_waiting") == [0, 3, 0]
    assert found.values("cflat_queue_length") + found.values("cflat_feed_stale") == [2, 1]


def test_each_process_is_exported_once(bus):
    stop, roles = threading.Event(), ["worker", "worker", "gateway", "gateway"]
    quiet, scraped, older, newer = (Vitals(role, f"p{n}", dict) for n, role in enumerate(roles))
    scraped.port, older.port, newer.port, newer.started_s = 1, 2, 3, older.started_s + 1
    assert scrape(system.stand_in_families(bus)).values("cflat_queue_length") == [2]
    with (
        quiet.announced(bus, stop),
        scraped.announced(bus, stop),
        older.announced(bus, stop),
        newer.announced(bus, stop),
    ):
        eventually(lambda: bus.redis.scard(bus.keys.processes) == 4)
        eventually(lambda: bus.redis.exists(bus.keys.metrics(quiet.name)))
        exports = [scrape(system.gateway_families(bus, each.name)) for each in (older, newer)]
        assert system.stand_in_families(bus) == []
    names = [each.labels.get("process") for export in exports for each in export.samples]
    assert set(names) == {None, quiet.name}
    assert [len(each.values("cflat_requests_total", status="ok")) for each in exports] == [0, 1]


def test_a_redis_that_hangs_counts_as_down(bus, monkeypatch):
    monkeypatch.setattr(system, "SCRAPE_S", 0.05)
    (server := psutil.Process(bus.redis.info()["process_id"])).suspend()
    try:
        assert scrape(system.gateway_families(bus, "gateway")).values("cflat_redis_up") == [0]
    finally:
        server.resume()


def test_a_batch_is_counted_as_the_library_would_count_it():
    values, bounds = [0, 0.1, 0.10001, 1, 2.5, 70], [0.1, 1, 10]
    ours, theirs = (
        Distribution("x", "y", bounds),
        Histogram("x", "y", buckets=bounds, registry=None),
    )
    ours.observe_all(values)
    for value in values:
        theirs.observe(value)
    assert Scrape.of(ours).text == Scrape.of(theirs).text


def test_the_status_tells_of_redis_while_the_store_is_away(run, bus, real_redis, tmp_path):
    standby = {"standing_by": True, "fault": "cannot read https://key:swordfish@store"}
    with present(bus, "consumer", "c1", dict), present(bus, "consumer", "c2", standby.copy):
        eventually(lambda: is_running(bus, "c1") and bus.redis.scard(bus.keys.processes) == 2)
        result = run("status", "--store", tmp_path / "gone", "--redis", real_redis)
    assert (result.status, "no store at" in result.err) == (2, True)
    rows = {line[:11].strip(): line[11:] for line in result.out.splitlines()}
    assert rows["queue"].startswith("2 waiting, the oldest for 2 h")
    assert [rows[label] for label in ("in charge", "standby", "jobs", "dead", "fault")] == [
        *("c1", "c2", "3 build waiting", "cflat:requests: bad\\nrunning"),
        "c2: cannot read https://***@store",
    ]


def test_the_status_tells_of_the_store_while_redis_is_away(run, city_store):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"redis://127.0.0.1:{deaf.getsockname()[1]}"
        result = run("status", "--store", city_store.root, "--redis", url, "--json")
    (facts,) = result.json()
    assert (result.status, facts["landmarks"]) == (2, 60)
    assert "cannot reach Redis" in facts["redis_fault"]
