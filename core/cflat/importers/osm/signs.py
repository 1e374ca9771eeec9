"""Signposts, exit numbers and turn lanes, per way and direction, in the form of OSRM's API."""

from array import array
from collections.abc import Callable, Iterator

import numpy as np

from cflat.importers.osm.columns import in_batches
from cflat.importers.osm.streets import Streets
from cflat.importers.osm.values import Tags
from cflat.runtime.jit import Array

MAX_LANES = 24

_DESTINATION_KEYS = ("destination:ref", "destination", "destination:street")
_SIGN_KEYS = frozenset(
    key + lanes + direction
    for key in (*_DESTINATION_KEYS, "junction:ref", "turn")
    for lanes in ("", ":lanes")
    for direction in ("", ":forward", ":backward")
)
_TURNS = ("left", "right", "slight_left", "slight_right", "sharp_left", "sharp_right")
_ARROWS = {each: each.replace("_", " ") for each in (*_TURNS, "merge_to_left", "merge_to_right")}
_ARROWS |= {"none": "none", "through": "straight", "reverse": "uturn"}
_GENERAL_TRAFFIC = ("motorcar", "motor_vehicle", "vehicle", "access")  # the narrowest first
_OTHER_TRAFFIC = ("bicycle", "bus", "psv", "taxi")
_OPEN = ("yes", "designated", "permissive", "destination")
# All that are read here
SIGNPOST_KEYS = {*_SIGN_KEYS, "highway", "oneway", "junction"} | {
    f"{mode}:lanes{direction}"
    for mode in (*_GENERAL_TRAFFIC, *_OTHER_TRAFFIC)
    for direction in ("", ":forward", ":backward")
}


def read_signs(streets: Streets, numbered: Callable[[list[str]], Array]) -> Array:
    """Return `Ways.signs`. `numbered` gives texts their numbers."""
    table = array("i")
    for rows in in_batches(_signed(streets)):
        texts = numbered([text for _, row in rows for text in row]).reshape(-1, 3)
        table.extend(np.column_stack([[key for key, _ in rows], texts]).ravel().tolist())
    return np.array(table).reshape(-1, 4)


def _signed(streets: Streets) -> Iterator[tuple[int, tuple[str, str, str]]]:
    junctions = streets.marks.of_highway("motorway_junction")
    exits = {streets.node_id.item(junctions.node[row]): t for row, t in junctions.tags.items()}
    may_have = streets.ways.tags.map(lambda tags: _is_link(tags) or _SIGN_KEYS & tags.keys())
    for position in may_have.nonzero().tolist():
        way = streets.ways[position]
        for is_backward, start in enumerate((way.node_ids[0], way.node_ids[-1])):
            tags = _facing(way.tags, "backward" if is_backward else "forward")
            node = exits.get(start, {}) if _is_link(way.tags) else {}
            number = tags.get("junction:ref") or node.get("ref") or node.get("name", "")
            destinations = _destinations(tags) or ", ".join(_items(node.get("exit_to", "")))
            if any(row := (destinations, "; ".join(_items(number)), _lanes(tags))):
                yield 2 * position + is_backward, row


def _is_link(tags: Tags) -> bool:
    return tags.get("highway", "").endswith("_link")


def _facing(tags: Tags, direction: str) -> Tags:
    """Return the tags of one direction, without their suffix.

    One that names no direction holds in the way's own. Arrows then need a one-way road.
    """
    oneway = tags.get("oneway")
    is_implied = tags.get("highway", "").startswith("motorway") or "junction" in tags
    is_one_way = oneway != "no" and (bool(oneway) or is_implied)
    facing = {}
    if (direction == "backward") == (oneway == "-1"):
        facing = {k: v for k, v in tags.items() if is_one_way or k not in ("turn", "turn:lanes")}
    suffix = f":{direction}"
    return facing | {k.removesuffix(suffix): v for k, v in tags.items() if k.endswith(suffix)}


def _destinations(tags: Tags) -> str:
    """Return something like `A 5, B 3: Basel, Karlsruhe`."""
    refs, places, streets = (", ".join(_signposted(tags, key)) for key in _DESTINATION_KEYS)
    return ": ".join(filter(None, (refs, places))) or streets


def _signposted(tags: Tags, key: str) -> list[str]:
    """Of signs above lanes, those count that stand above all of them."""
    lanes = [_items(lane) for lane in tags.get(f"{key}:lanes", "").split("|")]
    shared = [item for item in lanes[0] if all(item in lane for lane in lanes)]
    return [item for item in _items(tags.get(key, "")) or shared if item != "none"]


def _lanes(tags: Tags) -> str:
    """Return general traffic's from left to right, like `left|straight;right`.

    With an arrow that is unknown there are none, since the rest could mislead.
    """
    given = (tags.get("turn:lanes") or tags.get("turn", "")).lower().split("|")
    lanes = [_items(lane) or ["none"] for lane in given]
    arrows = {arrow for lane in lanes for arrow in lane}
    if len(lanes) > MAX_LANES or arrows == {"none"} or not arrows <= _ARROWS.keys():
        return ""
    return "|".join(
        ";".join(_ARROWS[arrow] for arrow in lane)
        for number, lane in enumerate(lanes)
        if _is_general(tags, number, len(lanes))
    )


def _is_general(tags: Tags, lane: int, lanes: int) -> bool:
    def access(mode: str) -> str:
        values = tags.get(f"{mode}:lanes", "").split("|")
        return values[lane].strip() if len(values) == lanes else ""

    if general := next(filter(None, map(access, _GENERAL_TRAFFIC)), ""):
        return general in _OPEN
    return "designated" not in map(access, _OTHER_TRAFFIC)


def _items(value: str) -> list[str]:
    return list(dict.fromkeys(filter(None, map(str.strip, value.split(";")))))
