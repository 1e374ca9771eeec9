"""The watcher against brute force: after each change, route every trip anew."""

import math
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from cflat.importers import read_network
from cflat.store.snapshot import load
from cflat.trips.engine import Engine
from cflat.trips.routing import find_route
from cflat.trips.timetable import retimed
from cflat_services.replica.live import TrafficReplica
from cflat_services.watcher.whereabouts import DRIFT_S, by_the_clock, trip_ahead
from cflat_services.watches.records import watch_of
from cflat_services.watches.registry import Registry
from cflat_services.watches.watch import NOTICEABLE_S
from tests.support.networks import make_store, random_roads
from tests.support.osm import OsmMap, node_id
from tests.support.town import at

EFFECTS = [{"type": "closed"}] * 2 + [{"type": "slowdown", "factor": f} for f in (1.1, 2, 9)]


def watches(system):
    registry = Registry(system.bus)
    read = (watch_of(each.record) for each in registry.read(registry.all_keys()).values())
    return {watch.told.request.id: watch for watch in read}


def engine_of(system):
    traffic = TrafficReplica(system.bus)
    traffic.catch_up(system.redis.get("cflat:traffic:head"))
    return Engine(load(system.store), traffic.in_force.values())


def change_something(system, roads, random, minute):
    name, arc = f"d{random.integers(14)}", random.integers(len(roads.tail))
    if random.random() < 0.3:
        system.lift(name)
        return
    starts, ends = minute + random.integers(4), minute + random.choice([6, 15, 500])
    window = (f"{8 + each // 60:02}:{each % 60:02}" for each in (starts, ends))
    road = roads.node_id[[roads.tail[arc], roads.head[arc]]].tolist()
    effect = EFFECTS[random.integers(len(EFFECTS))]
    system.close(road, *window, id=name, effect=effect, both_directions=True)


@pytest.mark.parametrize("seed", range(4))
def test_exactly_the_trips_that_need_an_update_get_one(watching, tmp_path, seed):
    roads, random = random_roads(seed), np.random.default_rng(seed)
    system, sent = watching(make_store(tmp_path, roads)), 0
    for minute in range(50):
        for number in range(2):
            stops = random.choice(roads.node_id, 2).tolist()
            depart_at = at(f"08:{minute + random.choice([0, 9]):02}").isoformat()
            system.watch(*stops, id=2 * minute + number, depart_at=depart_at, max_wait_s=3600)
        now = f"08:{minute:02}:40"
        system.set_clock(now)
        system.updates()
        before, present_s = watches(system), at(now).timestamp()
        change_something(system, roads, random, minute)
        engine, updates = engine_of(system), {each["id"]: each for each in system.updates()}

        for number, watch in before.items():
            told_s = held_s = watch.told.legs[0].arrive_s
            if told_s < math.inf:
                held_s = retimed(engine, watch.timetables[0], present_s).arrive_s
            where = by_the_clock(engine, watch, present_s, 0)
            _, ahead = trip_ahead(engine, watch, where, present_s)
            best_s = find_route(engine, ahead).legs[0].drive.arrive_s
            if update := updates.pop(number, None):
                sent += 1
                arrive_s = math.inf
                if update["status"] == "ok":
                    arrive_s = datetime.fromisoformat(update["arrive_at"]).timestamp()
                assert arrive_s == pytest.approx(best_s, abs=1)
                assert max(told_s, held_s) - min(told_s, held_s, best_s) >= NOTICEABLE_S - DRIFT_S
            elif told_s < math.inf or best_s < math.inf:
                assert max(told_s, held_s) - min(told_s, held_s, best_s) < NOTICEABLE_S + DRIFT_S
        assert updates == {}
    assert sent > 20


def grid(folder):
    """A map with turn costs, one-way streets and rush hours."""
    rows = ["ABCDE", "FGHIJ", "KLMNO", "PQRST"]
    picture = "\n\n\n".join("   ".join(row) for row in rows)
    ways = dict.fromkeys([*rows, *map("".join, zip(*rows, strict=True))], "")
    ways |= {"FGHIJ": "oneway=yes", "KLMNO": "highway=primary", "DINS": "oneway=-1"}
    town = OsmMap(picture, ways, spacing_m=70)
    return town, read_network(town.write(folder / "grid.osm"))


def arrivals_s(legs):
    return [datetime.fromisoformat(leg["arrive_at"]).timestamp() for leg in legs]


def driven_s(engine, watch):
    """Return the arrivals along a watch's paths."""
    depart_s, arrivals_s = watch.told.depart_s, []
    for leg, timetable in zip(watch.told.legs, watch.timetables, strict=True):
        timetable = timetable._replace(depart_s=depart_s + leg.searched.turn_s)
        arrivals_s.append(retimed(engine, timetable, 0).arrive_s)
        depart_s = leg.visit.leave_s(arrivals_s[-1])
    return arrivals_s


def test_what_a_tour_was_last_told_is_what_an_exact_route_gives(watching, tmp_path):
    (town, roads), random = grid(tmp_path), np.random.default_rng(2)
    system = watching(make_store(tmp_path / "store", roads), node_id)
    segments = [pair for way in town.ways for pair in pairwise(way)]

    def somewhere():
        lat, lon = town.position(*random.choice(segments), metres=random.choice([0, 60, 150]))
        return {"lat": lat, "lon": lon}

    tours, told, sent = {}, {}, 0
    for number in range(6):
        via = [{"stop": somewhere(), "stay_s": int(random.choice([0, 120]))} for _ in range(5)]
        via[2]["earliest"] = at(f"08:{random.integers(30, 45)}").isoformat()
        when = (
            {"arrive_by": "2027-01-04T09:10Z"}
            if number == 0
            else {"depart_at": "2027-01-04T08:30Z"}
        )
        tours[number] = system.request(somewhere(), somewhere(), id=number, via=via, **when)
        told[number] = system.ask_and_save(tours[number])
    for _ in range(12):
        if random.random() < 0.3:
            system.lift(f"d{random.integers(3)}")
        else:
            road = ("GH", "HI", "LM", "MN", "CH", "HM", "BG", "GL")[random.integers(8)]
            both = {"both_directions": True, "effect": EFFECTS[random.integers(len(EFFECTS))]}
            system.close(road, f"08:{random.choice([10, 36])}", id=f"d{random.integers(3)}", **both)
        updates = {each["id"]: each for each in system.updates()}
        told, sent = told | updates, sent + len(updates)
        engine, held = engine_of(system), watches(system)
        for number, tour in tours.items():
            best = system.ask(tour | {"watch": False, "mode": "exact"})
            assert told[number]["status"] == best["status"]
            assert number not in updates or updates[number]["causes"]
            if best["status"] == "ok":
                told_s = np.array(arrivals_s(told[number]["legs"]))
                within_s = 2 if number in updates else NOTICEABLE_S + 2
                assert abs(told_s - driven_s(engine, held[number])).max() < within_s
                # The quickest leg may arrive facing the wrong way, so an old route can be better.
                assert (told_s - arrivals_s(best["legs"])).max() < within_s
    assert sent > 5
