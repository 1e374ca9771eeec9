import json
import shutil
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import pytest

from cflat import Router
from cflat.building.build import build
from cflat.building.importing import import_network, latest_import
from cflat.building.learning import forget, learn
from cflat.building.plan import plan_build
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.store.garbage import collect
from cflat.store.rollback import roll_back
from cflat.store.store import Store
from cflat.store.verification import Inspection
from tests.support import fleet, osm
from tests.support.osm import letters, node_id

WEEK_H = 168


class Town:
    """A---B---C---D
    E---F---G---H
    I---J---K---L
    """

    def __init__(self, folder, vehicles=None):
        self.store, self._names = Store(folder / "store"), (folder / str(n) for n in count())
        self.take(fleet.grid(), vehicles)

    def take(self, drawn, vehicles=None):
        path = drawn.write(next(self._names).with_suffix(".osm"))
        import_network(self.store, Sources.of(path, profiles=vehicles, timezone="UTC"))

    def learn(self, trips, **settings):
        path = next(self._names)
        path.write_text(trips if isinstance(trips, str) else fleet.table(trips))
        return learn(self.store, [path], **settings)

    def route(self, stops, hours, vehicle=None):
        at = datetime.fromtimestamp(fleet.MONDAY_S + 3600 * hours, UTC)
        first, last = (osm.node_id(each) if isinstance(each, str) else each for each in stops)
        router = Router(self.store.location)
        return router.route(first, last, at, vehicle=vehicle)

    def kmh(self, hours, vehicle=None):
        return 3.6 * 400 / self.route("FG", hours, vehicle).duration_s


@pytest.fixture
def town(tmp_path):
    return Town(tmp_path)


def test_speeds_are_learned_by_direction_and_time_of_the_week(town):
    saturday = 5 * 24
    trips = [("EFGH", 8, 15), ("EFGH", 14, 45), ("HGFE", 8, 45), ("EFGH", saturday + 8, 45)]
    report = town.learn(trips * 60)
    assert report.matched_traces == report.traces == 240
    assert report.learned.coverage == pytest.approx(3 / 17, abs=0.01)
    assert town.kmh(8) == pytest.approx(15, rel=0.1)
    assert town.kmh(24 + 8) == pytest.approx(15, rel=0.1)
    assert town.kmh(14) == pytest.approx(45, rel=0.1)
    assert town.kmh(saturday + 8) == pytest.approx(45, rel=0.1)
    assert town.route("GF", 8).duration_s == pytest.approx(32, rel=0.1)


def test_a_working_day_that_is_unlike_the_others_has_its_own_speeds(town):
    town.learn([("EFGH", 24 * day + 12, 15 if day == 4 else 45) for day in range(5)] * 40)
    assert town.kmh(4 * 24 + 12) == pytest.approx(15, rel=0.15)
    assert town.kmh(24 + 12) == pytest.approx(45, rel=0.15)


def test_a_queue_for_one_turn_does_not_slow_the_others(town):
    town.learn([("EFB", 12, 36, {"F": 50}), ("EFG", 12, 36)] * 100)
    left, straight = (town.route(["E", fleet.grid().position("F", end, 100)], 12) for end in "BG")
    assert straight.duration_s == pytest.approx(50, abs=10)
    assert left.duration_s == pytest.approx(100, abs=10)


def test_a_road_that_nobody_drove_is_no_false_short_cut(town):
    town.learn([("EFGH", hours, 12) for hours in range(7, 19)] * 4)
    assert letters(town.route("EH", 12).nodes) == "EFGH"


def test_a_rare_turn_is_dearer_and_the_fleet_s_total_stays_as_measured(town):
    """The two ways from E to C are equally quick, and their roads equally busy."""
    town.learn([("EFGC", 12, 36)] * 90 + [("EFBC", 12, 36)] * 10 + [("JFBC", 12, 36)] * 80)
    router, noon = Router(town.store.location), datetime.fromtimestamp(fleet.MONDAY_S + 43200, UTC)
    usual_s, rare_s = (
        router.route(
            node_id("E"), node_id("C"), noon, via=[fleet.grid().position(*on, 200)]
        ).duration_s
        for on in ("FG", "FB")
    )
    assert usual_s + 10 < rare_s < usual_s + 25
    assert 0.9 * usual_s + 0.1 * rare_s == pytest.approx(120, rel=0.05)


def test_a_delivery_is_not_traffic_but_a_red_light_is(tmp_path):
    times_s = {}
    for wait_s in (600, 40):
        (folder := tmp_path / str(wait_s)).mkdir()
        town = Town(folder)
        report = town.learn([("EFGH", 12, 36, {"G": wait_s})] * 40)
        assert ("in a stand of over 90 s" in report.left_out) == (wait_s == 600)
        times_s[wait_s] = town.route("EH", 12).duration_s
    assert times_s == pytest.approx({600: 120, 40: 160}, abs=10)  # the time between two fixes


def test_the_same_fixes_twice_change_nothing(town):
    header, *rows = fleet.table([("EFGH", 12, 20)] * 10).splitlines()
    town.learn("\n".join([header, *rows]))
    before = town.store.current()
    assert not town.learn("\n".join([header, *reversed(rows)])).is_changed
    assert town.store.current() == before


@pytest.mark.parametrize("step", [1, -1])
def test_older_weeks_fade_in_whichever_order_they_come(town, step):
    for trip in [("EFGH", 12, 15), ("EFGH", 12 + 4 * WEEK_H, 45)][::step]:
        town.learn([trip] * 60)
    assert 1 / town.kmh(12) == pytest.approx((1 / 15 + 2 / 45) / 3, rel=0.05)


def test_a_receiver_with_a_wrong_date_ages_nothing(town):
    town.learn([("EFGH", 12, 15)] * 60 + [("IJKL", 12 + 1024 * WEEK_H, 45)])
    assert town.kmh(12) == pytest.approx(15, rel=0.1)


def test_a_file_dated_in_the_future_ages_nothing(town):
    before = town.learn([("EFGH", 12, 15)] * 30).learned
    assert town.learn([("IJKL", 12 + 4096 * WEEK_H, 45)] * 2).learned.as_of_s == before.as_of_s
    assert town.kmh(12) == pytest.approx(15, rel=0.15)


def test_a_file_that_has_faded_already_says_so(town):
    town.learn([("EFGH", 12, 15)])
    with pytest.raises(InputError, match="40 weeks or more older"):
        town.learn([("EFGH", 12 - 41 * WEEK_H, 15)])


def test_what_was_learned_carries_over_to_a_new_map(town, monkeypatch):
    town.learn([("EFGH", 8, 15), ("EFGH", 14, 45), ("ABCD", 8, 45)] * 60)
    before = town.kmh(8), town.kmh(14)
    monkeypatch.setattr(osm, "FIRST_NODE_ID", node_id("Z"))
    picture = fleet.PICTURE.replace("F---G", "F-M-G").replace("J---K", "J-N-K")
    ways = {
        name.replace("FG", "FMG").replace("JK", "JNK"): tags for name, tags in fleet.WAYS.items()
    }
    town.take(fleet.grid(picture, ways | {"MN": ""}))
    assert (town.kmh(8), town.kmh(14)) == pytest.approx(before, rel=0.05)


def test_other_vehicles_share_the_congestion_within_their_own_limits(tmp_path):
    town = Town(tmp_path, ["car", "truck"])
    own_kmh = town.kmh(3, "truck")
    town.learn([("EFGH", 8, 12), ("EFGH", 14, 90)] * 60)
    assert town.kmh(8, "truck") == pytest.approx(12, rel=0.15)
    assert town.kmh(14, "truck") <= own_kmh * 1.001 < town.kmh(14)


def test_the_next_build_publishes_the_speeds_and_they_can_be_taken_back(town):
    modelled = build(town.store, plan_build(town.store, "R2"))
    town.learn([("EFGH", 12, 15)] * 20)
    assert town.store.current() == modelled
    learned = build(town.store, plan_build(town.store))
    assert learned.network.speeds == "learned"
    collect(town.store, grace_s=0)
    content = b"".join(map(town.store.get, learned.blobs)) + learned.model_dump_json().encode()
    assert b"van0" not in content
    assert b"trip0" not in content

    forget(town.store)
    assert latest_import(town.store).networks == modelled.networks
    assert roll_back(town.store).learned is None


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text.replace("lat,lon", "lon,lat"), "swapped"),
        (lambda text: text.replace(",52.", ",48."), r"around 48\.49\d,13\.4\d+, 445 km"),
        (lambda text: text.replace(",177", ",noon177"), "--time-format"),
        (lambda text: text.partition("\n")[0], "no fixes"),
    ],
)
def test_a_file_that_matches_nothing_says_why_and_leaves_the_store(town, spoil, reason):
    before = town.store.backend.entries("blobs"), town.store.current()
    with pytest.raises(InputError, match=reason):
        town.learn(spoil(fleet.table([("EFGH", 12, 30)])))
    assert (town.store.backend.entries("blobs"), town.store.current()) == before


def test_a_store_that_has_learned_opens_whole_and_learns_on(town, tmp_path):
    """It was written once, from generated traces on the grid, and must never be written again."""
    folder = shutil.copytree(Path(__file__).parents[1] / "store/format-5-learned", tmp_path / "old")
    town.store, recorded = Store(folder), json.loads((folder / "trips.json").read_text())

    def answers_as_it_did(**within):
        for stops, hours, vehicle, *expected_s in recorded:
            route = town.route(stops, hours, vehicle)
            assert [route.duration_s, *route.eta] == pytest.approx(expected_s, **within)

    assert Inspection(town.store).of_store() == []
    answers_as_it_did(abs=0.1)
    assert not learn(town.store, [folder / "generated.csv.xz"]).is_changed
    before = town.store.current().learned
    after = town.learn([("IJKL", WEEK_H + 3, 30)] * 8).learned
    assert after.coverage > before.coverage
    assert after.eta.trips >= before.eta.trips > 0
    build(town.store, plan_build(town.store))
    answers_as_it_did(rel=0.15)  # now from the stored sums and histograms
