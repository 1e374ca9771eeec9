"""The timed rules that a car's route breaks, by a second and plainer reading of the tags.

It shares no code with the importer or the traffic: opening-hours-py is asked about one moment at a
time. A condition that it cannot read binds nobody here.
"""

import random
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache
from itertools import accumulate
from zoneinfo import ZoneInfo

import opening_hours

from cflat import Route
from cflat_bench.legality.plain_map import PlainMap, Tags, Turn, courses, largest_part
from cflat_bench.legality.trips import Point
from cflat_bench.legality.trucks import FOR_ALL, FOR_VISITORS, MAIN_ROADS, Fault

CAR = {"weight": 1.8, "length": 4.5, "height": 1.7, "width": 1.8}
MODES = ("motorcar", "motor_vehicle", "vehicle", "access")
UTC = ZoneInfo("UTC")  # the library takes no other kind
FIRST_DAY = datetime(2027, 1, 1, tzinfo=UTC)
NEAR_STEPS = 40  # from a timed road to each end of a trip that is aimed at it
ROUNDING = timedelta(milliseconds=10)

_CLAUSE = re.compile(r"\s*([^@;]+?)\s*@\s*(?:\((.*?)\)\s*(?:;|$)|([^;]*))")
_SIZE = re.compile(r"(weight|length|height|width) *([<>]) *([\d.]+)")


class HoursJudge:
    def __init__(self, plain: PlainMap) -> None:
        self._map, self._place = plain, next(iter(plain.positions.values()))
        self._hours = cache(self._parsed)
        self._turns: defaultdict[tuple[int, int], list[tuple[Turn, list[int]]]] = defaultdict(list)
        for turn in plain.turns:
            for nodes in courses(turn, plain) if _is_timed(turn.tags) else ():
                self._turns[nodes[0], nodes[1]].append((turn, nodes))
        self._timed = {n for way in plain.ways.values() if _is_timed(way.tags) for n in way.nodes}
        self._timed |= {node for node, tags in plain.node_tags.items() if _is_timed(tags)}
        self._timed |= {n for turns in self._turns.values() for _, nodes in turns for n in nodes}
        self._through = largest_part(
            pair
            for pair, ways in plain.joining.items()
            for way, side in ways
            if MAIN_ROADS.fullmatch(way.tags.get("highway", ""))
            and not any(key.endswith(":conditional") and "speed" not in key for key in way.tags)
            and not any(self._broken(way.tags, side, FIRST_DAY, True))
            and "barrier" not in plain.node_tags.get(pair[1], {})
        )

    def aimed_ends(self, seed: int) -> Iterator[tuple[Point, Point]]:
        """Yield positions near timed roads, gates and turns, since few random trips meet one."""
        plain, draw, around = self._map, random.Random(seed), defaultdict(list)
        for (tail, head), ways in plain.joining.items():
            if head in plain.positions and MAIN_ROADS.fullmatch(ways[0][0].tags.get("highway", "")):
                around[tail].append(head)
        timed = [n for way in plain.ways.values() if _is_timed(way.tags) for n in way.nodes[:2]]
        timed += [node for node, tags in plain.node_tags.items() if _is_timed(tags)]
        timed = [node for node in [*timed, *(n for _, n in self._turns)] if node in plain.positions]

        def near(node: int) -> Point:
            before = node
            for _ in range(draw.randrange(NEAR_STEPS)):
                onward = [each for each in around[node] if each != before] or [before]
                before, node = node, draw.choice(onward)
            return plain.positions[node]

        while timed:
            node = draw.choice(timed)
            yield near(node), near(node)

    def faults(self, route: Route) -> Iterator[Fault]:
        assert route.annotations
        nodes, durations_s = route.annotations.nodes, route.annotations.duration_s
        lengths_m, start = route.annotations.distance_m or [], route.depart_at.astimezone(UTC)
        times = [start + timedelta(seconds=s) for s in accumulate(durations_s, initial=0)]
        on_through_roads = [place for place, node in enumerate(nodes) if node in self._through]
        first, last = min(on_through_roads, default=0), max(on_through_roads, default=0)
        is_driving_out = any("drives out" in each for each in route.warnings)
        for place in range(len(durations_s) if route.duration_s else 0):
            if nodes[place] not in self._timed:
                is_driving_out = False
                continue
            # A segment's time includes the wait before it.
            moments = _moments(times[place], times[place + 1] if route.wait_s else times[place])
            found = min(
                (list(self._at(nodes, place, at, first < place < last - 1)) for at in moments),
                key=len,
            )
            is_driving_out = is_driving_out and any(kind == "access" for kind, _ in found)
            yield from () if is_driving_out else found
            speed_kmh = 3.6 * (lengths_m[place] - 0.1) / (durations_s[place] + 0.001)
            for way, side in self._map.joining[nodes[place], nodes[place + 1]][:1]:
                limits_kmh = [self._limit_kmh(way.tags, side, at) for at in moments]
                if _is_timed(way.tags) and speed_kmh > 1.01 * max(limits_kmh):
                    yield "speed", f"way {way.id}"

    def _at(
        self, nodes: Sequence[int], place: int, at: datetime, is_passing_through: bool
    ) -> Iterator[Fault]:
        """Yield what forbids entering a route's segment at a moment."""
        tail, head = nodes[place : place + 2]
        choices = [
            [
                (kind, f"way {way.id}")
                for kind in self._broken(way.tags, side, at, is_passing_through)
                if _is_timed(way.tags)
            ]
            for way, side in self._map.joining[tail, head]
        ]
        yield from min(choices, key=len, default=[("no road", f"node {tail}")])
        gate = self._map.node_tags.get(tail, {})
        if place and nodes[place - 1] != head and _is_timed(gate):
            is_shut = self._holds(gate.get("opening_hours", "24/7"), at) is False
            if is_shut or "access" in self._broken(gate, "", at, False):
                yield "barrier", f"node {tail}"
        for first in range(max(place - 20, 0), place):
            for turn, course in self._turns.get((nodes[first], nodes[first + 1]), ()):
                driven = list(nodes[first : place + 2])
                if driven[:-1] == course[:-1]:
                    kind = self._value(turn.tags, ["restriction:motorcar", "restriction"], at)
                    if kind.startswith("no_" if driven == course else "only_"):
                        yield "turn", f"relation {turn.id}"

    def _broken(self, tags: Tags, side: str, at: datetime, is_through: bool) -> Iterator[str]:
        is_street = tags.get("highway") not in ("pedestrian", "track")
        keys = [key for mode in MODES for key in (f"{mode}:{side}", mode)]
        access = set(re.split(r"\s*;\s*", self._value(tags, keys, at) or "yes" * is_street))
        if access.isdisjoint(FOR_ALL | FOR_VISITORS):
            yield "access"
        elif access.isdisjoint(FOR_ALL) and is_through:
            yield "through traffic"
        oneway = self._value(tags, ["oneway:motorcar", "oneway"], at)
        if (oneway, side) in (("yes", "backward"), ("-1", "forward")):
            yield "one-way"

    def _limit_kmh(self, tags: Tags, side: str, at: datetime) -> float:
        limit = self._value(tags, [f"maxspeed:{side}", "maxspeed"], at)
        return float(limit) if limit.isdigit() else float("inf")

    def _value(self, tags: Tags, keys: list[str], at: datetime) -> str:
        """Return what the first of some keys that says anything says at a moment."""
        for key in keys:
            for value, *condition in reversed(_CLAUSE.findall(tags.get(f"{key}:conditional", ""))):
                if all(self._holds(part, at) for part in re.split(" AND ", "".join(condition))):
                    return str(value)
            if key in tags:
                return tags[key]
        return ""

    def _holds(self, condition: str, at: datetime) -> bool | None:
        if size := _SIZE.fullmatch(condition.strip()):
            return (CAR[size[1]] > float(size[3])) == (size[2] == ">")
        hours = self._hours(condition)
        return hours and hours.is_open(at)

    def _parsed(self, condition: str) -> opening_hours.OpeningHours | None:
        """The library finds the time zone and the country by itself."""
        text = re.sub(r"(\d:\d\d):00", r"\1", condition.strip().replace(" - ", "-"))
        is_valid = opening_hours.validate(text)
        return opening_hours.OpeningHours(text, coords=self._place) if is_valid else None


def random_departures(seed: int) -> Iterator[datetime]:
    """Yield moments of one year. Half lie shortly before a half hour, when most rules change."""
    draw = random.Random(seed)
    while True:
        early_s = draw.uniform(0, draw.choice([120, 1800]))
        yield FIRST_DAY + timedelta(seconds=round(1800 * draw.randrange(365 * 48) - early_s))


def _moments(first: datetime, last: datetime) -> list[datetime]:
    """Return one in each minute of a span. Rules change only on the minute."""
    minutes = range(1, int((last - first).total_seconds() // 60) + 1)
    return [first - ROUNDING, *(first + timedelta(minutes=n) for n in minutes), last + ROUNDING]


def _is_timed(tags: Tags) -> bool:
    is_gate = "barrier" in tags and "opening_hours" in tags and "highway" not in tags
    return is_gate or any(key.endswith(":conditional") for key in tags)
