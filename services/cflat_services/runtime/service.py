"""The loop that every service runs in: step, survive faults, and stop when asked."""

import logging
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from redis import RedisError

from cflat.errors import CflatError
from cflat_services.monitoring.metrics import STEP_FAILURES
from cflat_services.runtime.memory import Trimmer
from cflat_services.runtime.presence import process_name
from cflat_services.runtime.vitals import Vitals
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

BLOCK_MS = 500  # how long a step waits for work, and so how soon a service notices a signal
RETRY_S = 1.0
STOP_SIGNALS = signal.SIGTERM, signal.SIGINT, signal.SIGHUP


class Service(ABC):
    role: str

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.name = process_name(self.role)
        self.is_standing_by = False
        self.vitals = Vitals(
            self.role, self.name, lambda: {"standing_by": self.is_standing_by, **self.facts()}
        )
        self.pulse = self.vitals.pulse  # to beat in any step that may rightly wait for long

    @abstractmethod
    def step(self) -> None:
        """Do what there is to do, or wait a moment for it."""

    def join(self) -> None:  # noqa: B027
        """Set up in Redis. This runs again after a fault, since Redis may have lost its data."""

    def leave(self) -> None:  # noqa: B027
        """Tidy up in Redis."""

    def facts(self) -> dict[str, Any]:
        """Return what `cflat status` should say of this process. Another thread calls it."""
        return {}

    def stand_by(self, reason: str) -> None:
        """Wait a moment, while another process does this one's job."""
        if not self.is_standing_by:
            log.warning("standing by: %s", reason)
        self.is_standing_by = True
        time.sleep(BLOCK_MS / 1000)

    def run(self, stop: threading.Event) -> None:
        self.join()
        with self.vitals.announced(self.bus, stop):
            keep_stepping(self.step, self.join, stop, self.vitals)
        with suppress(RedisError):
            self.leave()


def keep_stepping(
    step: Callable[[], object],
    join: Callable[[], None],
    stop: threading.Event,
    vitals: Vitals | None = None,
) -> None:
    """Step until asked to stop. After a fault, wait a moment and join again."""
    last_fault, trimmer = "", Trimmer()
    while not stop.is_set():
        trimmer.now_and_then()
        if vitals:
            vitals.pulse.beat()
        try:
            if last_fault:
                join()
            step()
            if last_fault:
                log.info("working again")
            last_fault = ""
        except Exception as error:
            if repr(error) != last_fault:
                unforeseen = not isinstance(error, RedisError | CflatError)
                log.warning("%s; trying again", error, exc_info=unforeseen)
            last_fault = repr(error)
            STEP_FAILURES.inc()
        if vitals:
            vitals.is_failing = bool(last_fault)
        if last_fault:
            stop.wait(RETRY_S)


def stop_on_signal(stop: threading.Event) -> threading.Event:
    """Have SIGTERM, SIGINT and SIGHUP set an event, and return it."""
    for number in STOP_SIGNALS:
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
            continue  # under nohup
        # From a thread, since the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
