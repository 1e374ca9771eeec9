"""A conditional value's clauses, and what each comes to for one vehicle."""

import operator
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from cflat.importers.osm import values
from cflat.importers.osm.conditional.hours import read_hours

MAX_CHARACTERS = 1000  # OpenStreetMap allows 255

# Vehicles, loads, users and purposes. Such a condition holds only if the profile names it.
_GROUPS = frozenset(
    """
    agricultural bicycle bus caravan coach customer customers delivery destination disabled doctor
    emergency employee forestry goods hazmat hgv hgv_articulated hov military minibus mofa moped
    motor_vehicle motorcar motorcycle motorhome permit permit_holder police private psv resident
    residents school_bus share_taxi taxi tourist_bus trailer vehicle
    """.split()  # noqa: SIM905
)
_COMPARISON = re.compile(r"(?:max)?([a-z_]+?)(?:rating)?\s*([<>]=?|=)\s*(.+)")
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
}
_AND = re.compile(r"\s+and\s+|\s*&&?\s*", re.IGNORECASE)
_COMMA_BEFORE_CLAUSE = re.compile(r"(?<=\))\s*,(?=[\w ]+@)")
_MORE_HOURS = re.compile(r"\d:\d|\b(Mo|Tu|We|Th|Fr|Sa|Su|PH|SH)\b")


class Subject(NamedTuple):
    """What conditions may ask of a vehicle."""

    modes: Collection[str]
    sizes: Mapping[str, float]  # by OpenStreetMap's word for each
    local: Collection[str]  # purposes that hold for a trip which starts or ends there


class Clause(NamedTuple):
    """A value that may hold for the vehicle, while all of its `hours` do."""

    value: str
    hours: tuple[str, ...] = ()  # in opening_hours syntax
    is_for_locals: bool = False
    is_doubtful: bool = False  # it depends on something more, which cannot be evaluated


def read_clauses(text: str, subject: Subject) -> list[Clause]:
    """Return the clauses in their order, less those that are for other vehicles."""
    if len(text) > MAX_CHARACTERS:
        return [Clause(value, is_doubtful=True) for value, _ in _split(text[:MAX_CHARACTERS])]
    clauses = (_clause(value, condition, subject) for value, condition in _split(text))
    return [clause for clause in clauses if clause]


def _split(text: str) -> list[tuple[str, str]]:
    """Outside brackets, a semicolon may also lie within a list of values, or within hours."""
    pairs: list[tuple[str, str]] = []
    listed: list[str] = []
    for piece in filter(None, map(str.strip, _pieces(_COMMA_BEFORE_CLAUSE.sub(";", text)))):
        value, at, condition = piece.partition("@")
        if at:
            pairs.append((";".join([*listed, value.strip()]), condition.strip("@ ")))
            listed = []
        elif pairs and _MORE_HOURS.search(piece):
            pairs[-1] = pairs[-1][0], f"{pairs[-1][1]}; {piece}"
        else:
            listed.append(piece)
    if listed and pairs:
        pairs[-1] = pairs[-1][0], "; ".join([pairs[-1][1], *listed])
    return pairs or [(";".join(listed), "")]


def _pieces(text: str) -> Iterator[str]:
    depth = start = 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == ";" and depth <= 0:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def _clause(value: str, condition: str, subject: Subject) -> Clause | None:
    hours, is_for_locals, is_doubtful = [], False, False
    for part in map(_unbracketed, _AND.split(_unbracketed(condition))):
        groups = {word.partition(":")[0] for word in values.items(part)}
        if groups and groups <= _GROUPS.union(subject.modes, subject.local):
            if groups.isdisjoint(subject.modes):
                if groups.isdisjoint(subject.local):
                    return None
                is_for_locals = True
        elif (is_met := _compared(part.lower(), subject)) is not None:
            if not is_met:
                return None
        else:
            within, is_exact = read_hours(part)
            hours += [within] if within else []
            is_doubtful |= not is_exact
    return Clause(value, tuple(hours), is_for_locals, is_doubtful)


def _unbracketed(text: str) -> str:
    """Drop brackets around the whole, but not those of `(a) AND (b)` or `(dawn+01:00)-dusk`."""
    text = text.strip()
    whole = re.fullmatch(r"\(((?:[^()]|\([^()]*\))*)\)", text)
    return whole[1].strip() if whole else text


def _compared(condition: str, subject: Subject) -> bool | None:
    """A vehicle has its driver alone on board, and stays nowhere."""
    if not (comparison := _COMPARISON.fullmatch(condition)):
        return None
    measure, sign, bound = comparison.groups()
    if measure in ("stay", "parking_time"):
        return sign.startswith("<")
    own, limit = {"occupants": 1, **subject.sizes}.get(measure), values.size(bound)
    return None if own is None or limit is None else bool(_COMPARE[sign](own, limit))
