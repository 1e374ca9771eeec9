"""A fleet's watched tours under one closure, through services that are already running."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat.incidents.matching.nearby import Plane
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat_bench.usage import cpu_s, running
from cflat_bench.watching import SLACK_S, App
from cflat_schemas import (
    Area,
    Cancel,
    Cleared,
    Closed,
    Disruption,
    LatLon,
    Position,
    Reply,
    Request,
    Via,
)
from cflat_services.transport.bus import Bus
from cflat_services.transport.messages import Report
from cflat_services.watches.watch import NOTICEABLE_S

STOPS, STAY_S = 20, 180
SERVED_M, DISTRICT_M = 8000, 1500  # around the map's middle, and around a tour's
LEAVES_IN_S = 900, 2700  # so every leg is ahead, and a fresh route can be held against an update
WINDOW_S = 3600  # of every fourth stop
YARD_M = 600  # around the depot, where a closure would shut all vans in
CLOSED_DEG = 0.0015  # north and south of the busiest road
CHECKED = 50


def measure_watching_tours(bus: Bus, network: Network, seed: int, count: int) -> dict[str, Any]:
    """Watch round tours from one depot, close the blocks that most of them cross, and lift that.

    After each, what some apps were last told is held against `exact`, stop by stop.
    """
    if not network.has_coordinates:
        raise InputError("tours need coordinates; import the network with --nodes")
    app, (watcher,) = App(bus), running(bus, "watcher")
    requests = fleet_of(network, count, seed, round(now_s()))
    lifted = Cleared(id=app.name, source="bench", cleared=True)
    exact = [each.model_copy(update={"mode": "exact", "watch": False}) for each in requests]

    def after(report: Report) -> dict[str, Any]:
        began_cpu_s = cpu_s(watcher)
        updates, last_s = app.report(report)
        took_s = cpu_s(watcher) - began_cpu_s
        told.update((each.id, each) for each in updates)
        best = bus.client().ask_many(exact[:CHECKED])
        gaps_s = [_gap_s(told[each.id], each) for each in best]
        return {
            "updates": len(updates),
            "unexplained": sum(app.name not in [c.id for c in u.causes or ()] for u in updates),
            "last_update_s": last_s,
            "cpu_s": took_s,
            "checked": len(best),
            "missed": sum(each > NOTICEABLE_S + SLACK_S for each in gaps_s),
            "gap_s": max(gaps_s),
        }

    try:
        replies, registering_s = app.ask(requests)
        told = {each.id: each for each in replies}
        where, users = busiest_blocks(network, replies)
        closure = Disruption(id=app.name, source="bench", where=where, effect=Closed(type="closed"))
        closing, lifting = after(closure), after(lifted)
    finally:
        bus.client().disrupt([lifted], wait=False)
        app.ask([Cancel(id=number, cancel=True) for number in range(count)])
    return {
        "tours": sum(each.watched is None and each.status == "ok" for each in replies),
        "stops": STOPS,
        "registering_s": registering_s,
        "on_the_road": users,
        "closed": closing,
        "lifted": lifting,
    }


def fleet_of(network: Network, count: int, seed: int, present_s: float) -> list[Request]:
    """Each tour goes round a district of its own, always on to the nearest stop."""
    random, nodes = np.random.default_rng(seed), network.nodes
    places = Plane(np.median(nodes.lat), np.median(nodes.lon)).project(nodes.lat, nodes.lon)
    served = np.flatnonzero(abs(places) <= SERVED_M)
    depot = int(served[places[served].real.argmin()])  # on the edge, so most take one road in
    requests, near = [], places[served]
    for number in range(count):
        district = served[abs(near - random.choice(near)) <= DISTRICT_M]
        depart_s, via = present_s + int(random.integers(*LEAVES_IN_S)), []
        for place, node in enumerate(_nearest_first(places, depot, random.choice(district, STOPS))):
            opens_s = depart_s + place * 2 * STAY_S
            window = {"earliest": opens_s, "latest": opens_s + WINDOW_S} if place % 4 == 3 else {}
            times = {name: network.local(each) for name, each in window.items()}
            via.append(Via(stop=_position(network, node), stay_s=STAY_S, **times))
        home, depart_at = _position(network, depot), network.local(depart_s)
        requests.append(
            Request(
                id=number,
                origin=home,
                destination=home,
                depart_at=depart_at,
                via=tuple(via),
                include=("nodes",),
                watch=True,
            )
        )
    return requests


def busiest_blocks(network: Network, replies: Sequence[Reply]) -> tuple[Area, int]:
    """Return a square around the segment that most tours use, and how many those are."""
    usage = Counter(pair for each in replies for pair in set(pairwise(each.nodes or ())))
    depot = next(each.nodes[0] for each in replies if each.nodes)
    plane = Plane(*network.position(network.require(depot).item()))
    for (tail, _), users in usage.most_common():
        lat, lon = network.position(network.require(tail).item())
        if abs(plane.project(lat, lon)) > YARD_M:
            across_deg = CLOSED_DEG / math.cos(math.radians(lat))
            corners = (-1, -1), (-1, 1), (1, 1), (1, -1)
            polygon = (
                LatLon(lat=lat + y * CLOSED_DEG, lon=lon + x * across_deg) for y, x in corners
            )
            return Area(polygon=tuple(polygon)), users
    raise InputError(f"the network is too small for tours; none goes {YARD_M} m from its depot")


def _nearest_first(places: Array, start: int, nodes: Array) -> list[int]:
    order, left = [start], nodes.tolist()
    while left:
        order.append(left.pop(abs(places[left] - places[order[-1]]).argmin()))
    return order[1:]


def _position(network: Network, node: int) -> Position:
    lat, lon = network.position(node)
    return Position(lat=lat, lon=lon)


def _gap_s(told: Reply, best: Reply) -> float:
    """Return the most by which an app expects a stop at another time than the best route gives."""
    if told.status != "ok" or best.status != "ok":
        return 0.0 if told.status == best.status else math.inf
    pairs = zip(told.legs or (), best.legs or (), strict=True)
    return max(abs((one.arrive_at - other.arrive_at).total_seconds()) for one, other in pairs)
