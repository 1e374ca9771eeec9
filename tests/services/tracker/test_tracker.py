"""Generated vans report their positions in a town where all typically drive at 36 km/h."""

import json
import math
from datetime import UTC, datetime
from itertools import pairwise

import fakeredis
import numpy as np
import pytest

from cflat.building.importing import import_roads
from cflat.importers import read_network
from cflat_services.monitoring.metrics import POSITIONS
from cflat_services.tracker.service import Tracker
from cflat_services.transport.bus import Bus, Keys
from tests.support.consumer import Consumer
from tests.support.osm import AT_36_KMH, OsmMap, letters, node_id
from tests.support.system import receive, send
from tests.support.town import at
from tests.support.watcher import Watcher
from tests.support.worker import Worker

START_S = at("08:00").timestamp()
# A to D is 1.2 km by BC, and 1.8 km by EF.
TOWN = """
    A---B---C---D
        |   |
        |   |
        E---F
"""


class Tracked:
    def __init__(self, streets, monkeypatch):
        self.map, self.store, self._monkeypatch = streets.map, streets.store, monkeypatch
        self.bus = Bus(fakeredis.FakeRedis(protocol=2), Keys("cflat"))
        self.redis = self.bus.redis
        self.set_clock(0)
        kinds = Worker, Consumer, Watcher
        self.worker, self.consumer, self.watcher = (kind(self.bus, self.store) for kind in kinds)
        self.tracker = Tracker(self.bus, self.store, round_s=0)
        self.worker.join()
        self.consumer.join()

    def set_clock(self, since_s):
        present = datetime.fromtimestamp(START_S + since_s, UTC)
        self._monkeypatch.setenv("CFLAT_NOW", present.isoformat())

    def drive(self, van, path, kmh, start_s=0, every_s=10, stand=None):
        """`kmh` is on BC. A `stand` is the metres after which the van stops, and for how long."""
        cells = np.array([self.map.cells[each] for each in path], float)
        steps_m = np.array([math.dist(*pair) * self.map.spacing_m for pair in pairwise(cells)])
        speeds = np.array([kmh if pair == ("B", "C") else 36 for pair in pairwise(path)]) / 3.6
        marks_m, marks_s = np.cumsum([0, *steps_m]), np.cumsum([0, *steps_m / speeds])
        stand_m, stand_s = stand or (0, 0)
        time_s = np.arange(0, marks_s[-1] + stand_s, every_s)
        driven_s = time_s - (time_s - np.interp(stand_m, marks_m, marks_s)).clip(0, stand_s)
        lat, lon = self.map.point(*(np.interp(driven_s, marks_s, each) for each in cells.T))
        noise = np.random.default_rng(len(time_s)).normal(0, 2e-5, (2, len(time_s)))
        rows = np.column_stack([lat + noise[0], lon + noise[1], START_S + start_s + time_s])
        return [{"vehicle_id": van, "lat": y, "lon": x, "at": t} for y, x, t in rows.tolist()]

    def vans(self, count, kmh, start_s=0, **options):
        drives = (
            self.drive(f"{start_s}/{van}", "ABCD", kmh, start_s + 7 * van, **options)
            for van in range(count)
        )
        return [position for drive in drives for position in drive]

    def report(self, positions, every_s=math.inf):
        """Send them as time passes, or all at the end."""
        time_s = np.array([each["at"] for each in positions]) - START_S
        for step in np.unique(time_s.clip(0) // every_s):
            due = np.flatnonzero(time_s.clip(0) // every_s == step)
            self.set_clock(time_s[due].max())
            send(self.redis, "positions", [positions[each] for each in due], None)
            self.tracker.step()
            self.consumer.step()

    def route(self, ends, **fields):
        stops = {"origin": {"node": node_id(ends[0])}, "destination": {"node": node_id(ends[1])}}
        send(self.redis, "requests", stops | {"include": ["nodes"]} | fields)
        self.worker.step()
        return receive(self.redis)

    def seconds(self, ends):
        return self.route(ends)["duration_s"]

    def updates(self):
        self.watcher.step()
        while self.watcher.facts()["backlog"]:
            self.watcher.step()
        return [json.loads(each) for each in self.redis.lpop("cflat:replies:app", 100) or []]


@pytest.fixture
def town(streets, monkeypatch):
    for module in ("consumer.service", "tracker.service", "runtime.service"):
        monkeypatch.setattr(f"cflat_services.{module}.BLOCK_MS", 1)
    monkeypatch.setattr("cflat_services.watcher.service.POLL_S", 0)
    roads = dict.fromkeys(["AB", "BC", "CD", "BEFC"], AT_36_KMH)
    return Tracked(streets(TOWN, roads, spacing_m=100), monkeypatch)


@pytest.mark.parametrize(("count", "factor"), [(1, 1), (2, 1.2), (4, 1.6), (12, 1.9)])
def test_a_speed_counts_for_more_the_more_vans_agree(town, count, factor):
    town.report(town.vans(count, 18))
    assert town.seconds("BC") / 40 == pytest.approx(factor, abs=0.05)
    assert (town.seconds("CB"), town.seconds("EF")) == pytest.approx((40, 40), abs=0.5)


@pytest.mark.parametrize(("every_s", "rounds_s"), [(1, 20), (10, 5), (30, 30)])
def test_positions_that_trickle_in_count_as_those_that_come_at_once(town, every_s, rounds_s):
    town.report(town.vans(8, 18, every_s=every_s), rounds_s)
    assert town.seconds("BC") == pytest.approx(72, abs=6)


def test_a_jam_is_driven_round_until_vans_get_through_again(town):
    town.report(town.vans(6, 6))
    assert letters(town.route("AD")["nodes"]) == "ABEFCD"
    assert town.tracker.facts()["sections"] > 0
    town.report(town.vans(12, 36, start_s=700))
    assert letters(town.route("AD")["nodes"]) == "ABCD"


def test_a_road_may_be_quicker_than_typical(town):
    town.report(town.vans(15, 60))
    assert 24 < town.seconds("BC") < 30


@pytest.mark.parametrize("stand_s", [30, 80, 600])
@pytest.mark.parametrize("others", [0, 1, 6])
def test_one_van_that_stops_jams_nothing(town, stand_s, others):
    parker = town.drive("parker", "ABCD", 36, stand=(550, stand_s))
    town.report(parker + town.vans(others, 36), 60)
    assert town.route("AD")["version"]["traffic"] == 0


def test_nor_do_many_that_park_or_one_that_crawls_past_again_and_again(town):
    town.report(town.vans(8, 36, stand=(550, 200)), 30)
    town.report([p for n in range(3) for p in town.drive("v", "ABCFEBA", 10, 400 + 400 * n)], 60)
    assert town.seconds("BC") == pytest.approx(40, abs=0.5)


def test_repeats_and_disorder_change_nothing(town):
    positions = town.vans(4, 18)
    town.report(positions)
    once_s = town.seconds("BC")
    town.report(positions[::-1] + positions)
    assert town.seconds("BC") == pytest.approx(once_s, rel=0.02)


def test_no_fix_outlasts_its_use_and_speeds_fade(town):
    town.report(town.vans(5, 9))
    assert town.redis.xlen("cflat:positions") == 0
    assert town.tracker.facts()["tracked"] == 5
    assert len(town.tracker._tracking._tails) <= 5 * 4
    town.set_clock(1200)
    town.tracker.step()
    assert (town.tracker.facts()["tracked"], town.tracker.facts()["sections"]) == (0, 0)
    assert town.seconds("BC") == pytest.approx(40, abs=0.5)


def test_bad_positions_are_counted_and_the_rest_go_on(town):
    def counts():
        kinds = "refused", "untimely", "off_road"
        return np.array([POSITIONS.labels(kind)._value.get() for kind in kinds])

    before, good = counts(), town.vans(5, 18)
    for body in (b"{", b"[[]]", b" " * 3_000_000, good[0] | {"lat": 91}):
        send(town.redis, "positions", body, None)
    odd = {"at": START_S - 9999}, {"vehicle_id": ""}, {"lat": 0, "lon": 0, "vehicle_id": 7}
    town.report(good + [good[0] | each for each in odd])
    assert (counts() - before).tolist() == [5, 1, 1]
    assert town.seconds("BC") > 60
    ((_, letter),) = town.redis.xrange("cflat:dead-letters")
    assert (letter[b"body"], letter[b"reason"][:12]) == (b"", b"Invalid JSON")

    town.report([p | {"lat": p["lon"], "lon": p["lat"], "vehicle_id": "x"} for p in good])
    assert "check lat and lon" in town.tracker.facts()["warning"]


def test_speeds_do_not_pile_up_for_a_consumer_that_is_away(town, monkeypatch):
    with monkeypatch.context() as away:
        away.setattr(town.consumer, "step", lambda: None)
        town.report(town.vans(8, 18), 10)
    assert town.redis.xlen("cflat:disruptions") == 1
    for service in (town.consumer, town.tracker, town.consumer):
        service.step()
    assert town.seconds("BC") > 65


def test_a_new_map_is_followed(town, tmp_path):
    town.report(town.vans(5, 36))
    longer = OsmMap(TOWN, dict.fromkeys(["ABCD", "BEFC", "AE"], AT_36_KMH), spacing_m=100)
    import_roads(town.store, read_network(longer.write(tmp_path / "new.osm")), "new")
    for follower in (town.worker.follower, town.consumer._follower):
        follower.refresh()
    town.tracker._tracking._follower.refresh()
    assert letters(town.route("AE")["nodes"]) == "AE"
    slow = [p | {"at": START_S + 3 * (p["at"] - START_S)} for p in town.drive("", "AEF", 36)]
    town.report([each | {"vehicle_id": van} for each in slow for van in range(6)])
    assert letters(town.route("AE")["nodes"]) == "ABE"


def test_a_standby_takes_no_position_until_the_leader_is_gone(town):
    town.tracker.step()
    town.redis.set(presence := town.bus.keys.process(town.tracker.name), "{}")
    town.tracker = Tracker(town.bus, town.store, round_s=0)
    town.report(town.vans(5, 18))
    assert (town.tracker.is_standing_by, town.redis.xlen("cflat:positions")) == (True, 1)
    town.redis.delete(presence)
    town.tracker.step()
    town.consumer.step()
    assert town.seconds("BC") > 60


@pytest.mark.parametrize("names", [{"id": "van"}, {"id": 1, "vehicle_id": "van"}])
def test_a_van_that_leaves_its_route_gets_another(town, names):
    town.route("AD", watch=True, **names)
    positions = town.drive("van", "ABEFCD", 36)
    town.report(positions[:4])
    assert town.updates() == []
    town.report(positions[4:7])
    (update,) = town.updates()
    assert (update["update"], letters(update["nodes"])) == (True, "EFCD")
    for position in positions[7:]:
        town.report([position])
        assert town.updates() == []


@pytest.mark.parametrize("has_right", [False, True])
def test_where_redis_has_users_only_an_app_with_the_right_follows_a_van(town, has_right):
    town.redis.acl_setuser("asks", enabled=True, nopass=True)
    if has_right:
        town.redis.set("cflat:follower:app", 1)
    town.route("AD", watch=True, id="van")
    town.report(town.drive("van", "ABEFCD", 36)[:7])
    assert len(town.updates()) == has_right


def test_a_late_van_is_told_so_and_is_rerouted_from_where_it_really_is(town):
    first = town.route("AD", watch=True, id="van")
    updates = []
    for position in town.drive("van", "ABCD", 36, stand=(200, 100))[:12]:
        town.report([position])
        updates += town.updates()
    arrivals = [each["arrive_at"] for each in (first, *updates)]
    assert (len(updates) in (2, 3), arrivals) == (True, sorted(set(arrivals)))
    where = {"nodes": [node_id("B"), node_id("C")]}
    send(town.redis, "disruptions", {"id": "x", "where": where, "effect": {"type": "closed"}}, None)
    town.consumer.step()
    assert letters(town.updates()[0]["nodes"]) == "BEFCD"  # on time, it would be past C


@pytest.mark.parametrize(
    "trip", [{"id": "other"}, {"id": 7}, {"id": "7", "depart_at": "2027-01-04T09:00:00Z"}]
)
def test_a_position_moves_no_other_trip_nor_one_that_has_not_begun(town, trip):
    town.route("AD", watch=True, **trip)
    town.report(town.drive(7, "ABEF", 36)[:8])
    assert town.updates() == []
