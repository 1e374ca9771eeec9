"""The services behind the map's page, in this process."""

import threading
from contextlib import ExitStack, contextmanager, suppress

import httpx
import pytest

from cflat_services.consumer.service import Consumer
from cflat_services.gateway.relay import Relay
from cflat_services.gateway.server import Gateway
from cflat_services.resummarizer.service import Resummarizer
from cflat_services.runtime.address import listen, url_of
from cflat_services.runtime.embedded import embedded_redis, real_server
from cflat_services.transport.bus import UnavailableError, connect
from cflat_services.worker.service import Worker
from tests.support.system import PATIENCE_S, eventually
from tests.support.watcher import Watcher


class Services(ExitStack):
    """Each in a thread, so that one can be stopped at once."""

    def start(self, store, queue):
        self.bus, self._running, listener = connect(queue), {}, listen("127.0.0.1", 0)
        self.store, self.url = store, url_of(listener)
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE_S, trust_env=False)
        self.enter_context(self.http)
        self.callback(lambda: self.stop(*self._running))
        for kind in (Worker, Consumer, Watcher, Resummarizer):
            self._run(kind.role, kind(self.bus, store).run)
        gateway = Gateway(listener, Relay(queue, "cflat", PATIENCE_S, 100), self.bus, store, None)
        self._run("gateway", gateway.run_until)
        eventually(lambda: not self.http.get("/v1/status").json()["warnings"])

    def stop(self, *roles):
        for role in roles:
            self._running[role][1].set()
        for role in roles:
            self._running.pop(role)[0].join()

    def report(self, *messages):
        return self.http.post("/v1/disruptions", json=messages).raise_for_status().json()

    def in_force(self):
        return self.http.get("/v1/disruptions").json()["disruptions"]

    def _run(self, role, run):
        stop = threading.Event()
        self._running[role] = threading.Thread(target=run, args=[stop], daemon=True), stop
        self._running[role][0].start()


@contextmanager
def services_for(store):
    if not real_server():
        pytest.skip("needs redis-server or valkey-server on PATH")
    # A test may shut Redis down.
    with suppress(UnavailableError), embedded_redis() as queue, Services() as services:
        services.start(store, queue)
        yield services
