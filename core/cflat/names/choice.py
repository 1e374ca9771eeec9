"""Whether the best match of a name may be taken for it, or that would be a guess."""

from collections.abc import Sequence
from typing import NamedTuple

from cflat.names.place import AmbiguousPlaceError, Place, UnknownPlaceError
from cflat.names.spelling import CLEAR_LEAD, LIKELY, SAME, fold
from cflat.runtime.jit import Array
from cflat.stops.distances import apart_m

MAX_CANDIDATES = 10
NAMED_CANDIDATES = 5  # in the message
SAME_SITE_M = 250.0
# A shop or a station is often called after its street or its town, which is then what is meant.
_PRECEDENCE = {"town": 0, "street": 0, "address": 0, "crossing": 0, "district": 1, "station": 2}


class Found(NamedTuple):
    place: Place
    mismatch: float
    is_exact: bool  # as in `Match`, like the next two
    is_plain: bool
    demerits: int
    rank_cost: float  # by which a search orders them
    arcs: Array  # of the street on which a stop is to be; none if any road will do


def choose(text: str, found: Sequence[Found]) -> Found:
    """Return the one that a text means."""
    found = sorted(found, key=lambda each: each.rank_cost)
    likely = [each for each in found if each.mismatch <= LIKELY]
    if not likely:
        places = [each.place for each in found[:MAX_CANDIDATES]]
        hint = f"did you mean {listed(places)}?" if places else "check the spelling"
        raise UnknownPlaceError(f"the map has no place {text!r}; {hint}", places)
    if exact := [each for each in likely if each.is_exact]:
        least = min(map(_standing, exact))
        contenders = [each for each in exact if _standing(each) == least]
    else:
        least_mismatch = min(each.mismatch for each in likely)
        close = [each for each in found if each.mismatch < least_mismatch + CLEAR_LEAD]
        contenders = [each for each in close if not any(_outranks(o, each) for o in close)]
    best = contenders[0]
    if best.mismatch <= LIKELY and all(_are_one(best.place, each.place) for each in contenders[1:]):
        return best
    places = [each.place for each in contenders]
    if len(places) == 1:
        places = [each.place for each in found]
    has_twins = len({each.label for each in places}) < len(places)
    raise AmbiguousPlaceError(
        f"{text!r} may be {listed(places)}; say which{', by its position' * has_twins}",
        places[:MAX_CANDIDATES],
    )


def _precedence(found: Found) -> int:
    return _PRECEDENCE.get(found.place.kind, 3)


def _standing(found: Found) -> tuple[int, int]:
    return found.demerits, _precedence(found)


def _outranks(one: Found, other: Found) -> bool:
    is_namesake = one.place.name == other.place.name
    if one.mismatch > other.mismatch + SAME:
        return False
    if _precedence(one) != _precedence(other):
        return _precedence(one) < _precedence(other)
    if is_namesake:
        return one.demerits < other.demerits
    # A road comes before the arcade or the footpath that is called after it.
    is_footway = other.place.kind == "street" and not len(other.arcs)
    return is_footway and len(one.arcs) > 0 and one.place.town == other.place.town


def _are_one(one: Place, other: Place) -> bool:
    """Like a station of the metro and one of the railway."""
    is_near = apart_m((one.lat, one.lon), (other.lat, other.lon)) < SAME_SITE_M
    return is_near and one.kind in ("station", "poi") and fold(one.name) == fold(other.name)


def listed(places: Sequence[Place]) -> str:
    labels = [repr(each.label) for each in places[:NAMED_CANDIDATES]]
    labels += ["others"] * (len(places) > NAMED_CANDIDATES)
    return " or ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
