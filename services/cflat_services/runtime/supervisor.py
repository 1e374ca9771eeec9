"""Run services as child processes, and start again any that dies."""

import logging
import os
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from redis import RedisError

from cflat.store.store import Store
from cflat_services.runtime.children import CFLAT, Child, start_child, stop_children
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import UnavailableError, connect
from cflat_services.transport.waiting import within

log = logging.getLogger(__name__)

LEADERS = "consumer", "resummarizer", "watcher", "tracker"
POLL_S = 0.1
WATCH_S = 0.25
LOOK_S = 2.0  # for a Redis that hangs
# Before each new start of a child that keeps dying. The last is short enough for a takeover.
PAUSES_S = 0, 1, 2, 4, 8
STEADY_S = 10.0  # one that has lived this long starts from the first pause again


def all_roles(workers: int, builders: int = 1) -> list[str]:
    return ["worker"] * workers + [*LEADERS] + ["builder"] * builders


@dataclass
class _Post:
    """A role, and the child that fills it or last did."""

    role: str
    child: Child
    started_s: float = field(default_factory=time.monotonic)
    deaths: int = 0  # in a row
    due_s: float | None = None  # of the next child

    def back_off(self, now_s: float, what: str) -> None:
        self.deaths = 1 if now_s > self.started_s + STEADY_S else self.deaths + 1
        pause_s = PAUSES_S[: self.deaths][-1]
        self.due_s = now_s + pause_s
        when = f" in {pause_s} s" if pause_s else ""
        log.warning("a %s %s; starting another%s", self.role, what, when)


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
        where = {"CFLAT_STORE": store.location, "CFLAT_REDIS": url, "CFLAT_PREFIX": prefix}
        self._environment = {**os.environ, **where, **(settings or {})}
        # They can't share a port. Without one, the gateway exports their metrics.
        self._environment.pop("CFLAT_METRICS_PORT", None)
        self._posts: list[_Post] = []
        self._listener: socket.socket | None = None

    def add_gateway(self, listener: socket.socket) -> None:
        """The socket stays open here, so requests wait for a gateway that is started again."""
        self._roles, self._listener = [*self._roles, "gateway"], listener

    def __enter__(self) -> Self:
        self._posts = [_Post(role, self._start(role)) for role in self._roles]
        return self

    def __exit__(self, *_: object) -> None:
        stop_children(post.child for post in self._posts)

    def await_ready(self, stop: threading.Event | None = None) -> bool:
        """Wait until every service has started. Return False if told to stop first."""
        pids = {post.child.pid for post in self._posts}
        while not pids <= self._announced():
            for post in self._posts:
                if post.child.poll() is not None and not (stop and stop.is_set()):
                    raise UnavailableError(f"the {post.role} did not start; its message is above")
            if stop and stop.is_set():
                return False
            time.sleep(POLL_S)
        return True

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(WATCH_S):
            self.step(time.monotonic())

    def step(self, now_s: float) -> None:
        for post in self._posts:
            if post.due_s is None and (status := post.child.poll()) is not None:
                post.back_off(now_s, f"ended with status {status}")
            if post.due_s is not None and now_s >= post.due_s:
                post.started_s, post.due_s = now_s, None
                try:
                    post.child = self._start(post.role)
                except OSError as error:
                    post.back_off(now_s, f"could not be started ({error.strerror})")

    def _announced(self) -> set[int]:
        try:
            present = within(LOOK_S, lambda: processes(self.bus))
            return {each["pid"] for each in present if not each.get("starting")}
        except (RedisError, TimeoutError):  # the services wait for it, or end
            return set()

    def _start(self, role: str) -> Child:
        command = [*CFLAT, role]
        if role == "gateway" and self._listener:
            file = self._listener.fileno()
            return start_child([*command, "--socket", str(file)], self._environment, [file])
        return start_child(command, self._environment)
