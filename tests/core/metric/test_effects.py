"""What an arc costs under each effect, against the definition."""

import math
from dataclasses import replace

import numpy as np
import pytest

from cflat.graph.period import DAY_S
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Traffic
from cflat.metric.overlay import Driver, cross
from cflat.metric.prepare import prepare
from cflat.metric.speeds import SpeedBatch
from tests.support.networks import roads_of

RUSH = {0: 100, 1000: 100, 2000: 400, 3000: 400, 4000: 100}  # 1 km, at 36 km/h at best


@pytest.fixture(scope="module")
def network():
    return prepare(replace(roads_of([(1, 2, RUSH)]), length_m=np.array([1000.0])))


def effect(starts_s=0, ends_s=math.inf, factor=1, **fields):
    window = {"starts_s": starts_s, "ends_s": ends_s}
    return Matched(source="", id="", segments=[(1, 2)], factor=factor, **window, **fields)


def cost_s(network, effects, clock_s):
    overlay = Traffic(network, effects).overlay
    return cross(network.metric, overlay, Driver(0.0, np.inf), 0, 1.0, float(clock_s))[0] - clock_s


@pytest.mark.parametrize(
    ("effects", "expected_s"),
    [
        ([effect(speed_kmh=6)], 600),
        ([effect(speed_kmh=18)], 200),
        ([effect(speed_kmh=100)], 36),
        ([effect(speed_kmh=18, is_limit=True)], 400),
        ([effect(speed_kmh=6, is_limit=True)], 600),
        ([effect(delays_s=[30])], 430),
        ([effect(speed_kmh=18), effect(delays_s=[30])], 430),
        ([effect(speed_kmh=6), effect(factor=1.25), effect(delays_s=[30])], 600),
        ([effect(starts_s=2510, speed_kmh=36)], 110),
        ([effect(ends_s=3000, speed_kmh=6, fade_s=1000)], 500),
        ([effect(ends_s=3000, speed_kmh=18, fade_s=1000)], 300),
    ],
)
def test_an_effect_in_the_rush_hour(network, effects, expected_s):
    assert cost_s(network, effects, 2500) == pytest.approx(expected_s)


@pytest.mark.parametrize(
    ("effects", "clock_s", "expected_s"),
    [
        # The jam falls by 3 s a second from 4,000 s, and passes the speed's 1,800 s at 3,733 s.
        ([effect(factor=10), effect(speed_kmh=2)], 3000, 2200 / 3 + 1800),
        # The fade falls from 3,600 s to 400 s, and passes the delay's 2,000 s at 2,550 s.
        ([effect(ends_s=2600, speed_kmh=1, fade_s=100), effect(delays_s=[1600])], 2500, 2050),
    ],
)
def test_the_best_entry_may_be_where_two_costs_cross(network, effects, clock_s, expected_s):
    assert cost_s(network, effects, clock_s) == pytest.approx(expected_s)


@pytest.mark.parametrize("speed_kmh", [1e-9, 5e-324])
def test_a_speed_next_to_nothing_takes_a_time_that_the_calendar_holds(network, speed_kmh):
    assert cost_s(network, [effect(speed_kmh=speed_kmh)], 0) == pytest.approx(3.6e6)


def by_definition_s(effects, times_s):
    def typical_s(at_s):
        return np.interp(at_s, list(RUSH), list(RUSH.values()), period=DAY_S)

    costs_s = np.full(len(times_s), np.nan)
    for each in effects:
        own_s = typical_s(times_s) * each.factor + sum(each.delays_s)
        if each.speed_kmh:
            fade = [max(each.ends_s - each.fade_s, each.starts_s) - 1e-9, each.ends_s]
            set_s = np.interp(times_s, fade, [3600 / each.speed_kmh, typical_s(each.ends_s)])
            own_s = np.maximum(own_s, set_s) if each.is_limit else set_s
        holds = (each.starts_s <= times_s) & (times_s < each.ends_s)
        costs_s = np.fmax(costs_s, np.where(holds, own_s, np.nan))
    arrivals_s = times_s + np.where(np.isnan(costs_s), typical_s(times_s), costs_s)
    return np.minimum.accumulate(arrivals_s[::-1])[::-1] - times_s


@pytest.mark.parametrize("seed", range(100))
def test_arrival_is_the_least_over_all_later_entries(network, seed):
    random, effects = np.random.default_rng(seed), []
    for _ in range(random.integers(1, 5)):
        kinds = [
            {"factor": random.choice([1.5, 8, math.inf])},
            {"delays_s": [random.uniform(0, 900)]},
            {"speed_kmh": random.uniform(1, 50), "is_limit": random.random() < 0.3},
            {"speed_kmh": random.uniform(1, 50), "fade_s": random.uniform(0, 900)},
            {"speed_kmh": random.uniform(1, 4), "fade_s": 400, "is_limit": random.random() < 0.5},
        ]
        starts_s = random.integers(4000)
        effects.append(
            effect(starts_s, starts_s + random.integers(50, 2000), **random.choice(kinds))
        )
    times_s = np.arange(0, 8000, 0.05)
    expected_s = by_definition_s(effects, times_s)[:120_000:1777]
    found_s = [cost_s(network, effects, each) for each in times_s[:120_000:1777]]
    assert found_s == pytest.approx(expected_s, abs=0.5)
    as_live = [measured(each, number) for number, each in enumerate(effects)]
    found_s = [cost_s(network, as_live, each) for each in times_s[:120_000:1777]]
    assert found_s == pytest.approx(expected_s, abs=0.5)


def measured(each, series):
    """A live speed acts like the effect."""
    if each.speed_kmh is None or each.is_limit:
        return each
    window = each.starts_s, max(each.ends_s - each.fade_s, each.starts_s), each.ends_s
    rows = np.array([1]), np.array([2]), np.float32([each.speed_kmh])
    return SpeedBatch(str(series), "", 1, *window, *rows)
