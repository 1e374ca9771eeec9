"""The rules that a truck's route breaks, by a second and plainer reading of the tags.

It shares no code with the importer, and states the built-in truck's size itself.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from cflat.trips.line import Annotations
from cflat_bench.legality.plain_map import PlainMap, Tags, Turn, courses, largest_part

TRUCK = {
    "maxheight": 4.0,
    "maxwidth": 2.55,
    "maxlength": 10.0,
    "maxweight": 18.0,
    "maxweightrating": 18.0,
    "maxaxleload": 10.0,
}
ROUNDING_S = 0.1  # of an annotation
SIZE = "size"
MODES = ("hgv", "motor_vehicle", "vehicle", "access")
FOR_ALL = {"yes", "designated", "permissive", "official", "public", "unknown"}
FOR_VISITORS = {
    "destination",
    "customers",
    "discouraged",
    "delivery",
    "private",
    "permit",
    "residents",
}
MAIN_ROADS = re.compile(
    r"(motorway|trunk|primary|secondary|tertiary)(_link)?|unclassified|residential"
)
BLOCKING = {"bollard", "block", "cycle_barrier", "fence", "wall", "jersey_barrier", "stile"}
_PER_UNIT = {"": 1, "m": 1, "t": 1, "kg": 0.001, "cm": 0.01, "ft": 0.3048, "mph": 1.609344}

Fault = tuple[str, str]  # its kind, and the element


class TruckJudge:
    def __init__(self, plain: PlainMap) -> None:
        self._map = plain
        self._on_segment, self._at_node = cache(self._segment_faults), cache(self._node_faults)
        self._turns: defaultdict[tuple[int, int], list[tuple[Turn, list[int], bool]]]
        self._turns = defaultdict(list)
        for turn in plain.turns:
            kind = turn.tags.get("restriction:hgv") or turn.tags.get("restriction", "")
            binds = turn.tags["type"] in ("restriction", "restriction:hgv")
            is_timed = not turn.tags.keys().isdisjoint(("hour_on", "day_on"))
            if binds and kind and not is_timed and "hgv" not in turn.tags.get("except", ""):
                for nodes in courses(turn, plain):
                    self._turns[nodes[0], nodes[1]].append((turn, nodes, kind.startswith("only_")))
        self._through = self._through_segments()

    def faults(self, driven: Annotations) -> Iterator[Fault]:
        nodes = driven.nodes
        on_through_roads = [n for n, each in enumerate(pairwise(nodes)) if each in self._through]
        first, last = min(on_through_roads, default=0), max(on_through_roads, default=0)
        for place, (tail, head) in enumerate(pairwise(nodes)):
            length_m, duration_s = (driven.distance_m or [])[place], driven.duration_s[place]
            speed_kmh = 3.6 * length_m / (duration_s + ROUNDING_S)
            # Where ways overlap, any of them will do.
            choices = [
                [*faults, speeding] if speed_kmh > 1.01 * limit_kmh else faults
                for faults, limit_kmh, speeding in self._on_segment(
                    tail, head, first < place < last
                )
            ]
            yield from min(choices, key=len, default=[("no road", f"node {tail}")])
            for turn, course, only in self._turns[tail, head]:
                ahead = nodes[place : place + len(course)]
                if (ahead != course[: len(ahead)]) if only else (ahead == course):
                    yield "turn", f"relation {turn.id}"
        for before, node, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
            if before != after:
                yield from self._at_node(node)

    def _segment_faults(
        self, tail: int, head: int, is_passing_through: bool
    ) -> list[tuple[list[Fault], float, Fault]]:
        """Return for each way its faults at any speed, its limit, and the fault of exceeding it."""
        return [
            (
                [(kind, f"way {way.id}") for kind in _broken(way.tags, side, is_passing_through)],
                _limit_kmh(way.tags, side),
                ("speed", f"way {way.id}"),
            )
            for way, side in self._map.joining[tail, head]
        ]

    def _node_faults(self, node: int) -> list[Fault]:
        tags = self._map.node_tags.get(node)
        return [(kind, f"node {node}") for kind in _broken_at_node(tags)] if tags else []

    def _through_segments(self) -> set[tuple[int, int]]:
        """Return the most unrestricted segments among which a truck can drive by lawful turns."""
        segments = [
            pair
            for pair, ways in self._map.joining.items()
            for way, side in ways
            if MAIN_ROADS.fullmatch(way.tags.get("highway", ""))
            and not any(_broken(way.tags, side, True))
            and not any(key.endswith(":conditional") and "speed" not in key for key in way.tags)
            and "barrier" not in self._map.node_tags.get(pair[1], {})
        ]
        leaving = defaultdict(list)
        for number, (tail, head) in enumerate(segments):
            leaving[tail].append((number, head))
        turns = (
            (number, onward)
            for number, (tail, via) in enumerate(segments)
            for onward, head in leaving[via]
            if all(
                len(course) > 3 or (course[2] == head) == only
                for _, course, only in self._turns.get((tail, via), ())
            )
        )
        return {segments[number] for number in largest_part(turns)}


def _broken(tags: Tags, side: str, is_passing_through: bool) -> Iterator[str]:
    if _is_too_large(tags, side, is_visitor=not is_passing_through):
        yield SIZE
    access = _access(tags, side)
    if access.isdisjoint(FOR_ALL) and not any(f"{mode}:conditional" in tags for mode in MODES):
        if access.isdisjoint(FOR_VISITORS):
            yield "access"
        elif is_passing_through:
            yield "through traffic"
    implied = tags.get("junction") == "roundabout" or tags.get("highway") == "motorway"
    oneway = tags.get("oneway:hgv") or tags.get("oneway") or ("yes" if implied else "no")
    if (oneway, side) in (
        ("yes", "backward"),
        ("-1", "forward"),
    ) and "oneway:conditional" not in tags:
        yield "one-way"


def _limit_kmh(tags: Tags, side: str) -> float:
    limits = (f"maxspeed{mode}{end}" for mode in (":hgv", "") for end in (f":{side}", ""))
    limit = next((tags[key] for key in limits if key in tags), "")
    return np.inf if "maxspeed:conditional" in tags else _number(limit)


def _broken_at_node(tags: Tags) -> Iterator[str]:
    if "barrier" not in tags and tags.get("highway") == "crossing":
        return
    if _is_too_large(tags, "", is_visitor=True):
        yield SIZE
    is_tagged = not tags.keys().isdisjoint(MODES)
    is_blocked = tags.get("barrier") in BLOCKING and tags.get("bollard") != "rising"
    if _access(tags, "").isdisjoint(FOR_ALL | FOR_VISITORS) if is_tagged else is_blocked:
        yield "barrier"


def _is_too_large(tags: Tags, side: str, is_visitor: bool) -> bool:
    physical = {
        "maxheight:physical": "maxheight",
        "maxwidth:physical": "maxwidth",
        "width": "maxwidth",
    }
    if tags.get("tunnel", "no") != "no":
        physical["height"] = "maxheight"
    if any(_number(tags.get(key, "")) < TRUCK[sign] for key, sign in physical.items()):
        return True
    for sign, size in TRUCK.items():
        keys = (f"{sign}{mode}{end}" for mode in (":hgv", "") for end in (f":{side}", ""))
        key = next((key for key in keys if key in tags), sign)
        is_exempt = is_visitor and re.search(
            "destination|delivery", tags.get(f"{key}:conditional", "")
        )
        if _number(tags.get(key, "")) < size and not is_exempt:
            return True
    return False


def _access(tags: Tags, side: str) -> set[str]:
    said = (tags.get(key) for mode in MODES for key in (f"{mode}:{side}", mode))
    return set(re.split(r"\s*;\s*", next(filter(None, said), "yes")))


@cache
def _number(value: str) -> float:
    """Return metres, tonnes or km/h, and infinity for a value that is no number."""
    if feet := re.fullmatch(r"(\d+)'\s*(\d*)\"?", value):
        return 0.3048 * int(feet[1]) + 0.0254 * int(feet[2] or 0)
    plain = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]*)", value.replace(",", "."))
    return (plain and float(plain[1]) * _PER_UNIT.get(plain[2], 0)) or np.inf
