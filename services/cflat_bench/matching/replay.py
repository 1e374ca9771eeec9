"""Replay recorded trips as live positions, and judge arrival times with them and without.

A worker, a consumer and a tracker run on a real Redis. They are threads of this process, so that it
can move their clock. Each trip is asked for when only earlier positions have been sent, so it is
never judged by its own.
"""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from cflat.errors import InputError
from cflat.runtime.jit import Array
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.traces.eta.trips import Trip
from cflat.traces.reading import TraceReader
from cflat_bench.programs import require_real_server
from cflat_bench.realism.traces import read_trips
from cflat_client import Client
from cflat_schemas import Position, Request, VehiclePosition
from cflat_services.consumer.service import Consumer
from cflat_services.runtime.embedded import embedded_redis
from cflat_services.tracker.service import Tracker
from cflat_services.transport.bus import Bus, UnavailableError, connect
from cflat_services.worker.service import Worker

PATIENCE_S = 600.0  # a cold start compiles
CHANGED_S = 1.0


def replay(store: Store, path: Path, step_s: float, say: Callable[[str], None]) -> dict[str, Any]:
    require_real_server()
    network = load(store, patches=False).network
    trips = sorted(read_trips(path, network), key=lambda trip: trip[0, 0])
    departs_s, true_s = np.array([(t[0, 0], t[-1, 0] - t[0, 0]) for t in trips]).T
    with TraceReader([path], network.zone) as reader:
        vehicles = reader.vehicles
        rows = [
            (vehicles[name], *fix)
            for traces in reader
            for name, *fix in zip(
                np.repeat(traces.ids, np.diff(traces.first_fix)).tolist(),
                *(each.tolist() for each in (traces.time_s, traces.lat, traces.lon)),
                strict=True,
            )
        ]
    rows.sort(key=lambda row: row[1])
    times_s = np.array([row[1] for row in rows])

    with_s, sections, sent = list[float](), [0], 0
    with _services(store, times_s[0]) as (bus, tracker), bus.client(PATIENCE_S) as client:
        say(f"asking for {len(trips):,} trips without positions")
        without_s = _said_s(client, trips)
        say(f"replaying {len(rows):,} positions")
        steps = np.unique(np.append(times_s, departs_s) // step_s) * step_s
        for present_s in steps[steps <= departs_s[-1]].tolist():
            _set_clock(present_s)
            due, sent = rows[sent : (end := int(times_s.searchsorted(present_s)))], end
            client.send_positions(
                VehiclePosition(vehicle_id=name, at=at, lat=lat, lon=lon)
                for name, at, lat, lon in due
            )
            _settle(bus, tracker, sent)
            sections.append(tracker.facts()["sections"])
            leaving = trips[len(with_s) : departs_s.searchsorted(present_s + step_s)]
            with_s += _said_s(client, leaving)
    facts = {"positions": sent, "vehicles": len(set(vehicles.values()))}
    return facts | {"most_sections": max(sections)} | _figures(true_s, without_s, with_s)


@contextmanager
def _services(store: Store, start_s: float) -> Iterator[tuple[Bus, Tracker]]:
    """Their store is a copy. The tracker waits for no round, since the clock jumps."""
    with ExitStack() as stack:
        own = store.copy_to(Path(stack.enter_context(tempfile.TemporaryDirectory()), "store"))
        stack.enter_context(patch.dict(os.environ))
        _set_clock(start_s)
        bus, stop = connect(stack.enter_context(embedded_redis())), threading.Event()
        tracker = Tracker(bus, own, round_s=0)
        for service in (Consumer(bus, own), Worker(bus, own, audit_share=0), tracker):
            (thread := threading.Thread(target=service.run, args=[stop], daemon=True)).start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        yield bus, tracker


def _set_clock(instant_s: float) -> None:
    os.environ["CFLAT_NOW"] = datetime.fromtimestamp(instant_s, UTC).isoformat()


def _settle(bus: Bus, tracker: Tracker, sent: int) -> None:
    """Wait until what the positions show is in force."""
    until_s = time.monotonic() + PATIENCE_S
    while tracker.facts()["positions"] < sent or bus.redis.xlen(bus.keys.disruptions):
        if time.monotonic() > until_s:
            raise UnavailableError(f"the services took no positions for {PATIENCE_S:g} s")
        time.sleep(0.005)


def _said_s(client: Client, trips: Sequence[Trip]) -> list[float]:
    replies = client.ask_many(
        Request(
            origin=Position(lat=trip[0, 1], lon=trip[0, 2]),
            destination=Position(lat=trip[-1, 1], lon=trip[-1, 2]),
            depart_at=datetime.fromtimestamp(trip[0, 0], UTC),
        )
        for trip in trips
    )
    return [each.eta.p50_s if each.eta else each.duration_s or np.nan for each in replies]


def _figures(true_s: Array, without_s: list[float], with_s: list[float]) -> dict[str, Any]:
    said_s = np.array([without_s, with_s])
    has_route = np.isfinite(said_s[0])
    if has_route.sum() < 2:
        raise InputError("fewer than two of the trips have a route")
    said_s, true_s = said_s[:, has_route], true_s[has_route]
    errors_s = abs(said_s - true_s)
    gain_s = errors_s[0] - errors_s[1]
    return {
        "trips": len(true_s),
        "changed": int(np.count_nonzero(abs(said_s[0] - said_s[1]) >= CHANGED_S)),
        "gain_s": float(gain_s.mean()),
        "gain_standard_error_s": float(gain_s.std(ddof=1) / np.sqrt(len(gain_s))),
    } | {
        name: {"mean_error_s": float(own.mean()), "mean_error": float((own / true_s).mean())}
        for name, own in zip(("without", "with"), errors_s, strict=True)
    }
