"""Which of the marked lanes before a junction lead where the route goes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cflat.trips.crossings import Crossing
from cflat.trips.maneuvers import SLIGHT_DEG, Maneuver

ARROWS_DEG = {"sharp left": -135, "left": -90, "slight left": -35, "straight": 0}
ARROWS_DEG |= {"slight right": 35, "right": 90, "sharp right": 135}
STOP_LINE_M = 40.0  # markings may end this far before the turn that they are for


@dataclass(frozen=True)
class Lane:
    indications: list[str]  # its arrows
    valid: bool  # it leads where the route goes


def lanes_before(
    move: Maneuver,
    modifier: str,
    since: int,
    crossings: Mapping[int, Crossing],
    along_m: Sequence[float],
) -> list[Lane] | None:
    """Return the lanes for a move, which follows one that ended at the place `since`."""
    own = crossings[move.place]
    if move.type == "new name":
        return lanes_past(own)
    if move.type in ("merge", "exit roundabout", "notification"):
        return None
    side = _side(modifier, own)
    for place in range(move.place, since, -1):
        if along_m[move.place] - along_m[place] > STOP_LINE_M:
            break
        if not (crossing := crossings.get(place)):
            continue
        if crossing is not own and any(side * b.angle > SLIGHT_DEG for b in crossing.choices):
            break  # the arrows are for that junction
        if marked := crossing.before.lanes:
            if any(b.road.lanes == marked and not b.leads_in for b in crossing.branches):
                break  # they go on, to a later one
            is_simple = crossing is own and not move.last_place and move.type != "roundabout"
            return _chosen(marked, modifier, own, is_simple=is_simple)
    return None


def lanes_past(crossing: Crossing) -> list[Lane] | None:
    """Return the lanes where the route just goes on, if some of them lead off it there."""
    if crossing.before.lanes in ("", crossing.after.lanes) or crossing.before.is_roundabout:
        return None
    lanes = _chosen(crossing.before.lanes, "straight", crossing, is_simple=True)
    others = [each for lane in lanes or () if not lane.valid for each in lane.indications]
    leads_off = any(
        ARROWS_DEG.get(arrow, 0) * (branch.angle - crossing.angle) > 0
        for arrow in others
        for branch in crossing.choices
    )
    return lanes if leads_off else None


def _chosen(marked: str, modifier: str, at: Crossing, *, is_simple: bool) -> list[Lane] | None:
    """With `is_simple`, each way on from the one crossing may have an arrow of its own."""
    lanes = [lane.split(";") for lane in marked.split("|")]
    # A lane without arrows goes straight on, and so does one that ends.
    leads = [{ARROWS_DEG.get(each, 0) for each in lane if each != "uturn"} for lane in lanes]
    arrows, side = sorted(set().union(*leads)), _side(modifier, at)
    aside = [each for each in arrows if each * side > 0]
    outermost = max(range(len(lanes)), key=lambda number: side * number)
    if modifier == "uturn":
        valid = ["uturn" in lane for lane in lanes]
        valid[outermost] |= not any(valid) and not leads[outermost].isdisjoint(aside)
    elif is_simple and len(arrows) == len(at.choices) + 1 > 1:
        arrow = arrows[sum(each.angle < at.angle for each in at.choices)]
        valid = [arrow in lane for lane in leads]
    elif side and not modifier.startswith("slight") and not aside:
        valid = [number == outermost and lane == ["none"] for number, lane in enumerate(lanes)]
    else:
        is_outer = not any(side * (each.angle - at.angle) > 0 for each in at.choices)
        if modifier.startswith("slight") and not is_outer and 0 in arrows:
            aside = [each for each in aside if abs(each) < SLIGHT_DEG and len(aside) > 1]
        arrow = min(aside, key=lambda each: abs(each - ARROWS_DEG[modifier]), default=0)
        valid = [arrow in lane for lane in leads]
    return list(map(Lane, lanes, valid)) if any(valid) else None


def _side(modifier: str, at: Crossing) -> int:
    """Return -1 for the left, 0 or 1."""
    if modifier == "uturn":
        return 1 if at.before.keeps_left else -1
    return ("right" in modifier) - ("left" in modifier)
