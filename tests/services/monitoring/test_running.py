"""Real processes, on a Redis with a password."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import pytest
import redis

from cflat_services.monitoring.probe import fault_of
from tests.support.feeds import web_server
from tests.support.monitoring import Scrape
from tests.support.system import PATIENCE_S, cflat, closure, command, eventually, exchange, trip

ROOT = Path(__file__).parents[3]
PROMETHEUS = ROOT / "deploy" / "prometheus"
PASSWORD, TOKEN, KEY = "swordfish-1", "the-gateways-token", "the-feeds-own-key"
WEDGING = """
import time
from cflat_services.transport.bus import connect
from cflat_services.monitoring import pulse
from cflat_services.runtime import lifetime
from cflat_services.runtime.service import Service

class Stuck(Service):
    role = "stuck"
    step = lambda self: time.sleep(600)

pulse.IDLE_LIMIT_S = pulse.LONGEST_STEP_S = lifetime.WEDGED_S = lifetime.LOOK_S = 0.05
with lifetime.lifetime() as life:
    life.run(Stuck(connect(input())))
"""
# Like a kernel, this call keeps Python's signal handlers from running.
COMPUTING = """
import hashlib
from cflat_services.transport.bus import connect
from cflat_services.runtime import lifetime
from cflat_services.runtime.service import Service

class Busy(Service):
    role = "busy"
    step = lambda self: hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

lifetime.STOP_S = 0.1
with lifetime.lifetime() as life:
    life.run(Busy(connect(input())))
"""


@pytest.fixture
def locked(real_redis, monkeypatch):
    """A client, with the URL that services find in their environment."""
    redis.Redis.from_url(real_redis, protocol=2).config_set("requirepass", PASSWORD)
    monkeypatch.setenv("CFLAT_REDIS", url := real_redis.replace("//", f"//:{PASSWORD}@"))
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    return redis.Redis.from_url(url, protocol=2)


@pytest.fixture
def start(tmp_path):
    """Start a command. All log to one file, whose events `start.log` gives."""
    path = tmp_path / "log"

    def start(*arguments):
        started = command(*arguments, "--log-format", "json")
        process = subprocess.Popen(started, stdout=subprocess.PIPE, stderr=log, text=True)
        stack.enter_context(process)
        stack.callback(process.terminate)
        return process

    def port_of(role):
        told = [each["message"] for each in start.log() if each["role"] == role]
        return next((line.split()[-1] for line in told if "are at port" in line), None)

    start.log = lambda: list(map(json.loads, path.read_text().split("\n")[:-1]))
    start.port_of = lambda role: eventually(lambda: port_of(role))
    with ExitStack() as stack:
        log = stack.enter_context(path.open("a"))
        yield start


def get(port, path):
    return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False, timeout=PATIENCE_S)


def promtool(*arguments, **options):
    if not (shutil.which("promtool") or os.environ.get("CI")):
        pytest.skip("needs promtool on PATH")
    options |= {"cwd": PROMETHEUS, "capture_output": True, "text": True}
    result = subprocess.run(["promtool", *arguments], check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_rules_are_valid_and_each_fires_when_it_should():
    alerts = re.findall(r"alert: (\w+)", (PROMETHEUS / "alerts.yml").read_text())
    tested = re.findall(r'alertname="(\w+)"', (PROMETHEUS / "alerts.test.yml").read_text())
    assert set(alerts) == set(tested)
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")


def test_one_scrape_of_serve_has_every_metric_and_nothing_shows_a_secret(
    own_store, locked, city, start, monkeypatch
):
    monkeypatch.setenv("CFLAT_TOKEN", TOKEN)
    monkeypatch.setenv("CFLAT_METRICS_PORT", "0")
    serve = start("serve", "--store", own_store.root, "--workers", 1, "--port", 0)
    port = (ready := serve.stdout.readline()).split()[1].rpartition(":")[2]
    with web_server() as server:
        server.serve([])
        feed = start("feed", f"{server.url}?key={KEY}", "--source", "town", "--every", 0.1)
        eventually(lambda: "cflat_feed_age_seconds{" in get(port, "/metrics").text)
        server.serve({f"unknown key {KEY}": True})
        for mode in ("fast", "fast", "exact"):
            exchange(locked, "requests", trip(city.home, city.work, mode=mode))
        exchange(locked, "disruptions", closure(city.bridges[0].nodes))
        with socket.create_connection(("127.0.0.1", port)) as rude:
            rude.sendall(b"no HTTP\r\n\r\n")

        def counted():
            found = Scrape(get(port, "/metrics").text)
            rising = "audit_error_ratio_count", "disruption_delay_seconds_count", "feed_stale"
            is_done = found.total("cflat_requests_total") == 3
            return is_done and all(found.total(f"cflat_{name}") for name in rising) and found

        found, of_feed = eventually(counted), Scrape(get(start.port_of("feed"), "/metrics").text)
    assert found.total("cflat_answers_total", mode="fast", method="cfca") == 2
    assert found.total("cflat_request_duration_seconds_count") == 3
    assert [each.values("cflat_ready", role="feed") for each in (found, of_feed)] == [[], [1]]

    ruled = set(re.findall(r"cflat_\w+", (PROMETHEUS / "alerts.yml").read_text()))
    assert ruled <= {sample.name for sample in found.samples}
    names = {each.name + "_total" * (each.type == "counter") for each in found.families}
    listed = re.findall(r"`(cflat_\w+)`", (ROOT / "docs/reference/monitoring.md").read_text())
    assert {name for name in names if re.match("cflat_(?!process_)", name)} == set(listed)

    shown = [get(port, path).text for path in ("/ready", "/health", "/v1/status")]
    shown += ready, found.text, cflat("status", "--store", own_store.root, "--json").stdout
    for process in (feed, serve):
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert {"consumer", "gateway", "feed"} <= {each["role"] for each in start.log()}
    assert "uvicorn.error" in {each["logger"] for each in start.log()}
    assert not re.search(f"{PASSWORD}|{TOKEN}|{KEY}", json.dumps([shown, start.log()]))
    promtool("check", "metrics", input=found.text)


@pytest.mark.parametrize("form", ["redis://:{}@{}", "redis://{1}?password={0}"])
def test_a_wrong_password_ends_a_service_with_one_event(locked, real_redis, start, form):
    url = form.format("wrong-swordfish", real_redis.removeprefix("redis://"))
    assert start("builder", "--store", "any", "--redis", url).wait(PATIENCE_S) == 2
    (event,) = start.log()
    assert (event["level"], "password" in event["message"]) == ("critical", True)
    assert "swordfish" not in json.dumps(event)


def test_a_service_is_live_but_not_ready_while_redis_refuses_it(own_store, locked, start):
    builder = start("builder", "--store", own_store.root, "--metrics-port", 0)
    port = start.port_of("builder")
    eventually(lambda: fault_of("ready", port) is None)
    locked.config_set("requirepass", "another")
    locked.client_kill_filter(_type="normal")
    eventually(lambda: get(port, "/ready").status_code == 503)
    assert fault_of("live", port) is None
    locked.config_set("requirepass", PASSWORD)
    eventually(lambda: fault_of("ready", port) is None)

    (server := psutil.Process(locked.info()["process_id"])).suspend()
    try:
        builder.terminate()
        eventually(lambda: re.search("is stopping|no answer", fault_of("ready", port) or ""))
    finally:
        server.resume()
    assert builder.wait(PATIENCE_S) == 0
    assert PASSWORD not in json.dumps(start.log())


def test_a_service_that_is_starting_is_live_and_ends_on_sigterm(start):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"redis://127.0.0.1:{mute.getsockname()[1]}?socket_timeout=600"
        builder = start("builder", "--store", "any", "--redis", url, "--metrics-port", 0)
        port = start.port_of("builder")
        assert (fault_of("live", port), "starting" in fault_of("ready", port)) == (None, True)
        builder.terminate()
        assert builder.wait(PATIENCE_S) == 0


def test_a_process_that_stays_wedged_ends_itself(real_redis):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE_S}
    result = subprocess.run([sys.executable, "-c", WEDGING], input=real_redis, **options)
    assert (result.returncode, "still wedged" in result.stderr) == (1, True)


def test_sigterm_ends_a_process_in_the_middle_of_a_long_kernel(real_redis):
    app = redis.Redis.from_url(real_redis, protocol=2)
    with subprocess.Popen([sys.executable, "-c", COMPUTING], stdin=subprocess.PIPE) as busy:
        try:
            with suppress(subprocess.TimeoutExpired):
                busy.communicate(real_redis.encode(), timeout=0.1)
            eventually(lambda: app.exists("cflat:processes"))
            busy.send_signal(signal.SIGTERM)
            assert busy.wait(PATIENCE_S) == 0
        finally:
            busy.kill()
