"""Warm starts: from a new process to its first answer, with the kernels and the store cached.

Private memory is what is resident and mapped from no file. Processes on a host share the rest.
"""

import select
import subprocess
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

from cflat.store.store import Store
from cflat_bench.usage import private_bytes, running
from cflat_schemas import Request
from cflat_services.runtime.children import CFLAT
from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import UnavailableError

POLL_S = 0.01
PATIENCE_S = 300
NO_ROUTE = 1  # the exit status


class Start(NamedTuple):
    time_s: float
    private_bytes: int


def route_start(store: Store, origin: int, destination: int) -> Start:
    """Run `cflat route`. Its memory is the most that was seen before it answered."""
    command = [*CFLAT, "route", f"--store={store.location}"]
    command += [f"--from={origin}", f"--to={destination}", "--json"]
    began_s, most = time.perf_counter(), 0
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        while not select.select([child.stdout], [], [], POLL_S)[0]:
            with suppress(psutil.NoSuchProcess):
                most = max(most, private_bytes([psutil.Process(child.pid)]))
        time_s = time.perf_counter() - began_s
        reply, _ = child.communicate()
    if child.returncode not in (0, NO_ROUTE) or not reply:
        raise UnavailableError("`cflat route` failed; its message is above")
    return Start(time_s, most)


def worker_start(store: Store, request: Request, url: str, prefix: str) -> Start:
    """Start a worker with a request already on its way."""
    services = Supervisor(["worker"], store, url, prefix)
    began_s = time.perf_counter()
    with services:
        services.bus.client(PATIENCE_S).ask(request)
        time_s = time.perf_counter() - began_s
        services.await_ready()
        return Start(time_s, private_bytes(running(services.bus)))
