"""Fewer steps: what a driver takes as one move is made one, and idle news is left out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from cflat.trips.crossings import Crossing, turn
from cflat.trips.maneuvers import SLIGHT_DEG, STRAIGHT_DEG, U_TURN_DEG, Maneuver

JUNCTION_M = 15.0  # two crossings this near look like one
CLOSE_M = 30.0  # as do two through which one keeps turning to one side
MEDIAN_M = 45.0  # the widest strip between carriageways around which a U-turn leads
APPROACH_M = 60.0  # where a road splits this near to a junction, that is part of the junction
SLIP_ROAD_M = 250.0
UNNAMED_M = 100.0  # a step is named for the road that follows so short a nameless one
CIRCUIT_M = 150.0  # after a longer drive round a roundabout, its exit is told again
NEWS_M = 1000.0  # a name that lasts no longer is not worth a step,
LAST_NEWS_M = 80.0  # unless the leg ends on it
MISTAKEN_DEG = 30  # two roads whose directions are this near may be taken for each other

TURNS = ("turn", "continue", "end of road", "fork")


def merged(
    moves: Iterable[Maneuver], crossings: Mapping[int, Crossing], along_m: Sequence[float]
) -> list[Maneuver]:
    kept = _without_exits(_combined(moves, crossings, along_m), along_m)
    return list(_without_idle_names(kept, along_m))


def _combined(
    moves: Iterable[Maneuver], crossings: Mapping[int, Crossing], along_m: Sequence[float]
) -> list[Maneuver]:
    kept, told = list[Maneuver](), 0  # the last that is more than a name
    for move in moves:
        one = None
        if move.place in crossings and (last := kept[told]).place in crossings:
            apart_m = along_m[move.place] - along_m[last.place]
            first, second = crossings[last.place], crossings[move.place]
            one = _as_one(last, move, first, second, apart_m) or _renamed(last, move, apart_m)
        if one:
            kept[told:] = [one]
        else:
            told = told if move.type == "new name" else len(kept)
            kept.append(move)
    return kept


def _as_one(
    last: Maneuver, move: Maneuver, first: Crossing, second: Crossing, apart_m: float
) -> Maneuver | None:
    """Return the one move that two make, if they do."""
    if last.type not in TURNS or "uturn" in (last.modifier, move.modifier):
        return None
    if move.type == "roundabout":
        is_approach = last.type == "fork" and apart_m < APPROACH_M and not last.road.destinations
        return move if is_approach else None
    if move.type not in (*TURNS, "new name", "on ramp"):
        return None

    angle = turn(first.bearing, second.bearing + second.angle)
    is_same, is_told = first.before.goes_on_as(second.after), move.type != "new name"
    is_slip = last.road.is_link and not move.road.is_link and apart_m < SLIP_ROAD_M
    kind = "on ramp" if move.type == "on ramp" else "continue" if is_same else "turn"
    one = Maneuver(last.place, kind, move.road, last_place=move.place)
    if any(abs(each.angle - second.angle) < MISTAKEN_DEG for each in second.choices):
        return None
    if abs(angle) > U_TURN_DEG and kind != "on ramp":
        if is_same:
            is_u_turn = apart_m < MEDIAN_M or is_slip
        else:  # each carriageway may have its own name
            is_u_turn = is_told and apart_m < CLOSE_M and first.before.rank == second.after.rank
        return one._replace(type="continue", modifier="uturn") if is_u_turn else None
    if any(abs(each.angle - angle) < MISTAKEN_DEG for each in first.choices):
        return None

    side = first.angle if last.modifier is None else ("right" in last.modifier) - 0.5
    turns_on = side * angle > 0 and abs(angle) > max(SLIGHT_DEG, abs(first.angle) - STRAIGHT_DEG)
    is_approach = apart_m < APPROACH_M and (last.type == "fork" or not second.choices)
    if turns_on and (is_slip or (is_told and (apart_m < CLOSE_M or is_approach))):
        return one
    return one if is_told and apart_m < JUNCTION_M else None


def _renamed(last: Maneuver, move: Maneuver, apart_m: float) -> Maneuver | None:
    """Name a move for the road that soon follows it."""
    if move.type != "new name" or last.type == "notification" or not move.road.is_named:
        return None
    is_slip = last.road.is_link and not move.road.is_link
    if apart_m > (SLIP_ROAD_M if is_slip else CLOSE_M if last.road.is_named else UNNAMED_M):
        return None
    stays = last.modifier == "uturn" or last.road.goes_on_as(move.road)
    kind = "turn" if last.type == "continue" and not stays else last.type
    return last._replace(type=kind, road=move.road)


def _without_exits(moves: Sequence[Maneuver], along_m: Sequence[float]) -> list[Maneuver]:
    """A roundabout's entry says which exit to take, and onto which road."""
    kept = [moves[0]]
    for last, move in pairwise(moves):
        is_exit = move.type == "exit roundabout" and last.type == "roundabout"
        if is_exit:
            kept[-1] = last._replace(road=move.road)
        if not is_exit or along_m[move.place] - along_m[last.place] > CIRCUIT_M:
            kept.append(move)
    return kept


def _without_idle_names(moves: Sequence[Maneuver], along_m: Sequence[float]) -> Iterator[Maneuver]:
    """Leave out a new name if the road keeps its number, or soon has yet another name."""
    changes = [moves[0]]
    for move in moves[1:]:
        is_change = move.road.is_named and not changes[-1].road.goes_on_as(move.road)
        if move.type != "new name" or is_change:
            changes.append(move)
    told = moves[0].road
    for move, following in pairwise(changes):
        lasts_m = along_m[following.place] - along_m[move.place]
        if following.type == "arrive":
            is_news = lasts_m > LAST_NEWS_M
        else:
            is_news = lasts_m > NEWS_M and not told.shares_a_number(move.road)
        if move.type != "new name" or (is_news and not told.goes_on_as(move.road)):
            told = move.road
            yield move
    yield moves[-1]
