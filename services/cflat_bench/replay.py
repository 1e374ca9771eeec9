"""The speed and accuracy of trips under disruptions, before and after these are summarized."""

import math
import time
from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.oracle.guard import GUARD_TOLERANCE
from cflat.runtime.jit import Array
from cflat.store.snapshot import Snapshot, load
from cflat.store.store import Store
from cflat.trips.engine import EXACT, Engine
from cflat_bench.trips import MIDNIGHT_S, Trips, errors, random_trips
from cflat_bench.yardstick import timed_s
from cflat_services.replica.live import traffic_in
from cflat_services.transport.affected import AffectedReplica
from cflat_services.transport.bus import Bus, UnavailableError
from cflat_services.transport.messages import Report

TURNS = 9
PATIENCE_S = 1800
RUSH_HOUR_S = MIDNIGHT_S + 8 * 3600


def measure_replay(
    bus: Bus, store: Store, reports: Sequence[Report], trips: Trips
) -> dict[str, Any]:
    """The services put the reports in force and summarize them. This process times the trips."""
    stale, began_s = load(store), time.monotonic()
    entries = summarize(bus, store, reports)
    summarizing_s = time.monotonic() - began_s

    usual, before, after = Engine(stale), Engine(stale, entries), Engine(load(store), entries)
    questions = _questions(usual, trips)
    exactly = questions.copy()
    exactly["landmarks"] = EXACT
    exact_s = before.answer(exactly).rows["duration_s"]
    best_s = exact_s if trips.exact_s is None else trips.exact_s
    delay = errors(exact_s, usual.answer(exactly).rows["duration_s"])
    meeting = questions[delay > GUARD_TOLERANCE]
    usual_s, after_s = _in_turns_s([usual, after], meeting)
    times_s = {"before": _in_turns_s([before], meeting, 1)[0], "after": after_s}

    figures: dict[str, Any] = {}
    for name, engine in (("before", before), ("after", after)):
        rows = engine.answer(questions).rows
        error = errors(rows["duration_s"], best_s)
        figures[name] = {
            "error": {"mean": error.mean(), "min": error.min(), "max": error.max()},
            "searched_exactly": int(rows["exact"].sum()),
            "time_s": times_s[name],
            "over_undisrupted": times_s[name] / usual_s,
        }
    return figures | {
        "disruptions": len(entries),
        "trips": len(questions),
        "meeting": len(meeting),
        "deviation": None if trips.exact_s is None else abs(errors(exact_s, best_s)).max(),
        "summarizing_s": summarizing_s,
        "patch_bytes": after.snapshot.patches.detours.nbytes,
    }


def measure_bystanders(snapshot: Snapshot, count: int, seed: int) -> dict[str, Any]:
    """Time the trips whose usual route meets none of many closures, with and without those."""
    network, random = snapshot.network, np.random.default_rng(seed)
    arcs = random.integers(network.arc_count, size=count)
    closures = [
        Matched(source="", id="", segments=(each,), starts_s=0, ends_s=math.inf, factor=math.inf)
        for each in network.segments(arcs)
    ]
    calm, disrupted = Engine(snapshot), Engine(snapshot, closures)
    trips = random_trips(network, 3000, seed)
    questions = _questions(calm, trips._replace(departures_s=np.full(3000, float(RUSH_HOUR_S))))
    routes, closed = calm.answer(questions), disrupted.traffic.closures["arc"]
    clear = questions[[not np.isin(routes.arcs(row), closed).any() for row in range(3000)]]
    calm_s, disrupted_s = _in_turns_s([calm, disrupted], clear)
    return {
        "in_force": count,
        "trips": len(clear),
        "time_s": disrupted_s,
        "ratio": disrupted_s / calm_s,
    }


def summarize(bus: Bus, store: Store, reports: Sequence[Report]) -> list[Entry]:
    """Return what is in force, once the services have published the reports' patches."""
    for receipt in bus.client().disrupt(reports):
        if receipt.error:
            raise InputError(f"disruption {receipt.id!r} is refused: {receipt.error.message}")
    entries = list(traffic_in(bus).in_force.values())
    fingerprints = {e.fingerprint for e in entries if isinstance(e, Matched) and e.is_lasting}
    until_s, affected = time.monotonic() + PATIENCE_S, AffectedReplica(bus)

    def is_done() -> bool:
        """One that no landmark can meet gets no cover."""
        affected.catch_up()
        needless = {key for key, each in affected.in_force.items() if len(each.windows) == 0}
        temporal = store.current().temporal
        return not temporal.behind and fingerprints <= needless | temporal.covers.keys()

    while not is_done():
        if time.monotonic() > until_s:
            raise UnavailableError(f"the disruptions were not summarized within {PATIENCE_S} s")
        time.sleep(0.25)
    return entries


def _questions(engine: Engine, trips: Trips) -> Array:
    find = engine.network.find
    questions = engine.questions(find(trips.origins), find(trips.destinations), trips.departures_s)
    questions["keep_path"] = True
    return questions


def _in_turns_s(engines: Sequence[Engine], questions: Array, turns: int = TURNS) -> list[float]:
    """Return each engine's median time per trip. They take turns, so that noise hits all alike."""
    times_s = [[timed_s(partial(each.answer, questions)) for each in engines] for _ in range(turns)]
    return [median(each) / max(len(questions), 1) for each in zip(*times_s, strict=True)]
