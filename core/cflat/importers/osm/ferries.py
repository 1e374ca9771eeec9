"""Ferry lines, whose tags may be on a relation and not on its ways."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cflat.importers.osm import values
from cflat.importers.osm.columns import WayTable
from cflat.importers.osm.elements import Element, read_ways_by_id
from cflat.importers.osm.source import Source
from cflat.importers.osm.values import DIRECTIONS
from cflat.runtime.jit import Array

DURATION_KEYS = {"duration", *(f"duration:{direction}" for direction in DIRECTIONS)}
_NOT_FOR_EACH_WAY = ("type", "duration", "oneway", "highway")


def with_ferry_lines(
    source: Source, ways: Iterable[Element], lines: Sequence[Element]
) -> Iterator[Element]:
    """Give the ways of each line the tags that they lack, and add those that had too few."""
    line_of = {way: line for line in sorted(lines, key=_takes_cars) for way in _ways_of(line)}
    absent = set(line_of)
    for way in ways:
        absent.discard(way.id)
        yield _on_line(way, line_of[way.id]) if way.id in line_of else way
    for way in read_ways_by_id(source, absent):
        if not way.tags.keys() & {"highway", "man_made"}:  # piers and footways are members too
            yield _on_line(way, line_of[way.id])


def crossing_times(
    ways: WayTable, is_timed: Array, length_m: Array, lines: Sequence[Element]
) -> Array:
    """Return each way's seconds, forward and backward. A line's duration is shared by length."""
    crossing_s = np.zeros((len(ways), len(DIRECTIONS)))
    position = {ways.id.item(way): way for way in np.flatnonzero(is_timed).tolist()}
    for line in sorted(lines, key=_takes_cars):
        duration_s, ids = values.duration_s(line.tags.get("duration", "")), _ways_of(line)
        if duration_s and ids and ids <= position.keys():
            members = [position[id_] for id_ in ids]
            crossing_s[members] = duration_s * length_m[members, None] / length_m[members].sum()
    for way in position.values():
        for column, direction in enumerate(DIRECTIONS):
            tags = ways.tags[way]
            duration = tags.get(f"duration:{direction}") or tags.get("duration", "")
            crossing_s[way, column] = values.duration_s(duration) or crossing_s[way, column]
    return crossing_s


def _ways_of(line: Element) -> set[int]:
    members = (member for member in line.members() if member.kind == "w")
    return {member.id for member in members if not member.role.startswith(("platform", "stop"))}


def _takes_cars(line: Element) -> int:
    """Where lines share a way, the one that ranks highest speaks for it."""
    said = line.tags.get("motorcar") or line.tags.get("motor_vehicle") or line.tags.get("vehicle")
    return {None: 1, "no": 0}.get(said, 2)


def _on_line(way: Element, line: Element) -> Element:
    if "highway" in way.tags and "route" not in way.tags:  # the ramp to the boat
        return way
    given = {key: value for key, value in line.tags.items() if key not in _NOT_FOR_EACH_WAY}
    return way._replace(tags={**given, **way.tags})
