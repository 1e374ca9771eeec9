"""What one trip may take of a process: its memory, and the GIL."""

import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest

from cflat import Avoid, Position
from cflat.incidents.matching.area import segments_in
from cflat.metric.disruption import Matched
from cflat.stops.snapping import snap_trip
from cflat.store.snapshot import load
from cflat.trips import avoid as avoid_module
from cflat.trips.drive import Planner
from cflat.trips.engine import EXACT, Engine
from tests.support.networks import random_disruptions
from tests.support.reference import MONDAY_S, Reference
from tests.support.trips import ask, moment

EIGHT_S = MONDAY_S + 8 * 3600


def box(roads, share=1.0):
    """Return the corners of a box about the centre, which at 1 holds the whole map."""
    lat, lon = (
        (each.min() + each.max()) / 2 + np.array([-0.51, 0.51]) * share * np.ptp(each)
        for each in (roads.lat, roads.lon)
    )
    return [(lat[0], lon[0]), (lat[0], lon[1]), (lat[1], lon[1]), (lat[1], lon[0])]


def everywhere(roads):
    return {"areas": [[{"lat": lat, "lon": lon} for lat, lon in box(roads)]]}


def on_segments(roads, chosen, factor, name=""):
    segments = set(zip(roads.tail[chosen].tolist(), roads.head[chosen].tolist(), strict=True))
    return Matched(source="", id=name, segments=segments, starts_s=0, ends_s=np.inf, factor=factor)


def traced(work):
    """Return a function's result, and the bytes that it holds at its peak and at its end."""
    tracemalloc.start()
    try:
        result = work()
        return result, *tracemalloc.get_traced_memory()[::-1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("when", ["depart_at", "arrive_by"])
@pytest.mark.parametrize("hindrance", ["avoided", "closed"])
def test_no_leg_keeps_a_copy_of_the_traffic(city, city_store, hindrance, when):
    roads, snapshot = city.roads, load(city_store)
    traffic = [on_segments(roads, slice(None), 1.5, "jam")]
    stops, fields = [city.home, city.work], {when: moment(EIGHT_S), "include": ["annotations"]}
    if hindrance == "avoided":
        fields["avoid"] = everywhere(roads)
        stops = np.random.default_rng(0).choice(roads.node_id, 21).tolist()
    else:
        traffic.append(on_segments(roads, roads.tail == city.home, np.inf, "works"))
        traffic[-1] = traffic[-1].model_copy(update={"is_area": True})
        stops = [*stops * 10, city.home]
    engine = Engine(snapshot, traffic)
    ask(engine, *stops[:3], **fields)
    (_, few, _), (reply, many, _) = (
        traced(lambda count=count: ask(engine, *stops[:count], **fields)) for count in (5, 21)
    )
    words = "in an avoided area" if hindrance == "avoided" else "drives out of it"
    assert any(words in each for each in reply.warnings)
    assert (many - few) / 16 < engine.traffic.overlay.events.nbytes / 10


def test_what_is_remembered_is_bounded_in_bytes(city, city_store, monkeypatch):
    engine = Engine(load(city_store))
    avoids = [Avoid(areas=[box(city.roads, 1 + number / 10)]) for number in range(9)]
    one_bytes = avoid_module.avoiding(engine, avoids.pop()).traffic.overlay.events.nbytes
    monkeypatch.setattr(avoid_module, "REMEMBERED_BYTES", 2 * one_bytes)
    *_, kept = traced(lambda: all(avoid_module.avoiding(engine, each) for each in avoids))
    assert kept < 5 * one_bytes  # the arcs and the overlays each have that room


@pytest.mark.parametrize("closures", [0, 100])
def test_a_stop_in_an_area_gets_the_best_route_on_the_roads_conceded(city, city_store, closures):
    """Only the area's border is barred for the search, and the reference bars all of it."""
    roads, random = city.roads, np.random.default_rng(closures)
    traffic = random_disruptions(roads, 1, EIGHT_S - 600, closures)
    engine = Engine(load(city_store), traffic)
    planner, network = Planner(engine, EXACT, 1800, Avoid(areas=[box(roads, 0.4)])), engine.network
    inside = np.unique(network.graph.arc_tail[planner.avoided.arcs])
    for number in range(40):
        ends = [random.choice(inside).item(), random.integers(network.node_count).item()]
        ends = ends[:: 1 if number % 2 else -1]
        if number >= 8:
            ends = [Position(*np.add(network.position(each), 2e-4)) for each in ends]
        start, end = (snap.stop for snap in snap_trip(network, *ends))
        drive = planner.drive(start, end, EIGHT_S)
        if not drive.is_found or drive.rescue.left or drive.rescue.stopped_by:
            continue
        barred = np.setdiff1d(planner.avoided.arcs, drive.conceded)
        assert not np.isin(drive.path.arcs, barred).any()
        if number < 8:
            wall = on_segments(roads, [], np.inf)
            wall = wall.model_copy(update={"segments": set(map(tuple, network.segments(barred)))})
            origin, destination = network.nodes.id[ends].tolist()
            best_s = Reference(roads, [wall, *traffic]).tree(origin, EIGHT_S)[destination]
            assert drive.duration_s == pytest.approx(best_s, abs=0.02)
    assert planner.has_conceded


def test_other_threads_run_while_a_star_is_checked(city, city_store):
    """No thread is made to give up the GIL here, so this one sees only calls that release it."""
    network, angles = load(city_store).network, np.linspace(0, 2 * np.pi, 10_000, endpoint=False)
    radii = np.resize([1e-3, 1e-5], len(angles))
    lat, lon = network.position(0)
    star = network, lat + radii * np.sin(angles), lon + radii * np.cos(angles), 1000
    thread, seen, usual_s = (
        threading.Thread(target=segments_in, args=star),
        set(),
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(100)
    try:
        thread.start()
        while frame := sys._current_frames().get(thread.ident):
            seen.add(frame.f_code.co_name)
            time.sleep(0.001)
    finally:
        sys.setswitchinterval(usual_s)
    assert "is_valid" in seen


def test_a_route_too_long_to_describe_is_refused(city, city_store, monkeypatch):
    engine, stops = Engine(load(city_store)), [city.home, city.work, city.home]
    segments = len(ask(engine, *stops, depart_at=moment(EIGHT_S), include=["nodes"]).nodes) - 1
    monkeypatch.setattr("cflat_services.replies.routes.MAX_SEGMENTS", segments - 1)
    assert ask(engine, *stops, depart_at=moment(EIGHT_S)).status == "ok"
    error = ask(engine, *stops, depart_at=moment(EIGHT_S), include=["steps"]).error
    assert (error.code, f"has {segments} road segments" in error.message) == ("too_large", True)
