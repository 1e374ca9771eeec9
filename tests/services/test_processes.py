"""`cflat serve` and its children as real processes, on a real Redis."""

import json
import os
import re
import signal
import subprocess
import threading
from contextlib import contextmanager
from itertools import count

import psutil
import pytest
import redis

from cflat.store.store import Store
from cflat_services.runtime.embedded import embedded_redis, real_server
from tests.support.guarded import assert_can_only_ask
from tests.support.system import cflat, closure, command, eventually, exchange, receive, send, trip


@pytest.fixture(autouse=True)
def held_clock(monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")


@contextmanager
def serving(*arguments, **options):
    """Yield a client of its Redis. On leaving, see that SIGTERM stops every process."""
    started = command("serve", *arguments)
    with subprocess.Popen(started, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("ready")
            yield redis.Redis.from_url(line.split()[-1], protocol=2)
            children = psutil.Process(process.pid).children()
        finally:
            process.terminate()
    assert process.returncode == 0
    assert not [child for child in children if child.is_running()]


def running(store, url, role):
    status = json.loads(cflat("status", "--store", store.root, "--redis", url, "--json").stdout)
    return [process["pid"] for process in status["processes"] if process["role"] == role]


def test_a_closure_reroutes_and_versions_switch_without_losing_a_request(
    own_store, real_redis, city, tmp_path
):
    bridge, commute = city.bridges[0].nodes, trip(city.home, city.work, include=["nodes"])
    (tmp_path / "closure.jsonl").write_text(json.dumps(closure(bridge)))
    with serving("--store", own_store.root, "--redis", real_redis, "--workers", 2) as app:
        done, replies = threading.Event(), []

        def keep_asking():
            for number in count():
                send(app, "requests", commute | {"id": number}, reply_to="load")
                replies.append(receive(app, "load"))
                if done.is_set():
                    return

        load = threading.Thread(target=keep_asking, daemon=True)
        load.start()
        sent = cflat("disrupt", tmp_path / "closure.jsonl", "--redis", real_redis, "--wait")
        assert (
            sent.stdout == f"bridge: in force on {len(bridge) - 1} arc(s), "
            "from traffic version 1 (Mill Bridge)\n"
        )
        assert bridge[1] not in exchange(app, "requests", commute)["nodes"]
        eventually(lambda: replies and replies[-1]["version"]["summaries"] == 3)
        done.set()
        load.join()

    assert [reply["id"] for reply in replies] == list(range(len(replies)))
    assert {
        (*reply["version"].values(), reply["method"], bridge[1] in reply["nodes"])
        for reply in replies
    } == {
        (2, 0, "cfca", True),
        (2, 1, "exact", False),
        (3, 1, "cfca", False),
    }


def test_killed_services_come_back_and_nothing_is_lost(own_store, real_redis, city):
    with serving("--store", own_store.root, "--redis", real_redis, "--workers", 1) as app:
        (worker,), (consumer,) = (running(own_store, real_redis, r) for r in ("worker", "consumer"))
        for number in range(3000):
            send(app, "requests", trip(city.home, city.work, id=number, mode="exact"))
        os.kill(worker, signal.SIGKILL)
        os.kill(consumer, signal.SIGKILL)
        assert {receive(app)["id"] for _ in range(3000)} == set(range(3000))
        assert exchange(app, "disruptions", closure(city.bridges[0].nodes))["status"] == "in_force"


@pytest.mark.skipif(not real_server(), reason="needs redis-server or valkey-server on PATH")
def test_services_outlast_a_restart_of_redis(own_store, city):
    first = embedded_redis()
    url = first.__enter__()
    with serving("--store", own_store.root, "--redis", url, "--workers", 1) as app:
        first.__exit__(None, None, None)
        with embedded_redis(int(url.rpartition(":")[2])):
            exchange(app, "disruptions", closure(city.bridges[0].nodes))
            commute = trip(city.home, city.work)
            eventually(
                lambda: (
                    exchange(app, "requests", commute)["version"] == {"summaries": 3, "traffic": 1}
                )
            )


def test_a_network_file_is_served_with_one_command_and_no_redis_installed(tmp_path):
    (tmp_path / "town.csv").write_text("from,to,seconds\n1,2,30\n2,3,45\n1,3,100\n3,1,5\n2,1,5\n")
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": ""}}
    settings = "--timezone", "Europe/London", "--landmarks", "R1K"
    with serving("town.csv", "--workers", 1, *settings, **options) as app:
        assert exchange(app, "requests", trip(1, 3))["duration_s"] == 75
        exchange(app, "disruptions", closure([2, 3]))
        assert exchange(app, "requests", trip(1, 3))["duration_s"] == 100
        eventually(lambda: exchange(app, "requests", trip(1, 3))["version"]["summaries"] == 3)
    built = Store(tmp_path / "town.store").current().build_cost
    with serving("town.csv", "--workers", 1, "--landmarks", "R1K", **options):
        assert Store(tmp_path / "town.store").current().build_cost == built


def test_with_a_token_others_can_only_ask(own_store, city, tmp_path):
    (token := tmp_path / "token").write_text("a-token-of-our-own\n")
    closing = json.dumps(closure(city.bridges[0].nodes))
    with serving("--store", own_store.root, "--workers", 1, "--token-file", token) as anyone:
        url = "redis://{host}:{port}".format(**anyone.connection_pool.connection_kwargs)
        holder = os.environ | {"CFLAT_TOKEN_FILE": str(token)}
        assert exchange(anyone, "requests", trip(city.home, city.work))["status"] == "ok"
        assert (
            cflat("route", "--redis", url, "--from", city.home, "--to", city.work).returncode == 0
        )
        refused = cflat("disrupt", "-", "--wait", "--redis", url, input=closing)
        assert refused.returncode == 2
        assert "CFLAT_TOKEN" in refused.stderr
        taken = cflat("disrupt", "-", "--wait", "--redis", url, input=closing, env=holder)
        assert "in force" in taken.stdout
        assert_can_only_ask(anyone)


def test_serve_stops_when_its_embedded_redis_dies(own_store, monkeypatch):
    monkeypatch.setenv("CFLAT_REDIS", "outranked by the flag")
    started = command("serve", "--store", own_store.root, "--workers", 1, "--redis-port", 0)
    with subprocess.Popen(
        started, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as serve:
        assert serve.stdout.readline().startswith("ready")
        children = psutil.Process(serve.pid).children()
        next(child for child in children if "cflat_services" not in child.cmdline()).kill()
        assert "the embedded Redis has died" in serve.communicate(timeout=60)[1]
    assert serve.returncode == 2


def test_a_batch_through_the_queue_equals_one_in_process(own_store, real_redis):
    requests = [trip(n, 2 * n, id="same", include=["nodes"]) for n in range(1200)]
    batch = "\n".join([*map(json.dumps, requests), "{oops", json.dumps(trip(1, -1))])
    with serving("--store", own_store.root, "--redis", real_redis, "--prefix", "other"):
        queued = cflat(
            "route", "--batch", "-", "--redis", real_redis, "--prefix", "other", input=batch
        )
    assert queued.stdout.count("\n") == 1202
    assert (
        queued.stdout
        == cflat("route", "--batch", "-", "--store", own_store.root, input=batch).stdout
    )


def test_a_client_gives_up_where_no_worker_runs(real_redis):
    result = cflat("route", "--from", 1, "--to", 2, "--redis", real_redis, "--timeout", 0.1)
    assert result.returncode == 2
    assert "no worker answered" in result.stderr


def test_the_demo_shows_rush_hour_a_detour_and_a_new_version():
    result = cflat("demo")
    assert result.returncode == 0, result.stderr
    night, morning, detour, later, patched, lifted, learned = (
        line for line in result.stdout.splitlines() if line.startswith("  at ")
    )
    assert int(night.split()[2]) < int(morning.split()[2]) < int(detour.split()[2])
    assert ["Mill Bridge" in line for line in (morning, detour, later, patched, lifted)] == [
        True,
        False,
        True,
        False,
        True,
    ]
    assert "(cfca, summaries 3)" in patched
    assert int(learned.split()[2]) > int(lifted.split()[2])
    assert "Generated GPS traces" in result.stdout
    assert "from door to door" in result.stdout


def test_the_live_benchmark_reports_each_figure(city, city_store, real_redis, tmp_path):
    disruptions, queries = tmp_path / "closure.jsonl", tmp_path / "queries.csv"
    disruptions.write_text(json.dumps(closure(city.bridges[0].nodes)))
    queries.write_text(f"origin,destination,depart_s\n{city.home},{city.work},28800\n")
    files = "--disruptions", disruptions, "--queries", queries
    clock = os.environ | {"CFLAT_NOW": "2027-01-04T07:50:00Z"}
    names = "replay", "bystanders", "closures", "patching", "closure-work", "searches", "errors"
    parts = [f"--only={name}" for name in names]
    options = "--store", city_store.root, "--scale", 0.01, *files, *parts
    rows = cflat("bench-live", *options, env=clock).stdout
    assert "1 disruptions delay 1 of 1 trips" in rows
    assert re.search(r"arterial, open-ended .* to find 60 landmarks", rows)
    assert re.search(r"before .* 1 exact\n.*\n.*after .* 0 exact", rows)
    assert all(words in rows for words in ("meets no closure", "at p99", "affected landmarks"))
    assert re.search(r"fast under both .* 0\.0\d+% on average .*\n *exact under both +S/", rows)
    assert re.search(r"under patched closures +errs by 0\.0\d+% on average .* 0 over 1%", rows)
    assert city_store.current().version == 2


def test_the_benchmarks_under_a_feed_report_each_figure(city_store, real_redis):
    parts = "--only", "feed", "--only", "watching-feed", "--scale", 0.005
    rows = cflat("bench-live", "--store", city_store.root, *parts).stdout
    assert re.search(r"redis, by feed .* \d\.\d\d times that after 2", rows)
    assert re.search(r"a feed, for \d+ trips .*\n.* 0 of 50 trips missed", rows)


def test_the_benchmark_reports_each_figure(city_store, real_redis):
    result = cflat(
        "bench", "--store", city_store.root, "--trips", 200, "--redis", real_redis, "--json"
    )
    figures = json.loads(result.stdout)
    assert 0 <= figures["fast"]["error"]["mean"] < 0.002
    assert (
        figures["bytes_per_node_and_landmark"]["mapped"]
        > figures["bytes_per_node_and_landmark"]["stored"]
    )
    per_node, landmarks = figures["mapped_bytes_per_node"], len(city_store.current().landmarks)
    assert per_node["summaries"] == pytest.approx(
        figures["bytes_per_node_and_landmark"]["mapped"] * landmarks
    )
    assert per_node["all"] > per_node["summaries"] + per_node["hierarchies"]
    assert set(figures["queue"]) == {"per_s", "route_many_per_s", "ratio"}
    for start in map(figures["warm_start"].get, ("route", "worker")):
        assert set(start) == {"time_s", "in_s", "private_bytes"}
        assert start["private_bytes"] > 20e6  # numba alone takes more
    assert set(figures["snapping"]) == {"time_s", "in_s", "share_of_fast"}
    assert redis.Redis.from_url(real_redis).keys() == []
