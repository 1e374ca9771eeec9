"""Where a driver has to be told something, and what, in the words of OSRM's API.

Each crossing is judged alone here. `merging` then makes one of what a driver takes as one.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from cflat.trips.crossings import FAST, Branch, Crossing, Road

STRAIGHT_DEG, SLIGHT_DEG, SHARP_DEG = 20, 45, 125
BEND_DEG = 65  # a main road may bend this much past lesser ones
CLEARLY_DEG = 25  # one road is plainly straighter than another
ALIKE_DEG = 5  # neither is
U_TURN_DEG = 145


class Maneuver(NamedTuple):
    place: int
    type: str
    road: Road  # that it leads onto
    modifier: str | None = None  # where None, the angle gives it
    exit: int | None = None
    last_place: int = 0  # of a move that takes several crossings
    rotary_name: str = ""


def maneuvers(crossings: Iterable[Crossing], roads: Sequence[Road]) -> Iterator[Maneuver]:
    """Yield them in order. Where the road only goes on in another way, that is a `new name`."""
    yield Maneuver(0, "depart", roads[0])
    entered, passed, names = None, 0, set[str]()
    for crossing in crossings:
        place, before, after = crossing[:3]
        if after.is_roundabout and not before.is_roundabout:
            entered, passed, names = place, 0, {before.name}
        elif after.is_roundabout:
            arms = [each for each in crossing.branches if not each.road.is_roundabout]
            passed += any(each.is_open for each in arms)
            names.update(each.road.name for each in arms)
        elif before.is_roundabout:
            # One that is called like a road through it has no name of its own.
            name = "" if before.name in {*names, after.name} else before.name
            circuit = Maneuver(place, "exit roundabout", after, rotary_name=name)
            if entered:
                circuit = circuit._replace(exit=passed + 1)
                yield circuit._replace(place=entered, type="roundabout", last_place=place)
            yield circuit
            entered = None
        elif verdict := _judge(crossing, roads):
            yield Maneuver(place, verdict[0], after, verdict[1])
    if entered:
        yield Maneuver(entered, "roundabout", roads[entered])
    yield Maneuver(len(roads), "arrive", roads[-1])


def direction(angle: float) -> str:
    if abs(angle) < STRAIGHT_DEG:
        return "straight"
    degree = "slight " if abs(angle) < SLIGHT_DEG else "sharp " if abs(angle) > SHARP_DEG else ""
    return degree + ("right" if angle > 0 else "left")


def _judge(crossing: Crossing, roads: Sequence[Road]) -> tuple[str, str | None] | None:
    """Return a type and a modifier, or None where there is nothing to say."""
    place, before, after, angle, turns_back, branches, _ = crossing
    if before.is_ferry != after.is_ferry:
        return "notification", None
    if turns_back:
        return "continue", "uturn"
    seen, choices = crossing.seen, crossing.choices
    # A road that is banned from here, or to this vehicle, looks no less inviting.
    rivals = [each for each in seen if not each.leads_in and _is_rival(crossing, each)]

    if before.is_highway and after.is_link and choices:
        return "off ramp", _side(angle, [min(choices, key=lambda each: abs(each.angle))])
    if after.is_link and not (before.is_link or before.is_highway) and _is_ramp(roads, place):
        return "on ramp", _side(angle, rivals) if rivals and abs(angle) < SLIGHT_DEG else None
    joining = [each for each in seen if each.leads_in and each.road.is_highway]
    if before.is_link and after.is_highway and joining and abs(angle) < BEND_DEG:
        # The highway comes from behind, on the side to which one moves.
        behind = max(joining, key=lambda each: abs(each.angle))
        return "merge", "slight right" if behind.angle > 0 else "slight left"

    keeps = before.goes_on_as(after)
    leaves = not keeps and any(
        before.goes_on_as(each.road) and abs(each.angle) < abs(angle) + BEND_DEG for each in choices
    )
    if not (rivals or leaves) and _is_only_a_bend(crossing, seen, choices):
        is_same = keeps or not (before.is_named or after.is_named)
        is_plain = is_same and before.is_link == after.is_link and abs(angle) < SLIGHT_DEG
        return None if is_plain else ("new name", None)
    ahead = [each for each in rivals if abs(each.angle) < SLIGHT_DEG]
    if ahead and abs(angle) < SLIGHT_DEG:
        is_lesser = all(after.rank > each.road.rank for each in ahead)
        is_turn = not after.is_highway and not before.is_link and (leaves or is_lesser)
        return "turn" if is_turn else "fork", _side(angle, ahead)
    if keeps:
        return "continue", None
    goes_on = any(abs(each.angle) < BEND_DEG for each in branches)
    is_across = any(each.angle * angle < 0 and abs(each.angle) < U_TURN_DEG for each in seen)
    if abs(angle) > BEND_DEG and is_across and not goes_on:
        return "end of road", "right" if angle > 0 else "left"
    return "turn", None


def _is_rival(crossing: Crossing, branch: Branch) -> bool:
    """Tell whether a driver who is told nothing might take a branch."""
    _, before, after, angle, *_ = crossing
    other, straighter_deg = branch.road, abs(angle) - abs(branch.angle)
    if straighter_deg < -CLEARLY_DEG:
        is_across = branch.angle * angle < 0 and abs(branch.angle) < SHARP_DEG
        return abs(angle) > BEND_DEG and is_across and other.rank <= after.rank
    if abs(angle) > BEND_DEG or after.is_link or (before.is_link and other.is_link):
        return True
    # Past a road that leads straight on, one bends further if it keeps its name.
    keeps = before.goes_on_as(after)
    if abs(branch.angle) < STRAIGHT_DEG and abs(angle) > (SLIGHT_DEG if keeps else CLEARLY_DEG):
        return True
    if other.is_link:
        return straighter_deg > SLIGHT_DEG
    if keeps and not before.goes_on_as(other):
        return other.rank <= after.rank and straighter_deg > -ALIKE_DEG
    is_plain = straighter_deg < 0 and keeps
    return not (other.rank > after.rank + (0 if is_plain else 1) and before.rank <= after.rank)


def _is_only_a_bend(crossing: Crossing, seen: Sequence[Branch], choices: Sequence[Branch]) -> bool:
    """Take a crossing without rivals."""
    _, before, after, angle, *_ = crossing
    if abs(angle) < SLIGHT_DEG or not seen or before.goes_on_as(after):
        return True
    if before.is_link or not (before.is_named or after.is_named):
        return not choices
    return False


def _is_ramp(roads: Sequence[Road], place: int) -> bool:
    """Tell whether a link leads onto a highway."""
    return next((road for road in roads[place:] if not road.is_link), roads[-1]).rank <= FAST


def _side(angle: float, others: Sequence[Branch]) -> str:
    if all(angle >= each.angle for each in others):
        return "slight right"
    return "slight left" if all(angle <= each.angle for each in others) else "straight"
