"""All services under a fleet's requests, constant disruptions and a feed.

It shows whether a machine can serve a map, and whether anything keeps growing.
"""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import UTC, datetime
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from cflat.graph.clock import now_s
from cflat.runtime.jit import Array
from cflat.store.store import Store
from cflat_bench.cluster.gauges import Gauges
from cflat_bench.cluster.load import Load
from cflat_bench.cluster.reporting import PATIENCE_S, Script, Sent, send
from cflat_bench.cluster.scaling import drain
from cflat_bench.trips import errors
from cflat_bench.usage import running
from cflat_bench.watching import App
from cflat_schemas import Request
from cflat_services.runtime.background import every
from cflat_services.transport.bus import Bus

LEAST_TICKS = 40  # one is a second, except in a run that is shorter
GAUGE_TICKS, MEMORY_S = 5, 0.2
WATCHED, JUDGED, QUEUED = 200, 50, 10_000  # trips: in all, for each feed, and in a full queue
QUANTILES = {"p50_s": 0.5, "p90_s": 0.9, "p99_s": 0.99, "max_s": 1.0}


class Pace(NamedTuple):
    run_s: float
    per_s: float  # requests
    feed_ticks: int

    @property
    def ticks(self) -> int:
        return max(round(self.run_s), LEAST_TICKS)


class _Outcome(NamedTuple):
    disruptions: list[Sent]
    feeds: list[Sent]
    others: list[Sent]
    error: Array  # of the trips that were judged


def measure_endurance(
    bus: Bus, store: Store, gauges: Gauges, script: Script, bodies: list[str], pace: Pace
) -> dict[str, Any]:
    """`bodies` are trips across the map and local ones, in turns."""
    share, first_version = min(pace.run_s / LEAST_TICKS, 1), store.pointer().version
    app, load = App(bus), Load(bus, bodies, pace.per_s)
    watched = map(Request.model_validate_json, bodies[: max(round(WATCHED * share), 1)])
    app.ask([each.model_copy(update={"id": n, "watch": True}) for n, each in enumerate(watched)])
    with every(MEMORY_S, gauges.read_memory, "gauges"), load.running():
        began_s = time.monotonic()
        gauges.read_memory()
        ticks, feeds, others, error = _run(bus, gauges, script, bodies, pace)
        ended_s = time.monotonic()
    usage, latencies_s = gauges.figures(), load.all_latencies_s
    queued = drain(bus, running(bus, "worker"), bodies, max(round(QUEUED * share), 1))
    return usage | {
        "run_s": ended_s - began_s,
        "requests": load.sent,
        "failed": load.failed,
        "per_s": pace.per_s,
        "full_queue_per_s": queued.per_s,
        "latency": {"across": _quantiles(latencies_s[::2]), "local": _quantiles(latencies_s[1::2])},
        "reports": sum(each.messages for each in (*ticks, *feeds, *others)),
        "refused": sum(each.refused for each in (*ticks, *feeds, *others)),
        "speeds": script.speeds,
        "obeyed": {
            name: _quantiles([_obeyed_s(load, each) for each in sent])
            for name, sent in (("disruption", ticks), ("feed", feeds))
            if sent
        },
        "error": {"trips": len(error), "mean": error.mean(), "max": error.max()},
        "updates": bus.redis.llen(bus.keys.replies(app.name.encode())),
        "versions": store.pointer().version - first_version,
    }


def _run(bus: Bus, gauges: Gauges, script: Script, bodies: list[str], pace: Pace) -> _Outcome:
    tick_s, feeds = pace.run_s / pace.ticks, cycle(script.feeds)
    ticks, fed, judged = list[Sent](), list[Future[Sent]](), list[Array]()
    others, began_s, random = list[Sent](), time.monotonic(), np.random.default_rng(0)
    with ThreadPoolExecutor(1) as vendor:
        for tick, reports in zip(range(pace.ticks), script.ticks(tick_s), strict=False):
            if tick % pace.feed_ticks == 0:
                fed += [vendor.submit(send, bus, next(feeds))] if script.feeds else []
                # Estimates follow a feed only after a while, so each is judged at another age.
                judged_at = tick + random.integers(min(pace.feed_ticks, pace.ticks - tick))
            ticks.append(send(bus, reports[:1]))
            others += [send(bus, [each]) for each in reports[1:]]
            if tick == judged_at:
                wait(fed)
                judged.append(_errors(bus, bodies[len(judged) * JUDGED :][:JUDGED]))
            if tick % GAUGE_TICKS == 0:
                gauges.read_all()
            time.sleep(max(began_s + (tick + 1) * tick_s - time.monotonic(), 0))
    return _Outcome(ticks, [each.result() for each in fed], others, np.concatenate(judged))


def _obeyed_s(load: Load, sent: Sent) -> float:
    """From the sending until the receipt has come, and so has the first reply under it."""
    return max(load.first_under_s(sent.traffic), sent.confirmed_s) - sent.began_s


def _errors(bus: Bus, bodies: Sequence[str]) -> Array:
    """Hold `fast` against `exact`, while nothing is reported."""
    client, depart_at, durations_s = (
        bus.client(PATIENCE_S),
        datetime.fromtimestamp(now_s(), UTC),
        [],
    )
    for mode in ("fast", "exact"):
        trips = map(Request.model_validate_json, bodies)
        fields = {"depart_at": depart_at, "mode": mode}
        replies = client.ask_many(each.model_copy(update=fields) for each in trips)
        durations_s.append([np.inf if (s := each.duration_s) is None else s for each in replies])
    return errors(*np.array(durations_s))


def _quantiles(times_s: Sequence[float] | Array) -> dict[str, float]:
    """Requests that failed are counted apart."""
    finite_s = [each for each in times_s if each < np.inf] or [np.nan]
    return dict(zip(QUANTILES, np.quantile(finite_s, [*QUANTILES.values()]).tolist(), strict=True))
