"""Where a driver has to be told something, and what, in the words of OSRM's API.

Each crossing is judged alone. Then what a driver takes as one move is made one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cflat.trips.crossings import FAST, SERVICE, Branch, Crossing, Road, Scenery

STRAIGHT_DEG, SLIGHT_DEG, SHARP_DEG = 20, 45, 125
BEND_DEG = 65  # a main road may bend this much past a lesser one that leads straight on
CLEARLY_DEG = 25  # one road is plainly straighter than another
U_TURN_DEG = 145
CLOSE_M = 30.0  # two moves this near are one
JOG_M = 15.0  # a road that goes on this far to the side goes straight on
MEDIAN_M = 45.0  # the widest strip between carriageways around which a U-turn leads
SLIP_ROAD_M = 250.0
BRIEF_M = 80.0  # a name that lasts no longer is not worth a step
SQUARE_M = 300.0  # nor is one that interrupts another for no longer

TURNS = ("turn", "continue", "end of road")


class Maneuver(NamedTuple):
    place: int
    type: str
    road: Road  # that it leads onto
    modifier: str | None = None  # where None, the angle gives it
    exit: int | None = None
    last_place: int = 0  # of a move that takes several crossings


def maneuvers(scenery: Scenery) -> list[Maneuver]:
    """Return them in order, from the departure to the arrival."""
    roads, along_m = scenery.roads, scenery.along_m.tolist()
    crossings = list(scenery.crossings())
    found = [Maneuver(0, "depart", roads[0]), *_judged(crossings, roads)]
    found.append(Maneuver(len(roads), "arrive", roads[-1]))
    combined = _combined(found, {each.place: each for each in crossings}, along_m)
    return list(_without_idle_names(combined, along_m))


def direction(angle: float) -> str:
    if abs(angle) < STRAIGHT_DEG:
        return "straight"
    degree = "slight " if abs(angle) < SLIGHT_DEG else "sharp " if abs(angle) > SHARP_DEG else ""
    return degree + ("right" if angle > 0 else "left")


def _judged(crossings: Sequence[Crossing], roads: Sequence[Road]) -> Iterator[Maneuver]:
    entered, passed = None, 0
    for crossing in crossings:
        place, before, after = crossing[:3]
        if after.is_roundabout and not before.is_roundabout:
            entered, passed = place, 0
        elif after.is_roundabout:
            passed += any(b.is_open and not b.road.is_roundabout for b in crossing.branches)
        elif before.is_roundabout:
            number = passed + 1 if entered else None
            if entered:
                yield Maneuver(entered, "roundabout", after, exit=number, last_place=place)
            yield Maneuver(place, "exit roundabout", after, exit=number)
            entered = None
        elif verdict := _judge(crossing, roads):
            yield Maneuver(place, verdict[0], after, verdict[1])
    if entered:
        yield Maneuver(entered, "roundabout", roads[entered])


def _judge(crossing: Crossing, roads: Sequence[Road]) -> tuple[str, str | None] | None:
    """Return a type and a modifier, or None where there is nothing to say."""
    place, before, after, angle, turns_back, branches = crossing
    if before.is_ferry != after.is_ferry:
        return "notification", None
    if turns_back:
        return "continue", "uturn"
    # Driveways and car parks are no choice for someone who stays on the streets.
    seen = [each for each in branches if each.road.rank < SERVICE or after.rank == SERVICE]
    choices = [each for each in seen if each.is_open]
    rivals = [each for each in choices if _is_rival(crossing, each)]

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
        return None if keeps or not after.is_named else ("new name", None)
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
    other = branch.road
    if abs(branch.angle) > abs(angle) + CLEARLY_DEG:
        return False
    if abs(angle) > BEND_DEG or after.is_link:
        return True
    if other.is_link:
        return abs(branch.angle) < abs(angle) - SLIGHT_DEG
    if before.goes_on_as(after) and not before.goes_on_as(other):
        return other.rank <= after.rank and abs(branch.angle) < abs(angle) - STRAIGHT_DEG / 2
    return not (other.rank > after.rank + 1 and before.rank <= after.rank)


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


def _combined(
    found: Sequence[Maneuver], crossings: dict[int, Crossing], along_m: Sequence[float]
) -> list[Maneuver]:
    kept = [found[0]]
    for move in found[1:]:
        last = kept[-1]
        one = None
        if last.place in crossings and move.place in crossings:
            apart_m = along_m[move.place] - along_m[last.place]
            one = _as_one(last, move, crossings[last.place], crossings[move.place], apart_m)
        if one is None:
            kept.append(move)
            continue
        kept[-1] = one
        if one.exit:  # the entry names the road after the exit
            kept[-2] = kept[-2]._replace(road=one.road)
    return kept


def _as_one(
    last: Maneuver, move: Maneuver, first: Crossing, second: Crossing, apart_m: float
) -> Maneuver | None:
    """Return the one move that two make, if they do."""
    if "uturn" in (last.modifier, move.modifier) or move.type not in (*TURNS, "new name"):
        return None
    angle, is_same = first.angle + second.angle, first.before.goes_on_as(second.after)
    if last.type in TURNS and is_same and apart_m < MEDIAN_M and abs(angle) > U_TURN_DEG:
        return Maneuver(last.place, "continue", move.road, "uturn", last_place=move.place)
    if last.type in TURNS and apart_m < JOG_M and abs(angle) < STRAIGHT_DEG:
        return Maneuver(last.place, "new name", move.road, last_place=move.place)
    is_slip = last.road.is_link and not move.road.is_link and apart_m < SLIP_ROAD_M
    turns_on = move.type == "new name" or (
        first.angle * second.angle > 0 and abs(angle) < SHARP_DEG
    )
    if is_slip and last.type in TURNS and turns_on and abs(angle) > SLIGHT_DEG:
        return Maneuver(last.place, "turn", move.road, last_place=move.place)
    if move.type == "new name" and last.type != "notification" and (is_slip or apart_m < CLOSE_M):
        return last._replace(type="turn" if last.type == "continue" else last.type, road=move.road)
    return None


def _without_idle_names(moves: Sequence[Maneuver], along_m: Sequence[float]) -> Iterator[Maneuver]:
    told = moves[0]
    yield told
    for move, following in zip(moves[1:], [*moves[2:], moves[-1]], strict=True):
        comes_back = following.type == "new name" and told.road.goes_on_as(following.road)
        lasts_m = along_m[following.place] - along_m[move.place]
        is_brief = lasts_m < (SQUARE_M if comes_back else BRIEF_M)
        is_news = move.road.is_named and not (is_brief or told.road.goes_on_as(move.road))
        if move.type != "new name" or is_news:
            yield (told := move)
