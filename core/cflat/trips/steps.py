"""Turn-by-turn steps."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cflat.graph.position import Position
from cflat.trips.crossings import Crossing, Road, Scenery, turn
from cflat.trips.instructions import instruction
from cflat.trips.lanes import STOP_LINE_M, Lane, lanes_before, lanes_past
from cflat.trips.line import Line, spans
from cflat.trips.maneuvers import SLIGHT_DEG, U_TURN_DEG, Maneuver, direction, maneuvers
from cflat.trips.merging import merged
from cflat.trips.query import Waypoint

ROADS_IN_SUMMARY = 2
NEAREST_SIDE_M, FURTHEST_SIDE_M = 5.0, 300.0  # between these, a stop has a side, as in OSRM


@dataclass(frozen=True)
class Intersection:
    """A junction that a step passes, and at which some lanes lead off the route."""

    location: tuple[float, float]
    bearing_before: int
    bearing_after: int
    lanes: list[Lane]


@dataclass(frozen=True)
class Step:
    """A maneuver, and the drive from it to the next. The words are those of OSRM's API."""

    type: str
    modifier: str | None
    exit: int | None  # of a roundabout
    instruction: str
    name: str
    ref: str | None
    destinations: str | None
    exits: str | None  # a motorway exit's numbers, or else its name
    rotary_name: str | None
    lanes: list[Lane] | None  # before the maneuver, from left to right
    intersections: list[Intersection] | None
    mode: str
    driving_side: str
    location: tuple[float, float]  # latitude and longitude
    bearing_before: int
    bearing_after: int
    distance_m: float
    duration_s: float
    # Its range in the geometry
    first_point: int
    last_point: int


class Directions:
    """One leg's steps and summary."""

    def __init__(self, line: Line) -> None:
        self._line, self._scenery = line, Scenery(line)
        self._roads, self._along_m = self._scenery.roads, self._scenery.along_m.tolist()
        self._crossings: Mapping[int, Crossing] = {c.place: c for c in self._scenery.crossings()}

    def steps(self, origin: Waypoint | None, destination: Waypoint, goal: str) -> list[Step]:
        """Take its ends as they were asked for. `goal` is like "your destination"."""
        line, scenery, crossings = self._line, self._scenery, self._crossings
        moves = merged(maneuvers(crossings.values(), self._roads), crossings, self._along_m)
        places = np.array([move.place for move in moves])
        ends = np.array([max(move.place, move.last_place) for move in moves])
        marks = np.append(places, places[-1])
        before = scenery.bearings(places, np.append(0, places[:-1]))
        after = scenery.bearings(places, marks[1:])
        nexts = places[places.searchsorted(ends, "right").clip(max=len(ends) - 1)]
        arms = scenery.arm_bearings(places, np.append(0, ends[:-1]))
        angles = np.where(
            [move.type == "roundabout" for move in moves],
            turn(arms, scenery.arm_bearings(ends, nexts)),
            turn(before, scenery.bearings(ends, nexts)),
        )
        modifiers = [
            self._side(origin, 0, after.item(0)),
            *map(_modifier, moves[1:-1], angles[1:-1].tolist()),
            self._side(destination, -1, before.item(-1)),
        ]
        distances_m, durations_s = spans(line.along_m[marks], 1), spans(line.elapsed_s[marks], 3)

        steps = []
        for number, (move, modifier) in enumerate(zip(moves, modifiers, strict=True)):
            end, following, lanes = ends.item(number), marks.item(number + 1), None
            if modifier and move.place in crossings:
                since = ends.item(number - 1)
                lanes = lanes_before(move, modifier, since, crossings, self._along_m)
            road, bearing = self._signposted(move, following), after.item(number)
            towards = self._towards(end) if road.is_link else Road()
            step = Step(
                type=move.type,
                modifier=modifier,
                exit=move.exit,
                instruction=instruction(
                    move._replace(road=road), modifier or "", bearing, towards, goal
                ),
                name=road.name,
                ref=road.ref or None,
                destinations=road.destinations or None,
                exits=road.exits or None,
                rotary_name=move.rotary_name or None,
                lanes=lanes,
                intersections=list(self._intersections(end, following)) or None,
                mode="ferry" if road.is_ferry else "driving",
                driving_side="left" if road.keeps_left else "right",
                location=self._location(move.place),
                bearing_before=round(before.item(number)) % 360,
                bearing_after=round(bearing) % 360,
                distance_m=distances_m[number],
                duration_s=durations_s[number],
                first_point=move.place,
                last_point=following,
            )
            steps.append(step)
        return steps

    def summary(self) -> str:
        """Name the roads on which most is driven, in driving order."""
        driven_m = defaultdict[str, float](float)
        for road, length_m in zip(self._roads, np.diff(self._along_m).tolist(), strict=True):
            if name := road.name or road.ref:
                driven_m[name] += length_m
        main = sorted(driven_m, key=lambda name: -driven_m[name])[:ROADS_IN_SUMMARY]
        return ", ".join(name for name in driven_m if name in main)

    def _side(self, stop: Waypoint | None, place: int, bearing: float) -> str | None:
        """Say where a stop lies, seen from the first or the last place."""
        if not (isinstance(stop, Position) and self._along_m[-1]):
            return None
        away = self._scenery.offset(place, stop.lat, stop.lon)
        if not NEAREST_SIDE_M <= abs(away) <= FURTHEST_SIDE_M:
            return None
        angle = turn(bearing, math.degrees(math.atan2(away.real, away.imag)))
        if abs(angle) < SLIGHT_DEG if place else abs(angle) > 180 - SLIGHT_DEG:
            return "straight"
        return "right" if angle > 0 else "left"

    def _signposted(self, move: Maneuver, following: int) -> Road:
        """Return a move's road with the first sign that is met, which may stand along a ramp."""
        destinations = exits = ""
        first = move.last_place if move.type == "roundabout" and move.exit else move.place
        for place in range(first, following if move.type != "depart" else 0):
            road = self._roads[place]
            destinations, exits = destinations or road.destinations, exits or road.exits
            if place >= move.last_place and not road.is_link:
                break
        return move.road._replace(destinations=destinations, exits=exits)

    def _towards(self, place: int) -> Road:
        return next((road for road in self._roads[place:] if not road.is_link), Road())

    def _intersections(self, start: int, end: int) -> Iterator[Intersection]:
        """Those just before the next maneuver belong to it."""
        for place in range(start + 1, end):
            crossing = self._crossings.get(place)
            is_apart = self._along_m[end] - self._along_m[place] > STOP_LINE_M
            if crossing and is_apart and (lanes := lanes_past(crossing)):
                before, after = crossing.bearing, crossing.bearing + crossing.angle
                yield Intersection(
                    self._location(place), round(before) % 360, round(after) % 360, lanes
                )

    def _location(self, place: int) -> tuple[float, float]:
        return self._line.points.item(place, 0), self._line.points.item(place, 1)


def _modifier(move: Maneuver, angle: float) -> str:
    """The angle is the whole move's, which may be wider than the one at its first junction."""
    if move.type in ("roundabout", "continue") and abs(angle) > U_TURN_DEG:
        return "uturn"
    seen = direction(angle)
    if move.type in ("turn", "on ramp") and move.modifier == f"slight {seen.split()[-1]}":
        return seen
    return move.modifier or seen
