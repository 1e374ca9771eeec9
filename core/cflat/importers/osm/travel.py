"""How long a vehicle takes on empty roads: along each arc, and from one arc onto the next."""

from typing import NamedTuple

import numpy as np

from cflat.graph.roads import TurnCosts
from cflat.importers.osm import values
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.passage import Passage
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.streets import Streets
from cflat.importers.osm.values import DIRECTIONS, Tags
from cflat.runtime.jit import Array

SLOWEST_KMH = 0.1
_IMPLIED_LIMIT_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")


class Travel(NamedTuple):
    travel_s: Array  # per arc; finite and positive even where the vehicle may not drive
    turn_costs: TurnCosts | None


def time_travel(streets: Streets, profile: Profile, passage: Passage, tally: Tally) -> Travel:
    arcs, speeds = streets.arcs, _Speeds(profile)
    speed_m_s = arcs.of_ways(streets.by_way(speeds.keys, speeds.both_kmh)) / 3.6
    travel_s = arcs.length_m / speed_m_s

    crossing_s = arcs.of_ways(streets.crossing_s)
    run = 2 * arcs.way + arcs.is_forward
    share = arcs.length_m / np.bincount(run, arcs.length_m)[run]
    travel_s = np.where(crossing_s > 0, crossing_s * share, travel_s)

    has_signal = np.zeros((len(streets.node_id), len(DIRECTIONS)), bool)
    for node, tags in streets.marks.items():
        for direction in _signal_directions(tags):
            has_signal[node, DIRECTIONS.index(direction)] = True
    tally.read["traffic signal"] = int(has_signal.any(axis=1).sum())
    meets_signal = has_signal[arcs.head, np.where(arcs.is_forward, 0, 1)]
    return Travel(travel_s + meets_signal * profile.delays.signal_s, None)


class _Speeds:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._zones_kmh = {zone.lower(): kmh for zone, kmh in profile.maxspeed.zones_kmh.items()}
        self.keys = {"highway", "route", *profile.caps_kmh}
        self.keys.update(*map(self._limit_keys, DIRECTIONS))

    def both_kmh(self, tags: Tags) -> list[float]:
        return [max(self._kmh(tags, direction), SLOWEST_KMH) for direction in DIRECTIONS]

    def _kmh(self, tags: Tags, direction: str) -> float:
        profile, highway = self._profile, tags.get("highway", "")
        if tags.get("route") in profile.ferries_kmh:
            return profile.ferries_kmh[tags["route"]]
        limits = (
            values.limit_kmh(tags[key], self._zones_kmh)
            for key in self._limit_keys(direction)
            if key in tags
        )
        limit_kmh = next(filter(None, limits), None)
        caps = [kmh[tags[key]] for key, kmh in profile.caps_kmh.items() if tags.get(key) in kmh]
        if limit_kmh:
            caps.append(limit_kmh * profile.maxspeed.share)
        if highway not in profile.roads_kmh:
            caps.append(profile.by_permission_kmh.get(highway, 0))  # 0: another vehicle's road
        elif not limit_kmh:
            caps.append(profile.roads_kmh[highway])
        return min(caps)

    def _limit_keys(self, direction: str) -> list[str]:
        stems = [*(f"maxspeed:{mode}" for mode in self._profile.vehicle.modes), "maxspeed"]
        posted = [key for stem in stems for key in (f"{stem}:{direction}", stem)]
        return [*posted, *_IMPLIED_LIMIT_KEYS]


def _signal_directions(tags: Tags) -> tuple[str, ...]:
    """Return the directions along its way in which a node's signal stops traffic."""
    if tags.get("highway") != "traffic_signals":
        return ()
    facing = tags.get("traffic_signals:direction") or tags.get("direction")
    return (facing,) if facing in DIRECTIONS else DIRECTIONS
