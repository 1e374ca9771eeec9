"""How fast a vehicle drives a way: as its class and its place have it, but within its limits."""

import math
from typing import NamedTuple

from cflat.importers.osm import values
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.values import DIRECTIONS, Tags

SLOWEST_KMH = 0.1
# Their limits hold beside the general one. Any other mode's limit replaces that.
SLOWER_MODES = ("hgv", "goods")
_IMPLIED_LIMIT_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")


class Speed(NamedTuple):
    """In one direction of a way"""

    country_kmh: float
    city_kmh: float
    cap_kmh: float  # by its limits and its surface
    top_kmh: float  # the vehicle's own, however fast other traffic goes


class Speeds:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._zones_kmh, self._own_zones_kmh = (
            {zone.lower(): kmh for zone, kmh in zones.items()}
            for zones in (profile.maxspeed.zones_kmh, profile.maxspeed.own_zones_kmh)
        )
        modes = profile.vehicle.modes
        self._own = [f"maxspeed:{mode}" for mode in modes if mode in SLOWER_MODES]
        self._general = [f"maxspeed:{mode}" for mode in modes if mode not in SLOWER_MODES]
        self._general.append("maxspeed")
        self.keys = {"highway", "route", *profile.caps_kmh, *_IMPLIED_LIMIT_KEYS}
        for direction in DIRECTIONS:
            self.keys.update(_keys([*self._own, *self._general, "maxspeed:advisory"], direction))

    def both(self, tags: Tags) -> list[Speed]:
        """Return the speed forward, and then backward."""
        return [self._one(tags, direction) for direction in DIRECTIONS]

    def _one(self, tags: Tags, direction: str) -> Speed:
        profile, highway = self._profile, tags.get("highway", "")
        if tags.get("route") in profile.ferries_kmh:
            kmh = profile.ferries_kmh[tags["route"]]
            return Speed(kmh, kmh, math.inf, math.inf)
        # What neither table has is another vehicle's road.
        country_kmh = (profile.by_permission_kmh | profile.roads_kmh).get(highway, SLOWEST_KMH)
        city_kmh = min(profile.city_kmh.get(highway, math.inf), country_kmh)
        top_kmh = min(
            profile.vehicle.top_speed_kmh,
            self._limit_kmh(tags, _keys(self._own, direction)),
            self._own_zone_kmh(tags),
        )
        limit_kmh = min(
            self._limit_kmh(tags, [*_keys(self._general, direction), *_IMPLIED_LIMIT_KEYS]),
            self._limit_kmh(tags, _keys(["maxspeed:advisory"], direction)),
        )
        caps = [kmh[tags[key]] for key, kmh in profile.caps_kmh.items() if tags.get(key) in kmh]
        cap_kmh = min(limit_kmh * profile.maxspeed.share, top_kmh, *caps)
        return Speed(country_kmh, city_kmh, max(cap_kmh, SLOWEST_KMH), max(top_kmh, SLOWEST_KMH))

    def _limit_kmh(self, tags: Tags, keys: list[str]) -> float:
        """Return the first limit that can be read."""
        limits = (values.limit_kmh(tags[key], self._zones_kmh) for key in keys if key in tags)
        return next(filter(None, limits), math.inf)

    def _own_zone_kmh(self, tags: Tags) -> float:
        zones = (tags.get(key, "").lower() for key in ("maxspeed", *_IMPLIED_LIMIT_KEYS))
        names = (name for zone in zones for name in (zone, zone.rpartition(":")[2]))
        return next(filter(None, map(self._own_zones_kmh.get, names)), math.inf)


def _keys(stems: list[str], direction: str) -> list[str]:
    return [key for stem in stems for key in (f"{stem}:{direction}", stem)]
