"""How long a vehicle takes on empty roads: along each arc, and from one arc onto the next."""

from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter

import numpy as np
from numpy.typing import DTypeLike

from cflat.graph.roads import Roads
from cflat.graph.timed_rules import Effect
from cflat.importers.density import built_up
from cflat.importers.osm.conditional.judge import Grades, Varying, graded, with_conditional
from cflat.importers.osm.conditional.rulebook import Rulebook
from cflat.importers.osm.driving.layout import Layout
from cflat.importers.osm.driving.speeds import Speed, Speeds
from cflat.importers.osm.driving.turns import price_turns
from cflat.importers.osm.driving.waits import waits_s
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.rules import Rules
from cflat.importers.osm.streets import Arcs, Streets
from cflat.importers.osm.values import DIRECTIONS, Tags
from cflat.runtime.columns import Interned
from cflat.runtime.jit import Array


def with_travel_times(
    roads: Roads, streets: Streets, rules: Rules, book: Rulebook, tally: Tally
) -> Roads:
    """Only the open arcs bear on the times, so they don't depend on a store's other vehicles."""
    arcs, profile = streets.arcs, rules.profile
    speeds = _speeds_of_ways(streets, rules)
    best = speeds.map(lambda each: np.reshape(each[0], (len(DIRECTIONS), -1)))
    travel_s = _driving_s(roads, streets, best)

    layout = Layout(roads)
    wait_s = np.bincount(layout.arcs, waits_s(layout, streets.marks, profile.delays), len(travel_s))
    _time_limits(roads, streets, speeds.map(itemgetter(1)).items(), wait_s, book, tally)
    signals = streets.marks.of_highway("traffic_signals").node
    tally.read["traffic signal"] = int(np.isin(signals, layout.head).sum())
    travel_s += wait_s
    del wait_s
    turn_costs = price_turns(roads, layout, streets.marks, profile.delays)
    del layout
    return replace(
        roads,
        scale=travel_s,
        top_speed_kmh=_kmh(arcs, best, "top_kmh", np.float32),
        turn_costs=turn_costs,
    )


def speed_keys(rules: Rules) -> set[str]:
    return with_conditional(Speeds(rules.profile).keys)


def _driving_s(roads: Roads, streets: Streets, best: Interned[Array]) -> Array:
    arcs, h_per_km = streets.arcs, built_up(roads)
    country_h_per_km = 1 / _kmh(arcs, best, "country_kmh")
    h_per_km *= 1 / _kmh(arcs, best, "city_kmh") - country_h_per_km
    h_per_km += country_h_per_km
    travel_s = 3.6 * arcs.length_m * np.maximum(h_per_km, 1 / _kmh(arcs, best, "cap_kmh"))

    on_ferry = np.flatnonzero(streets.is_ferry[arcs.way])
    way, side, length_m = arcs.way[on_ferry], arcs.side[on_ferry], arcs.length_m[on_ferry]
    crossing_s, run = streets.crossing_s[way, side], 2 * way + side
    share = length_m / np.bincount(run, length_m)[run]
    travel_s[on_ferry] = np.where(crossing_s > 0, crossing_s * share, travel_s[on_ferry])
    return travel_s


def _kmh(arcs: Arcs, speeds: Interned[Array], field: str, dtype: DTypeLike = float) -> Array:
    """Return one field of each arc's `Speed`."""
    return arcs.of_ways(speeds.map(lambda both: both[:, Speed._fields.index(field)]), dtype)


def _speeds_of_ways(streets: Streets, rules: Rules) -> Interned[tuple[Grades, Varying | None]]:
    """Return each way's `Speed` in both directions at the best of times, and how that varies."""
    speeds = Speeds(rules.profile)

    def in_a_row(tags: Tags) -> Grades:
        return tuple(kmh for speed in speeds.both(tags) for kmh in speed)

    def at_all_times(tags: Tags) -> tuple[Grades, Varying | None]:
        if not (cases := rules.conditional.cases(tags, speeds.keys)):
            return in_a_row(tags), None
        varying = graded(cases, in_a_row)
        return varying.best, varying

    return streets.ways.read(speed_keys(rules), at_all_times)


def _time_limits(
    roads: Roads,
    streets: Streets,
    ways: Iterable[tuple[int, Varying]],
    wait_s: Array,
    book: Rulebook,
    tally: Tally,
) -> None:
    assert roads.is_open is not None
    for way, varying in ways:
        for side in range(len(DIRECTIONS)):
            arcs = streets.arcs.on_way(way, side)
            arcs = arcs[roads.is_open[arcs]]
            cap = side * len(Speed._fields) + Speed._fields.index("cap_kmh")
            for kmh, hours in varying.below_best(cap).items():
                least_s = 3.6 * streets.arcs.length_m[arcs] / kmh + wait_s[arcs]
                book.add(hours, Effect.SPEED_LIMIT, arcs, least_s)
        tally.timed["speed limit"] += varying.is_timed
        tally.doubtful["speed limit"] += varying.is_doubtful
