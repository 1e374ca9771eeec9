"""The trips and jams that every router gets, and their timing."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cflat.errors import InputError, NoRouteError
from cflat.graph.period import DAY_S
from cflat.graph.roads import Roads
from cflat.metric.network import Network
from cflat.router import Router
from cflat.runtime.jit import Array
from cflat_bench.osrm import random_pairs
from cflat_bench.peers.contender import Contender, Jam, PeerTrip

MONDAY = datetime.fromisoformat("2027-01-04")
JAM_LENGTH_M = 40  # at least, so that half of it costs well over NOTICEABLE_S
NOTICEABLE_S = 1.0
# A router that takes long over each change gets fewer of them.
LEAST_CHANGES = 3
CHANGES_BUDGET_S = 20.0


class Timings(NamedTuple):
    """Per trip."""

    wall_s: Array
    duration_s: Array


def draw_trips(roads: Roads, count: int, seed: int) -> list[PeerTrip]:
    minutes = np.random.default_rng(seed).integers(DAY_S // 60, size=count).tolist()
    return [
        PeerTrip(*pair, MONDAY + timedelta(minutes=minute))
        for pair, minute in zip(random_pairs(roads, count, seed), minutes, strict=True)
    ]


def draw_jams(router: Router, network: Network, trips: Sequence[PeerTrip]) -> Iterator[Jam]:
    """Yield jams on through roads: the first long segment past the middle of each route.

    No two are on one way, since a router may slow more of a way than it was asked to.
    """
    taken = set[int | None]()
    for trip in trips:
        with suppress(NoRouteError):
            nodes = network.require(router.route(*trip).nodes).tolist()
            arcs = [arc for ends in pairwise(nodes) for arc in network.arcs_between(*ends)[:1]]
            for arc in arcs[len(arcs) // 2 :]:
                _, way = network.road_of(arc)
                if network.graph.arc_length_m[arc] >= JAM_LENGTH_M and way not in taken:
                    taken.add(way)
                    ends = [network.graph.arc_tail[arc], network.graph.arc_head[arc]]
                    lat, lon = np.mean([network.position(end) for end in ends], axis=0).tolist()
                    yield Jam(
                        network.segments([arc])[0], PeerTrip((lat, lon), trip.destination, None)
                    )
                    break


def time_trips(contender: Contender, trips: Sequence[PeerTrip]) -> Timings:
    """Ask one trip at a time, after a whole pass to warm up."""
    for trip in trips:
        contender.duration_s(trip)
    timings = Timings(np.empty(len(trips)), np.empty(len(trips)))
    for index, trip in enumerate(trips):
        began_s = time.perf_counter()
        duration_s = contender.duration_s(trip)
        timings.wall_s[index], timings.duration_s[index] = time.perf_counter() - began_s, duration_s
    return timings


def time_changes(contender: Contender, jams: Sequence[Jam]) -> dict[str, Any] | None:
    """Time each jam until the end of the next reply. It counts only if that trip takes longer."""
    if contender.change is None:
        return None
    times_s, tried, until_s = [], 0, time.monotonic() + CHANGES_BUDGET_S
    for jam in jams:
        if tried >= LEAST_CHANGES and time.monotonic() > until_s:
            break
        before_s, apply = contender.duration_s(jam.trip), contender.change.ready(jam)
        began_s = time.perf_counter()
        apply()
        after_s = contender.duration_s(jam.trip)
        if after_s > before_s + NOTICEABLE_S:
            times_s.append(time.perf_counter() - began_s)
        tried += 1
    return {
        "means": contender.change.means,
        "tried": tried,
        "obeyed": len(times_s),
        "median_s": float(np.median(times_s)) if times_s else None,
    }


def query_figures(timings: Sequence[Timings]) -> tuple[int, list[dict[str, Any]]]:
    """Sum each router up over the trips that all of them route, and count those."""
    routed = np.array([np.isfinite(each.duration_s) for each in timings])
    common = routed.all(axis=0)
    if not common.any():
        raise InputError("no trip has a route in every router; draw more with --trips")
    return int(common.sum()), [
        {
            "routed": int(own.sum()),
            "mean_s": float(each.wall_s[common].mean()),
            "median_s": float(np.median(each.wall_s[common])),
            "p99_s": float(np.percentile(each.wall_s[common], 99)),
            "mean_duration_s": float(each.duration_s[common].mean()),
        }
        for each, own in zip(timings, routed, strict=True)
    ]
