"""How long a vehicle takes on empty roads: along each arc, and from one arc onto the next."""

from dataclasses import replace

import numpy as np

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
from cflat.importers.osm.streets import Streets
from cflat.importers.osm.values import DIRECTIONS, Tags
from cflat.runtime.jit import Array


def with_travel_times(
    roads: Roads, streets: Streets, rules: Rules, book: Rulebook, tally: Tally
) -> Roads:
    """Only the open arcs bear on the times, so they don't depend on a store's other vehicles."""
    arcs, profile = streets.arcs, rules.profile
    best, varying = _speeds_of_ways(streets, rules)
    country_kmh, city_kmh, cap_kmh, top_kmh = arcs.of_ways(best).T
    usual_h_per_km = 1 / country_kmh + built_up(roads) * (1 / city_kmh - 1 / country_kmh)
    travel_s = 3.6 * arcs.length_m * np.maximum(usual_h_per_km, 1 / cap_kmh)

    crossing_s = arcs.of_ways(streets.crossing_s)
    run = 2 * arcs.way + arcs.is_forward
    share = arcs.length_m / np.bincount(run, arcs.length_m)[run]
    travel_s = np.where(crossing_s > 0, crossing_s * share, travel_s)

    layout = Layout(roads)
    wait_s = np.zeros(len(travel_s))
    wait_s[layout.arcs] = waits_s(layout, streets.marks, profile.delays)
    _time_limits(roads, streets, varying, wait_s, book, tally)
    signals = [n for n, tags in streets.marks.items() if tags.get("highway") == "traffic_signals"]
    tally.read["traffic signal"] = int(np.isin(signals, layout.head).sum())
    return replace(
        roads,
        scale=travel_s + wait_s,
        top_speed_kmh=top_kmh.astype(np.float32),
        turn_costs=price_turns(roads, layout, streets.marks, profile.delays),
    )


def _speeds_of_ways(streets: Streets, rules: Rules) -> tuple[Array, dict[int, Varying]]:
    """Return each way's `Speed` in both directions at the best of times, and how some vary."""
    speeds = Speeds(rules.profile)

    def in_a_row(tags: Tags) -> Grades:
        return tuple(kmh for speed in speeds.both(tags) for kmh in speed)

    def at_all_times(tags: Tags) -> tuple[Grades, Varying | None]:
        if not (cases := rules.conditional.cases(tags, speeds.keys)):
            return in_a_row(tags), None
        varying = graded(cases, in_a_row)
        return varying.best, varying

    found = streets.by_way(with_conditional(speeds.keys), at_all_times)
    best = np.array([grades for grades, _ in found]).reshape(len(found), len(DIRECTIONS), -1)
    return best, {way: varying for way, (_, varying) in enumerate(found) if varying}


def _time_limits(
    roads: Roads,
    streets: Streets,
    ways: dict[int, Varying],
    wait_s: Array,
    book: Rulebook,
    tally: Tally,
) -> None:
    assert roads.is_open is not None
    for way, varying in ways.items():
        for side in range(len(DIRECTIONS)):
            arcs = streets.arcs.on_way(way, side)
            arcs = arcs[roads.is_open[arcs]]
            cap = side * len(Speed._fields) + Speed._fields.index("cap_kmh")
            for kmh, hours in varying.below_best(cap).items():
                least_s = 3.6 * streets.arcs.length_m[arcs] / kmh + wait_s[arcs]
                book.add(hours, Effect.SPEED_LIMIT, arcs, least_s)
        tally.timed["speed limit"] += varying.is_timed
        tally.doubtful["speed limit"] += varying.is_doubtful
