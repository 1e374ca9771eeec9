"""Run services as child processes, and start again any that dies."""

import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Self

from cflat.store.store import Store
from cflat_services.bus import UnavailableError, connect
from cflat_services.children import Child, start_child, stop_children
from cflat_services.presence import processes

log = logging.getLogger(__name__)

POLL_S = 0.1
RESTART_S = 1.0


def all_roles(workers: int, builders: int = 1) -> list[str]:
    return ["worker"] * workers + ["consumer", "resummarizer", "watcher"] + ["builder"] * builders


class Supervisor:
    def __init__(
        self,
        roles: Sequence[str],
        store: Store,
        url: str,
        prefix: str,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        self.bus = connect(url, prefix)
        self._roles = roles
        # Not as arguments, where anyone could read a password.
        where = {"CFLAT_STORE": str(store.root), "CFLAT_REDIS": url, "CFLAT_PREFIX": prefix}
        self._environment = {**os.environ, **where, **(settings or {})}
        self._children: list[Child] = []
        self._listener: socket.socket | None = None

    def add_gateway(self, listener: socket.socket) -> None:
        """The socket stays open here, so requests wait for a gateway that is started again."""
        self._roles, self._listener = [*self._roles, "gateway"], listener

    def __enter__(self) -> Self:
        self._children = [self._start(role) for role in self._roles]
        return self

    def __exit__(self, *_: object) -> None:
        stop_children(self._children)

    def await_ready(self, stop: threading.Event | None = None) -> bool:
        """Wait until every service has announced itself. Return False if told to stop first."""
        pids = {child.pid for child in self._children}
        while not pids <= {process["pid"] for process in processes(self.bus)}:
            for role, child in zip(self._roles, self._children, strict=True):
                if child.poll() is not None:
                    raise UnavailableError(f"the {role} did not start; its message is above")
            if stop and stop.is_set():
                return False
            time.sleep(POLL_S)
        return True

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(RESTART_S):
            for index, role in enumerate(self._roles):
                if (status := self._children[index].poll()) is not None:
                    log.warning("a %s ended with status %d; starting another", role, status)
                    self._children[index] = self._start(role)

    def _start(self, role: str) -> Child:
        command = [sys.executable, "-P", "-m", "cflat_services", role]
        if role == "gateway" and self._listener:
            file = self._listener.fileno()
            return start_child([*command, "--socket", str(file)], self._environment, [file])
        return start_child(command, self._environment)
