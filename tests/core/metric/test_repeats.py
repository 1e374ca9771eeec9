"""Disruptions that repeat, against the same hours sent one by one."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numba
import numpy as np
import pytest

import cflat
from cflat.errors import InputError, NoRouteError
from cflat.incidents.carry import carried, report_to_keep
from cflat.incidents.matching.report import match
from cflat.incidents.records import Anchor, Map, Record, encoded
from cflat.metric.in_force import Traffic
from cflat.metric.overlay import Driver, cross
from cflat.metric.prepare import prepare
from cflat.store.snapshot import load
from cflat_schemas import Disruption
from tests.support.networks import backward_search, make_store, random_roads, roads_of
from tests.support.town import at

BERLIN, HOUR, DAY = ZoneInfo("Europe/Berlin"), timedelta(hours=1), timedelta(days=1)
GRAIN = timedelta(minutes=10)  # of all hours here
WEEKDAYS = "Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"
CLOSED = {"type": "closed"}
EFFECTS = (
    CLOSED,
    CLOSED,
    {"type": "slowdown", "factor": 8},
    {"type": "delay", "seconds": 1500},
    {"type": "speed", "kmh": 4},
    {"type": "speed", "kmh": 90},
    {"type": "speed", "kmh": 10, "limit": True},
)
NIGHTS = {
    "the clocks go forward": datetime(2027, 3, 28, 1, tzinfo=UTC),
    "the clocks go back": datetime(2027, 10, 31, 1, tzinfo=UTC),
    "an era ends": datetime.fromtimestamp(330 * 64 * 86_400, UTC),
    "centuries on": datetime(2400, 2, 29, 23, tzinfo=UTC),
}


def random_rules(random):
    """Each has its weekdays, and its first and last minute since their midnight."""
    firsts = random.integers(-18, 30, 4) % 144 * 10
    return [
        (sorted(random.choice(7, 5, replace=False)), first, first + 10 * random.integers(1, 9))
        for first in firsts
    ]


def written(rules):
    def clock(minute):
        return f"{minute // 60 % 24:02}:{minute % 60:02}"

    return ", ".join(
        f"{','.join(WEEKDAYS[day] for day in days)} {clock(first)}-{clock(last)}"
        for days, first, last in rules
    )


def one_by_one(report, rules, around):
    """Read the wall clock every ten minutes, and make a disruption of each run that it is in."""

    def holds(moment):
        local = moment.astimezone(BERLIN)
        minute = 60 * local.hour + local.minute
        return report.starts_at <= moment < (report.ends_at or around + 9 * DAY) and any(
            (local.weekday() - back) % 7 in days and first <= minute + 1440 * back < last
            for days, first, last in rules
            for back in (0, 1)
        )

    moments = (around + step * GRAIN for step in range(-144, 144))
    runs = [list(run) for is_held, run in groupby(moments, holds) if is_held]
    return [
        report.model_copy(
            update={"id": f"{report.id}/{run[0]}", "repeats": None}
            | {"starts_at": run[0], "ends_at": run[-1] + GRAIN}
        )
        for run in runs
    ]


def random_reports(network, random, around, count):
    repeating, single = [], []
    for number in range(count):
        (segment,) = network.segments([random.integers(network.arc_count)])
        rules, late_start, early_end = random_rules(random), *(random.random(2) < 0.2)
        report = Disruption(
            id=str(number),
            where={"nodes": segment},
            both_directions=True,
            effect=EFFECTS[number % len(EFFECTS)],
            starts_at=around - (GRAIN if late_start else 400 * DAY),
            ends_at=around + HOUR if early_end and not late_start else None,
            repeats=written(rules),
        )
        parts = one_by_one(report, rules, around)
        repeating += parts if number % 5 == 4 else [report]
        single += parts
    return repeating, single


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    roads = random_roads(3, side=6)
    random, ids = np.random.default_rng(0), roads.node_id.tolist()
    points = zip(roads.first_point[:-1], roads.first_point[1:], strict=True)
    times = [dict(zip(roads.point_s[a:b], roads.travel_s[a:b], strict=True)) for a, b in points]
    arcs = [(ids[a], ids[b], t) for a, b, t in zip(roads.tail, roads.head, times, strict=True)]
    positions = {each: random.uniform((50, 8), (50.01, 8.01)) for each in ids}
    folder = tmp_path_factory.mktemp("grid")
    return make_store(folder, roads_of(arcs, positions), "R6", BERLIN.key)


def outcome(router, *stops, **wishes):
    try:
        route = router.route(*stops, **wishes)
    except NoRouteError:
        return []
    return [
        route.depart_at.timestamp(),
        *(each.duration_s for each in (route, *route.alternatives)),
    ]


@pytest.mark.parametrize("night", NIGHTS)
def test_every_answer_is_that_for_the_same_hours_sent_one_by_one(grid, night):
    around, random = NIGHTS[night], np.random.default_rng(list(NIGHTS).index(night))
    network, typical = load(grid).network, cflat.open(grid.root)
    routers = [typical.under(each) for each in random_reports(network, random, around, 40)]
    origins, destinations = random.choice(network.nodes.id, (2, 600))
    departures_s = around.timestamp() + random.uniform(-3, 3, 600) * 3600

    for exact in (True, False):
        ours, expected, usual = (
            each.route_many(origins, destinations, departures_s, exact=exact).duration_s
            for each in (*routers, typical)
        )
        assert ours == pytest.approx(expected, abs=1e-3)
        assert (ours > usual + 1).mean() > 0.1

    stops, moments = origins[:30].tolist(), [around - HOUR, around - GRAIN, around + HOUR]
    ours, expected = (each.matrix(stops[:4], stops, moments).duration_s for each in routers)
    assert ours == pytest.approx(expected, abs=1e-3)
    ours, expected = (each.isochrones(stops[0], [900], around).geojson for each in routers)
    assert ours == expected

    for *pair, instant_s in zip(stops, destinations.tolist(), departures_s, strict=False):
        moment = datetime.fromtimestamp(instant_s, UTC)
        for wishes in ({"depart_at": moment, "alternatives": 1}, {"arrive_by": moment}):
            ours, expected = (outcome(each, *pair, exact=True, **wishes) for each in routers)
            assert ours == pytest.approx(expected, abs=0.003, rel=0)


@pytest.mark.parametrize("night", NIGHTS)
def test_entering_later_never_arrives_earlier(night):
    around, random = NIGHTS[night], np.random.default_rng(1)
    positions = {1: (50, 8), 2: (50, 8.01)}
    network = prepare(roads_of([(1, 2, {0: 60, 7200: 900})], positions), BERLIN.key)
    reports = random_reports(network, random, around, 7)[0][1:]
    fading = {"ends_at": around + HOUR, "effect": {"type": "speed", "kmh": 1, "fade_s": 7200}}
    reports.append(Disruption(**reports[0].model_dump() | fading))
    traffic, arrivals_s = Traffic(network, [match(each, network, 0) for each in reports]), []
    instants_s = around.timestamp() + np.arange(-4 * 3600, 4 * 3600, 50.0)
    for instant_s, clock_s, *change in zip(instants_s, *network.clocks(instants_s), strict=True):
        driver, overlay = (
            Driver(instant_s - clock_s, np.inf, *change),
            traffic.overlay_at(instant_s),
        )
        arrival_s = cross(network.metric, overlay, driver, 0, 1.0, clock_s)[0]
        arrivals_s.append(arrival_s + driver.clock_zero_s)
    assert np.diff(arrivals_s).min() > -1e-3
    assert (arrivals_s - instants_s).max() > 1500


@pytest.fixture
def town(draw):
    return draw("""
        A---B---C---D---G
            |   |
            E---F
    """)


def closure(road, repeats, **fields):
    given = {"id": road, "where": {"nodes": list(map(ord, road))}, "starts_at": at("00:00")}
    return Disruption(**given | {"effect": CLOSED, "repeats": repeats} | fields)


def test_a_weekly_closure_holds_every_week_of_its_year_and_no_longer(town):
    report = closure("BC", "Tu 07:00-11:00", ends_at=at("00:00") + 52 * 7 * DAY)
    days = np.arange(-7, 54 * 7)
    routes = (
        cflat.open(town.store.root)
        .under([report])
        .route_many(ord("A"), ord("D"), at("08:00").timestamp() + 86_400 * days)
    )
    is_closed = (days % 7 == 1) & (days >= 0) & (days < 52 * 7)
    assert routes.duration_s.tolist() == np.where(is_closed, 220, 180).tolist()


def test_its_size_does_not_grow_with_its_weeks(town):
    sizes = set()
    for years in (1, 500):
        report = closure("BC", "22:00-05:00", ends_at=at("00:00") + years * 365 * DAY)
        matched = match(report, town.network, 0)
        overlay = Traffic(town.network, [matched]).overlay_at(at("08:00").timestamp())
        sizes.add((len(overlay.events), len(overlay.schedules.windows)))
        assert len(encoded(matched)) < 200
    assert len(sizes) == 1


def test_a_vehicle_waits_for_the_end_of_the_hours_if_it_may(town):
    town.close("CD", "00:00", repeats="08:00-08:20,09:00-10:00")
    assert town.route("A", "D", "08:00").wait_s == 1080
    assert "CD" in town.route("A", "G", "09:00").error.message
    assert town.route("A", "G", "08:30").disruptions in (None, [])


def test_a_closure_for_the_winter_is_waited_out_to_its_true_end(town):
    town.close("CD", "00:00", repeats="Nov-May")
    assert town.route("A", "D", max_wait_s=1e8).arrive_at == datetime(2027, 6, 1, 0, 1, tzinfo=UTC)


def test_stops_are_inside_a_closure_only_in_its_hours(town):
    town.close("CDG", "00:00", repeats="07:00-11:00", both_directions=True)
    assert (town.route("A", "D").path, town.route("D", "A").path) == ("ABC", "DCBA")
    assert town.route("D", "A").warnings
    for stops, path in (("AD", "ABCD"), ("DA", "DCBA")):
        route = town.route(*stops, "12:00")
        assert (route.path, route.warnings) == (path, [])


@pytest.mark.parametrize(
    ("repeats", "ends_at"),
    [("Tu 07:00-11:00", at("23:00")), ("2019 Tu", None), ("Mo 07:00-11:00; Mo off", None)],
)
def test_one_that_never_holds_is_refused(town, repeats, ends_at):
    with pytest.raises(InputError, match="repeats never holds"):
        cflat.open(town.store.root).under([closure("BC", repeats, ends_at=ends_at)])


def test_it_affects_landmarks_like_the_window_that_is_near(draw):
    town = draw(
        """
        A---B---C---D---G
            |   |
            H   I
        """,
        landmarks="R9",
    )
    network, now_s = town.network, at("08:00").timestamp() + 700 * 86_400
    affected_landmarks = backward_search(town.snapshot).affected_landmarks
    weekly = match(closure("CD", "Mo 08:05-08:15"), network, 0)
    single = weekly.model_copy(
        update={"repeats": None, "starts_s": now_s + 300, "ends_s": now_s + 900}
    )
    for later_s, count in ((0, len(town.snapshot.landmarks)), (-7200, 0), (1800, 0), (86_400, 0)):
        departures = now_s + later_s, now_s + later_s + 3600
        found = affected_landmarks(weekly, departures)
        assert found == affected_landmarks(single, departures)
        assert len(found) == count


def test_the_first_that_repeats_needs_no_kernel_compiled(town):
    traffic = Traffic(town.network, [match(closure("BC", "Tu"), town.network, 0)])
    assert numba.typeof(traffic.overlay_at(0.0)) == numba.typeof(Traffic(town.network).overlay)


def test_it_keeps_its_hours_on_a_new_map(town):
    corners = [
        {"lat": 50 + y, "lon": 8.006 + x} for y, x in ((1e-3, 0), (-5e-4, 1e-3), (-5e-4, -1e-3))
    ]
    report = closure("BC", "Tu 07:00-11:00", where={"polygon": corners})
    matched, old = match(report, town.network, 0), Map("old", town.network)
    record = Record.of(matched, old.name, Anchor.of(matched, old, report_to_keep(report)))
    new = prepare(roads_of([(1, 2, 60)], {1: (50, 8.004), 2: (50, 8.008)}))
    moved = Record.from_bytes(carried(record, Map("new", new)).content).entry
    assert (moved.segments, moved.repeats.hours) == (((1, 2),), "Tu 07:00-11:00")


def test_its_hours_follow_the_zone_that_the_store_has_now(town):
    matched = match(closure("BC", "07:00-11:00"), town.network, 0)
    moved = prepare(roads_of([(ord("B"), ord("C"), 60)]), BERLIN.key)
    (window,) = Traffic(moved, [matched]).closures_at(at("00:00").timestamp())
    assert window["starts_s"] == at("06:00").timestamp()
