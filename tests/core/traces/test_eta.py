"""`eta` on generated trips, whose spread is known."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from cflat import Router, Via
from cflat.building.importing import import_network
from cflat.building.learning import forget, learn
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.traces.eta.calibration import coefficients, histograms
from cflat.traces.eta.scoring import JUDGED
from cflat.traces.eta.trips import TripFinder
from cflat.traces.reading import TraceReader
from cflat.trips.engine import Engine
from cflat.trips.eta import EtaModel
from cflat_schemas import Disruption, Request, Version
from cflat_services.cli.score import score
from cflat_services.replies.routes import answer_routes
from cflat_services.replies.shortcut import usual_replies
from tests.support import fleet
from tests.support.osm import node_id
from tests.support.system import closure

NOON = datetime.fromtimestamp(fleet.MONDAY_S, UTC) + timedelta(hours=12)
E, F, G, H = map(node_id, "EFGH")
DRIVE_S, LONGEST_STAND_S = 180, 100  # from E to H, at 24 km/h


def trips(count, week=0, stand_s=(0, LONGEST_STAND_S), seed=0):
    """Each stands for a while at its end, which is no part of a road's time."""
    stands_s = np.random.default_rng(seed).uniform(*stand_s, count)
    drives = [("EFGH", 168 * week + 12, 24, {"H": each}) for each in stands_s]
    return fleet.table(drives, every_s=4, seed=seed)


def written(path, text):
    path.write_text(text)
    return path


def imported(folder):
    path, store = fleet.grid().write(folder / "grid.osm"), Store(folder / "store")
    import_network(store, Sources.of(path, profiles=["car", "truck"], timezone="UTC"))
    return store


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    folder = tmp_path_factory.mktemp("taught")
    store = imported(folder)
    return store, learn(store, [written(folder / "learn.csv", trips(800))])


@pytest.fixture
def router(taught):
    return Router(taught[0].location)


def test_eta_has_the_quantiles_of_the_trips_and_the_duration_only_their_driving(router):
    route = router.route(E, H, NOON)
    assert route.duration_s < DRIVE_S + 15
    expected_s = DRIVE_S + LONGEST_STAND_S * np.array([0.1, 0.5, 0.9])
    assert route.eta == pytest.approx(expected_s, abs=12)


def test_learning_reports_the_error_before_and_after(taught):
    trial = taught[1].held_back
    assert trial.before["trips"] == trial.after["trips"] == pytest.approx(800 / 12, rel=0.3)
    assert trial.after["mean_error"] < 0.13 < 0.25 < trial.before["mean_error"]
    assert trial.before["within_range"] is None


def test_the_road_times_that_calibrate_have_not_seen_the_trips_held_back(tmp_path, monkeypatch):
    """With all held back they are the imported ones, and so far quicker than the trips."""
    monkeypatch.setattr("cflat.traces.eta.holdout.MOST_SHARE", 1.0)
    store = imported(tmp_path)
    slow = fleet.table([("EFGH", 12, 8)] * 30)
    learn(store, [written(tmp_path / "slow.csv", slow)])
    route = Router(store.location).route(E, H, NOON)
    assert route.eta.p50_s > 2 * route.duration_s


def test_later_files_add_to_the_calibration_and_older_weeks_fade(taught, tmp_path):
    store = Store(shutil.copytree(taught[0].location, tmp_path / "store"))

    def p50_after(text):
        learn(store, [written(tmp_path / "more.csv", text)])
        return Router(store.location).route(E, H, NOON).eta.p50_s

    first_s = Router(store.location).route(E, H, NOON).eta.p50_s
    assert p50_after(trips(800)) == first_s
    assert first_s < p50_after(trips(100, 1, (300, 310))) < first_s + 25
    assert p50_after(trips(100, 40, (300, 310))) == pytest.approx(DRIVE_S + 305, rel=0.06)
    import_network(store, Sources.of(fleet.grid().write(tmp_path / "again.osm")))
    assert Router(store.location).route(E, H, NOON).eta.p50_s > DRIVE_S + 250
    forget(store)
    assert Router(store.location).route(E, H, NOON).eta is None


def test_a_stay_adds_its_time_and_parts_two_trips(router):
    whole, passing = (router.route(E, H, NOON, via=via) for via in ([], [F]))
    assert passing.eta == pytest.approx(whole.eta, abs=1)
    staying = router.route(E, H, NOON, via=[Via(F, 600)])
    assert staying.eta == pytest.approx(np.add(*(leg.eta for leg in staying.legs)) + 600, abs=0.3)


def test_a_wait_for_a_window_takes_up_the_spread_before_it(router):
    waiting = router.route(E, H, NOON, via=[Via(F, earliest=NOON + timedelta(hours=1))])
    assert waiting.eta == pytest.approx(np.add(waiting.legs[1].eta, 3600), abs=0.2)
    first = waiting.legs[0].eta
    opens_s = (first.p50_s + first.p90_s) / 2
    tight = router.route(E, H, NOON, via=[Via(F, earliest=NOON + timedelta(seconds=opens_s))])
    assert tight.eta == pytest.approx(np.maximum(first, opens_s) + tight.legs[1].eta, abs=0.2)


def test_every_kind_of_route_has_its_own_eta(router):
    arriving = router.route(E, H, arrive_by=NOON + timedelta(minutes=10))
    assert arriving.eta == pytest.approx(router.route(E, H, arriving.depart_at).eta, abs=0.2)
    corner = router.route(node_id("A"), node_id("L"), NOON, alternatives=1)
    assert corner.alternatives[0].eta.p50_s >= corner.eta.p50_s
    assert router.route(E, H, NOON, vehicle="truck").eta >= router.route(E, H, NOON).eta
    assert router.route(E, E, NOON).eta == (0, 0, 0)


def test_a_wait_at_a_closure_is_not_scaled(router, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", NOON.isoformat())
    window = {"starts_at": NOON, "ends_at": NOON + timedelta(minutes=20)}
    roads = "FG", "BC", "JK"
    closed = router.under([Disruption(**closure(map(node_id, r), id=r) | window) for r in roads])
    route, usual = closed.route(E, H, NOON), router.route(E, H, NOON)
    assert route.wait_s > 1000
    assert np.subtract(route.eta, route.wait_s) == pytest.approx(usual.eta, rel=0.05)


def test_the_shortcut_writes_the_eta_of_a_full_reply(taught):
    engine, version = Engine(load(taught[0])), Version(summaries=1, traffic=0)
    ends = {"origin": {"node": E}, "destination": {"node": H}}
    requests = [Request(**ends, depart_at=NOON + timedelta(hours=each)) for each in (0, 7)]
    quick = dict(usual_replies(engine, dict(enumerate(requests)), version)).values()
    for one, other in zip(quick, answer_routes(engine, requests, version), strict=True):
        assert [*one] == [*other]
        assert one["eta"] == other["eta"]


def test_the_range_holds_by_duration_and_hour_and_never_falls_as_a_drive_grows():
    random, rows = np.random.default_rng(0), np.zeros(40_000, JUDGED)
    rows["duration_s"] = np.exp(random.uniform(5, 8, len(rows)))
    hours = random.integers(24, size=len(rows))
    rows["clock_s"], is_day = 3600 * hours, (hours >= 6) & (hours < 18)
    rows["true_s"] = (rows["duration_s"] + 100) * random.lognormal(0.2 * is_day, 0.2)
    model = EtaModel(**coefficients(histograms(rows[::2], 0)))
    etas = np.array([*map(model, rows["duration_s"], rows["wait_s"], hours)])
    for group in (hours == 0, hours == 12, rows["duration_s"] < 300, rows["duration_s"] > 1500):
        below = (rows["true_s"][:, None] < etas)[group].mean(axis=0)
        assert below == pytest.approx([0.1, 0.5, 0.9], abs=0.04)
    growing = np.array([model(each, 0, 12) for each in np.geomspace(1, 200_000, 500)])
    assert (np.diff(growing, axis=0) >= 0).all()
    assert (np.diff(growing, axis=1) >= 0).all()


def test_a_few_trips_of_one_hour_say_nothing_about_the_hours():
    rows = np.zeros(8, JUDGED)
    rows["duration_s"], rows["true_s"] = 280, 290
    assert np.array(coefficients(histograms(rows, 0))["by_hour"]) == pytest.approx(1)


def test_a_vehicle_s_log_is_cut_where_it_parks_and_a_trip_is_not(taught, tmp_path):
    network = load(taught[0]).network
    text = fleet.table([("AEFGHL", 12, 12, {"G": 600})])

    def durations_s(text):
        with TraceReader([written(tmp_path / "log.csv", text)], network.zone) as reader:
            finder = TripFinder(network, reader.logs)
            return [np.ptp(trip[:, 0]) for traces in reader for trip in finder(traces)]

    assert durations_s(text) == pytest.approx([1200], abs=25)
    assert durations_s(text.replace("trip_id", "other")) == pytest.approx([345, 240], abs=30)
    daily = fleet.table([("AEFGHL", hours, 12) for hours in (12, 36)])
    daily = daily.replace("trip1", "trip0").replace("van1", "van0")
    assert durations_s(daily) == pytest.approx([600, 600], abs=25)


def test_score_judges_a_store_with_or_without_learned_speeds(taught, tmp_path, capsys):
    text = (
        trips(300, seed=1) + fleet.table([("FG", 3, 50)]).replace("trip0", "brief").split("lon")[1]
    )
    check = written(tmp_path / "check.csv", text)

    def scored(store, **options):
        score([check], store.location, as_json=True, **options)
        return json.loads(capsys.readouterr().out)

    learned = scored(taught[0], plot=tmp_path / "score.svg")
    assert learned["mean_error_s"] == pytest.approx(LONGEST_STAND_S / 4, abs=3)
    assert learned["within_range"] == pytest.approx(0.8, abs=0.1)
    assert learned["followed"] == 1
    assert learned["trips_left_out"] == {"lasts under 2 minutes": 1}
    assert [(each["hour"], each["trips"]) for each in learned["by_hour"]] == [(12, 300)]
    assert [(each["from_km"], each["to_km"]) for each in learned["by_length"]] == [(1, 2)]
    assert not learned["was_learned_from"]
    assert "<svg" in (tmp_path / "score.svg").read_text()
    modelled = scored(imported(tmp_path), every=3)
    assert (modelled["trips"], modelled["within_range"]) == (100, None)
    assert modelled["median_ratio"] < 0.75

    score([written(check, trips(800))], taught[0].location, every=100)
    said = capsys.readouterr()
    assert "flatter" in said.err
    assert "1-2 km" in said.out
    with pytest.raises(InputError, match="swapped"):
        scored(taught[0], columns="lat=lon,lon=lat")
    with pytest.raises(InputError, match="end its name"):
        scored(taught[0], plot=tmp_path / "score.txt")
