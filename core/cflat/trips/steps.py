"""Turn-by-turn steps."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cflat.trips.crossings import Road, Scenery, turn
from cflat.trips.instructions import instruction
from cflat.trips.line import Line, spans
from cflat.trips.maneuvers import U_TURN_DEG, Maneuver, direction, maneuvers

ROADS_IN_SUMMARY = 2


@dataclass(frozen=True)
class Step:
    """A maneuver, and the drive from it to the next. The words are those of OSRM's API."""

    type: str
    modifier: str | None
    exit: int | None  # of a roundabout
    instruction: str
    name: str
    ref: str | None
    mode: str
    location: tuple[float, float]  # latitude and longitude
    bearing_before: int
    bearing_after: int
    distance_m: float
    duration_s: float
    # Its range in the geometry
    first_point: int
    last_point: int


def steps_of(line: Line, goal: str) -> list[Step]:
    """`goal` is what the last step arrives at, like "your destination"."""
    scenery = Scenery(line)
    moves, roads = maneuvers(scenery), scenery.roads
    places = np.array([move.place for move in moves])
    ends = np.array([max(move.place, move.last_place) for move in moves])
    marks = np.append(places, places[-1])
    before = scenery.bearings(places, np.append(0, places[:-1]))
    after = scenery.bearings(places, marks[1:])
    beyond = scenery.bearings(
        ends, places[places.searchsorted(ends, "right").clip(max=len(ends) - 1)]
    )
    angles = turn(before, beyond).tolist()
    distances_m, durations_s = spans(line.along_m[marks], 1), spans(line.elapsed_s[marks], 3)

    steps = []
    for number, move in enumerate(moves):
        modifier = _modifier(move, angles[number])
        towards = Road()
        if move.road.is_link:
            towards = next((r for r in roads[move.place :] if not r.is_link), towards)
        step = Step(
            type=move.type,
            modifier=modifier,
            exit=move.exit,
            instruction=instruction(move, modifier or "", after.item(number), towards, goal),
            name=move.road.name,
            ref=move.road.ref or None,
            mode="ferry" if move.road.is_ferry else "driving",
            location=(line.points.item(move.place, 0), line.points.item(move.place, 1)),
            bearing_before=round(before.item(number)) % 360,
            bearing_after=round(after.item(number)) % 360,
            distance_m=distances_m[number],
            duration_s=durations_s[number],
            first_point=move.place,
            last_point=marks.item(number + 1),
        )
        steps.append(step)
    return steps


def _modifier(move: Maneuver, angle: float) -> str | None:
    """The angle is the whole move's, which may be wider than the one at its first junction."""
    if move.type in ("depart", "arrive"):
        return None
    if move.type in ("roundabout", "continue") and abs(angle) > U_TURN_DEG:
        return "uturn"
    seen = direction(angle)
    if move.type in ("turn", "on ramp") and move.modifier == f"slight {seen.split()[-1]}":
        return seen
    return move.modifier or seen


def summary_of(steps: list[Step]) -> str:
    """Name the roads on which most is driven, in driving order."""
    driven_m = defaultdict[str, float](float)
    for step in steps:
        if name := step.name or step.ref:
            driven_m[name] += step.distance_m
    main = sorted(driven_m, key=lambda name: -driven_m[name])[:ROADS_IN_SUMMARY]
    return ", ".join(name for name in driven_m if name in main)
