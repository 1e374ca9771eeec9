"""The tail of `fast`'s error: with closures, under a feed, and with neither."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from cflat.graph.clock import now_s
from cflat.metric.in_force import Entry
from cflat.runtime.jit import Array
from cflat.store.snapshot import Snapshot
from cflat.trips.engine import EXACT, Engine
from cflat_bench.trips import errors, random_trips
from cflat_schemas import Closed, Disruption, Stretch

LIMIT = 0.01
ARCS_PER_CLOSURE, MOST_CLOSURES = 1000, 200
# Closures begin within an hour from now, and so do the trips that are judged under them.
BEGIN_WITHIN_S, LASTS_S = 3600.0, (900.0, 3600.0)


def random_closures(snapshot: Snapshot, seed: int) -> list[Disruption]:
    """Each closes an arc of a random route, so most lie on main roads."""
    engine, network, random = Engine(snapshot), snapshot.network, np.random.default_rng(seed)
    count = min(network.arc_count // ARCS_PER_CLOSURE + 5, MOST_CLOSURES)
    questions = _questions(engine, np.full(count, now_s()), seed + 1)
    questions["keep_path"] = True
    routes = map(engine.answer(questions).arcs, range(count))
    arcs = np.array([random.choice(route) for route in routes if len(route)], np.int64)
    closures = []
    for number, nodes in enumerate(network.segments(arcs)):
        starts_s = now_s() + random.uniform(0, BEGIN_WITHIN_S)
        closures.append(
            Disruption(
                id=str(number),
                source="bench",
                where=Stretch(nodes=list(nodes)),
                effect=Closed(type="closed"),
                starts_at=datetime.fromtimestamp(starts_s, UTC),
                ends_at=datetime.fromtimestamp(starts_s + random.uniform(*LASTS_S), UTC),
            )
        )
    return closures


def measure_errors(
    snapshot: Snapshot,
    patched: Snapshot,
    closures: Sequence[Entry],
    feed: Sequence[Entry],
    at_s: float,
    count: int,
    seed: int,
) -> dict[str, Any]:
    """`patched` has the closures' patches. They and the feed are as of `at_s`."""
    typical = Engine(snapshot)
    any_time_s = random_trips(snapshot.network, count, seed).departures_s
    soon_s = at_s + np.random.default_rng(seed).uniform(0, BEGIN_WITHIN_S, count)
    cases = {
        "typical traffic": (any_time_s, [typical]),
        "closures": (soon_s, [Engine(snapshot, closures), Engine(patched, closures)]),
        "a feed": (np.full(count, at_s), [Engine(snapshot, feed)]),
    }
    under = {}
    for name, (departures_s, engines) in cases.items():
        fast = _questions(typical, departures_s, seed)
        exact = fast.copy()
        exact["landmarks"] = EXACT
        best_s = engines[0].answer(exact).rows["duration_s"]
        for title, engine in zip((name, f"patched {name}"), engines, strict=False):
            error = errors(engine.answer(fast).rows["duration_s"], best_s)
            under[title] = {
                "mean": error.mean(),
                "min": error.min(),
                "max": error.max(),
                "over_limit": int((error > LIMIT).sum()),
            }
    return {"trips": count, "closures": len(closures), "under": under}


def _questions(engine: Engine, departures_s: Array, seed: int) -> Array:
    ends = map(engine.network.find, random_trips(engine.network, len(departures_s), seed)[:2])
    return engine.questions(next(ends), next(ends), departures_s)
