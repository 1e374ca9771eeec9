"""What the tags of a way or a node mean for the profile's vehicle."""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from cflat.importers.osm import values
from cflat.importers.osm.conditional.judge import Judge, Varying, graded, with_conditional
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.sizes import MEASURES, SizeLimits
from cflat.importers.osm.values import DIRECTIONS, Tags

# The directions that a value of `oneway` leaves open. A reversible road changes over at hours that
# the map doesn't give. An alternating one does within minutes, so that value says nothing.
_ONEWAY: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("yes", "true", "1"), ("forward",)),
    **dict.fromkeys(("-1", "reverse"), ("backward",)),
    **dict.fromkeys(("no", "false", "0"), DIRECTIONS),
    "reversible": (),
}
_NOUNS = {"motorcar": "cars", "goods": "vans", "hgv": "trucks", "bus": "buses", "taxi": "taxis"}


class Access(IntEnum):
    CLOSED = 0
    PRIVATE = 1
    LOCAL = 2
    OPEN = 3


class Verdict(NamedTuple):
    """On a way, at the best of times. A pair is forward, then backward."""

    access: tuple[Access, ...] = (Access.CLOSED, Access.CLOSED)
    varying: Varying | None = None  # its access, if it has conditional tags
    left_out: str = ""  # why, if it is closed both ways


class Rules:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._modes = profile.vehicle.modes
        self._also = profile.vehicle.also_barred_by
        self.binding_modes = [*self._modes[:1], *self._also, *self._modes[1:]]
        # What the notes call it
        self.vehicles = next(filter(None, map(_NOUNS.get, self._modes)), "this vehicle")
        self.limits = SizeLimits(self._modes)
        self._sizes = profile.vehicle.sizes
        self.conditional = Judge(profile)
        self._oneway_keys = [*(f"oneway:{mode}" for mode in self._modes), "oneway"]
        access_keys = {
            f"{mode}{direction}"
            for mode in (*self.binding_modes, "access")
            for direction in ("", ":forward", ":backward")
        }
        self.node_keys = with_conditional(access_keys | self.limits.keys)
        self.way_keys = self.node_keys | with_conditional(self._other_keys_read_on_ways())
        self._verdicts: dict[tuple[tuple[str, str], ...], Verdict] = {}

    def road_tags(self) -> list[tuple[str, str]]:
        """A way without one of these is no road."""
        highways = self.profile.roads_kmh | self.profile.by_permission_kmh
        ferries = [("route", route) for route in self.profile.ferries_kmh]
        return [("highway", highway) for highway in highways] + ferries

    def way(self, tags: Tags) -> Verdict:
        """Names apart, most ways are alike."""
        telling = tuple([tag for tag in tags.items() if tag[0] in self.way_keys])
        if telling not in self._verdicts:
            self._verdicts[telling] = self._judge_at_all_times(dict(telling))
        return self._verdicts[telling]

    def reasons_left_out(self, ways: Iterable[tuple[Tags, int]]) -> Counter[str]:
        """Take tags, each with the number of ways that have them."""
        reasons = Counter[str]()
        for tags, count in ways:
            if reason := self.way(tags).left_out:
                reasons[reason] += count
        return reasons

    def barrier(self, tags: Tags) -> tuple[Access, Varying | None]:
        """Return who may pass a node at the best of times, and how that varies."""
        if not speaks_of_the_road(tags):
            return Access.OPEN, None
        if not (cases := self.conditional.cases_of_gate(tags, self.node_keys)):
            return self._judge_barrier(tags), None
        varying = graded(cases, lambda plain: (self._judge_barrier(plain),), Access.LOCAL)
        return Access(int(varying.best[0])), varying

    def _judge_barrier(self, tags: Tags) -> Access:
        barriers = self.profile.barriers
        opens = set(values.items(tags.get("barrier", ""))) <= set(barriers.open)
        opens = opens or _has_any(tags, barriers.opened_by)
        default = Access.PRIVATE if _has_any(tags, barriers.private_by) else Access.OPEN
        if not opens or _has_any(tags, barriers.closed_by):
            default = Access.CLOSED
        access = self._access(tags, "", default)
        if access == Access.PRIVATE and not opens:
            return Access.CLOSED
        return access if all(self._fits(tags, each) for each in DIRECTIONS) else Access.CLOSED

    def _judge_at_all_times(self, tags: Tags) -> Verdict:
        plain = self._judge(tags)
        if not (cases := self.conditional.cases(tags, self.way_keys)):
            return plain
        varying = graded(cases, lambda then: self._judge(then).access, Access.LOCAL)
        access = tuple(Access(int(each)) for each in varying.best)
        left_out = "" if any(access) else plain.left_out or "closed by a conditional tag"
        return Verdict(access, varying, left_out)

    def _judge(self, tags: Tags) -> Verdict:
        profile = self.profile
        meant = [self._is_for_vehicles(tags, direction) for direction in DIRECTIONS]
        if not any(meant):
            return Verdict(left_out=f"not meant for {self.vehicles}")
        is_ferry = tags.get("route") in profile.ferries_kmh
        is_impassable = any(kmh.get(tags.get(k, "")) == 0 for k, kmh in profile.caps_kmh.items())
        ruled_in = [not _closes(tags, profile.tags.closed, direction) for direction in DIRECTIONS]
        if not any(ruled_in) or (is_impassable and not is_ferry):
            return Verdict(left_out="ruled out by the profile")
        fits = [self._fits(tags, direction) for direction in DIRECTIONS]
        if not any(fits):
            return Verdict(left_out="too low, narrow or weak")

        is_road = is_ferry or tags["highway"] in profile.roads_kmh
        at_most = (
            Access.OPEN if is_road and not _has_any(tags, profile.tags.local) else Access.LOCAL
        )
        directions, access = self._open_directions(tags), []
        for side, direction in enumerate(DIRECTIONS):
            may_enter = direction in directions and meant[side] and ruled_in[side] and fits[side]
            allowed = min(self._access(tags, direction, Access.OPEN), at_most)
            access.append(allowed if may_enter else Access.CLOSED)
        if not any(access):
            return Verdict(left_out="closed" if directions else "of no fixed direction")
        return Verdict(tuple(access))

    def _is_for_vehicles(self, tags: Tags, direction: str) -> bool:
        def lets_in(modes: Sequence[str]) -> bool:
            return any(self._access_value(tags.get(key, "")) for key in _keys(modes, direction))

        if tags.get("route") in self.profile.ferries_kmh:
            # A ferry that lists its passengers, and no vehicles, takes none.
            lists_passengers = tags["route"] == "ferry" and ("foot" in tags or "bicycle" in tags)
            return lets_in(self.binding_modes) or not lists_passengers
        highway = tags.get("highway")
        is_by_permission = highway in self.profile.by_permission_kmh
        return highway in self.profile.roads_kmh or (is_by_permission and lets_in(self._modes))

    def _fits(self, tags: Tags, direction: str) -> bool:
        if self.limits.keys.isdisjoint(tags):
            return True
        bounds = self.limits.of(tags, direction)
        return all(self._sizes[m] <= bound for m, bound in zip(MEASURES, bounds, strict=True))

    def _access(self, tags: Tags, direction: str, default: Access) -> Access:
        access = self._most_specific(tags, _keys([*self._modes, "access"], direction), default)
        for mode in self._also:
            keys = _keys([*self._modes[:1], mode], direction)
            access = min(access, self._most_specific(tags, keys, Access.OPEN))
        return access

    def _most_specific(self, tags: Tags, keys: list[str], default: Access) -> Access:
        said = (self._access_value(tags.get(key, "")) for key in keys)
        return next((access for access in said if access is not None), default)

    def _access_value(self, value: str) -> Access | None:
        listed = set(values.items(value)) - {"unknown"} if value else None
        if not listed:
            return None
        access = self.profile.access
        if listed.intersection(access.open):
            return Access.OPEN
        if listed.intersection(access.local):
            return Access.LOCAL
        return Access.PRIVATE if listed.intersection(access.private) else Access.CLOSED

    def _open_directions(self, tags: Tags) -> tuple[str, ...]:
        usual = _ONEWAY["yes" if _has_any(tags, self.profile.tags.oneway) else "no"]
        for key in self._oneway_keys:
            if listed := [_ONEWAY[v] for v in values.items(tags.get(key, "")) if v in _ONEWAY]:
                usual = tuple(set(DIRECTIONS).intersection(*listed))
                break
        if len(usual) == len(DIRECTIONS) and self._oneway_keys[0] not in tags:
            usual = self._also_one_way(tags)
        # Beside `oneway=-1`, mappers write `oneway:motorcar=yes` to say that it binds cars.
        if usual == _ONEWAY["yes"] and _ONEWAY.get(tags.get("oneway", "")) == _ONEWAY["-1"]:
            usual = _ONEWAY["-1"]
        return usual

    def _also_one_way(self, tags: Tags) -> tuple[str, ...]:
        said = (_ONEWAY.get(tags.get(f"oneway:{mode}", ""), DIRECTIONS) for mode in self._also)
        return min(said, key=len, default=DIRECTIONS)

    def _other_keys_read_on_ways(self) -> set[str]:
        """`_judge` sees only these and the `node_keys`."""
        lists = self.profile.tags
        keys = {"highway", "route", "foot", "bicycle", *self.profile.caps_kmh}
        keys.update(f"oneway:{mode}" for mode in self._also)
        keys.update(tag.partition("=")[0] for tag in lists.closed + lists.local + lists.oneway)
        for direction in DIRECTIONS:
            keys.update(
                _keys([f"{tag.partition('=')[0]}:lanes" for tag in lists.closed], direction)
            )
        return keys.union(self._oneway_keys)


def speaks_of_the_road(node: Tags) -> bool:
    """Without a barrier, a crossing's access and width are those of the path that crosses."""
    return "barrier" in node or "crossing" not in (node.get("highway"), node.get("railway"))


def _keys(stems: Sequence[str], direction: str) -> list[str]:
    """The most specific first. A node has no direction."""
    return [key for stem in stems for key in (f"{stem}:{direction}", stem)]


def _has_any(tags: Tags, listed: Iterable[str]) -> bool:
    return any(tags.get(key) == value for key, _, value in (tag.partition("=") for tag in listed))


def _closes(tags: Tags, listed: Sequence[str], direction: str) -> bool:
    """A tag may also be said of every lane, as in `hov:lanes=designated|designated`."""
    for key, _, value in (tag.partition("=") for tag in listed):
        lanes = tags.get(f"{key}:lanes:{direction}") or tags.get(f"{key}:lanes", "")
        if tags.get(key) == value or set(lanes.split("|")) == {value}:
            return True
    return False
