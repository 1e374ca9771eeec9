"""The arcs of a street or of a stretch of it, in the direction that is asked for."""

from collections.abc import Sequence

import numpy as np

from cflat.incidents.matching.area import MAX_SEGMENTS
from cflat.incidents.matching.refusals import (
    DoubtfulError,
    NoMatchError,
    TooLargeError,
    WrongWayError,
)
from cflat.incidents.matching.selection import Selection, by_segment, stretch
from cflat.incidents.matching.street.layout import Layout
from cflat.incidents.matching.street.stretches import (
    END_M,
    Stretch,
    whole_street,
    without_roundabouts,
)
from cflat.runtime.jit import Array

GAP_TO_TELL_M = 150.0


def take_whole(street: Layout, name: str, direction: str | None) -> Selection:
    is_taken = without_roundabouts(street, np.ones(len(street.arcs), bool))
    _limit(is_taken.sum())
    whole = whole_street(street, 0)
    onward, back = whole.directions()
    is_branch = is_taken & ~onward & ~back
    if not direction:
        masks = onward, back, is_branch
        taken = stretch(by_segment(street.network, street.arcs[each]) for each in masks)
        return taken._replace(passage_m=whole.length_m)
    branches_m = (street.length_m / (2 - street.is_one_way))[is_branch].sum()
    if branches_m > whole.length_m / 2:
        raise DoubtfulError(f"{name} branches or loops; give `from` and `to`")
    warning = f"{branches_m:,.0f} m of the street branch off its course, and are left out"
    return take(whole, name, direction, [warning] if branches_m > END_M else [])


def take(found: Stretch, name: str, direction: str | None, remarks: Sequence[str]) -> Selection:
    street, masks, warnings = found.street, found.directions(), list(remarks)
    if not (masks[0] | masks[1]).any():
        raise NoMatchError(f"no road between those crossings is called {name}")
    is_own = street.arcs_along(found.spine) | street.arcs_along(found.spine[::-1])
    own_m = (street.length_m / (2 - street.is_one_way))[is_own].sum()
    if (gaps_m := found.length_m - own_m) > GAP_TO_TELL_M:
        warnings.append(f"for {gaps_m:,.0f} m the road is not called {name}, and is left out")
    chosen = list(masks)
    if direction:
        if not (sense := found.sense(direction)):
            raise DoubtfulError(f"{name} runs neither {direction} nor the opposite way there")
        chosen = [masks[sense < 0]]
        if not chosen[0].any():
            raise WrongWayError(f"{name} is one-way there, and does not lead {direction}")
    _limit(sum(each.sum() for each in chosen))
    arcs = (_in_order(found, street.arcs, each) for each in chosen)
    return stretch(by_segment(street.network, each) for each in arcs)._replace(
        warnings=tuple(warnings), passage_m=found.length_m
    )


def _in_order(found: Stretch, arcs: Array, chosen: Array) -> Array:
    street = found.street
    tails_m, heads_m = (found.positions_m(ends[chosen]) for ends in (street.tail, street.head))
    return arcs[chosen][np.argsort((tails_m + heads_m) * np.sign((heads_m - tails_m).sum()))]


def _limit(segments: int) -> None:
    if segments > MAX_SEGMENTS:
        raise TooLargeError(f"it takes more than {MAX_SEGMENTS:,} road segments; send it in parts")
