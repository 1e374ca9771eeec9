"""How long a vehicle takes on empty roads: along each arc, and from one arc onto the next."""

from dataclasses import replace

import numpy as np

from cflat.graph.roads import Roads
from cflat.importers.density import built_up
from cflat.importers.osm.driving.layout import Layout
from cflat.importers.osm.driving.speeds import Speeds
from cflat.importers.osm.driving.turns import price_turns
from cflat.importers.osm.driving.waits import waits_s
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.streets import Streets


def with_travel_times(roads: Roads, streets: Streets, profile: Profile, tally: Tally) -> Roads:
    """Only the open arcs bear on the times, so they don't depend on a store's other vehicles."""
    arcs, speeds = streets.arcs, Speeds(profile)
    both_ways = streets.by_way(speeds.keys, speeds.both)
    country_kmh, city_kmh, cap_kmh, top_kmh = arcs.of_ways(np.array(both_ways)).T
    usual_h_per_km = 1 / country_kmh + built_up(roads) * (1 / city_kmh - 1 / country_kmh)
    travel_s = 3.6 * arcs.length_m * np.maximum(usual_h_per_km, 1 / cap_kmh)

    crossing_s = arcs.of_ways(streets.crossing_s)
    run = 2 * arcs.way + arcs.is_forward
    share = arcs.length_m / np.bincount(run, arcs.length_m)[run]
    travel_s = np.where(crossing_s > 0, crossing_s * share, travel_s)

    layout = Layout(roads)
    travel_s[layout.arcs] += waits_s(layout, streets.marks, profile.delays)
    signals = [n for n, tags in streets.marks.items() if tags.get("highway") == "traffic_signals"]
    tally.read["traffic signal"] = int(np.isin(signals, layout.head).sum())
    return replace(
        roads,
        scale=travel_s,
        top_speed_kmh=top_kmh.astype(np.float32),
        turn_costs=price_turns(roads, layout, streets.marks, profile.delays),
    )
