import io
import json
import logging
import shutil
import sys
from types import SimpleNamespace

import fakeredis
import pytest

from cflat_services.builder.service import Builder
from cflat_services.cli import main
from cflat_services.resummarizer.service import Resummarizer
from cflat_services.runtime.embedded import embedded_redis, real_server
from cflat_services.runtime.vitals import Vitals
from cflat_services.transport.bus import Bus, Keys
from cflat_services.worker.warm_up import done_mark
from tests.support.consumer import Consumer
from tests.support.system import receive, send
from tests.support.worker import Worker


class System:
    """All services in this process, on fakeredis, each stepped by the test."""

    def __init__(self, store):
        self.store, self.bus = store, Bus(fakeredis.FakeRedis(protocol=2), Keys("cflat"))
        self.redis = self.bus.redis
        self.worker, self.consumer = self.start(Worker), self.start(Consumer)
        self.resummarizer, self.builder = self.start(Resummarizer), self.start(Builder)

    def start(self, kind):
        service = kind(self.bus, self.store)
        service.join()
        return service

    def ask(self, request, worker=None):
        worker = worker or self.worker
        send(self.redis, "requests", request)
        worker.follower.refresh()
        worker.step()
        return receive(self.redis)

    def report(self, message):
        send(self.redis, "disruptions", message)
        self.consumer.step()
        return receive(self.redis)

    def jobs(self):
        return self.redis.llen("rq:queue:cflat:temporal")

    def resummarize(self):
        """Run a round to its end. Return how many jobs it took."""
        self.resummarizer.step()
        jobs = self.jobs()
        for _ in range(jobs):
            self.builder.step()
        self.resummarizer.step()
        return jobs


@pytest.fixture(scope="session", autouse=True)
def warmed_up():
    """The tests compile every kernel as they go, so workers need not."""
    done_mark().touch()


@pytest.fixture(scope="session", autouse=True)
def unannounced():
    """A service that is stepped may lead without being present, so the next one can replace it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Vitals, "presence", SimpleNamespace(may_lead=lambda **_: True), raising=False)
        yield


@pytest.fixture(autouse=True)
def no_saved_traffic(request):
    """One test's disruptions and trips must not come back from the shared store in the next."""
    if "city_store" not in request.fixturenames:
        yield
        return
    notes = request.getfixturevalue("city_store").root / "notes"

    def forget():
        for name in ("traffic", "private"):
            shutil.rmtree(notes / name, ignore_errors=True)

    forget()  # a fixture that outlasts its tests may have saved
    yield
    forget()


@pytest.fixture
def system(own_store, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    monkeypatch.setattr("cflat_services.consumer.service.BLOCK_MS", 1)
    monkeypatch.setattr("cflat_services.consumer.service.SLICE_S", 60)
    monkeypatch.setattr("cflat_services.resummarizer.service.POLL_S", 0)
    monkeypatch.setattr("cflat_services.resummarizer.service.QUIET_S", 0)
    monkeypatch.setattr("cflat_services.runtime.service.BLOCK_MS", 1)
    system = System(own_store)
    yield system
    system.resummarizer.leave()


@pytest.fixture
def real_redis():
    if not real_server():
        pytest.skip("needs redis-server or valkey-server on PATH")
    with embedded_redis() as url:
        yield url


@pytest.fixture
def run(capsys, monkeypatch):
    """Run the command line in this process."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["cflat", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin))))
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()

        def lines():
            return [json.loads(line) for line in out.splitlines()]

        return SimpleNamespace(status=ending.value.code or 0, out=out, err=err, json=lines)

    return run
