"""Numbers, ids, weekdays and times of day as people and spreadsheets spell them.

A parser here raises ValueError with the rest of a sentence that starts with the offending text.
"""

import re
from collections.abc import Iterable

MIN_ID, MAX_ID = -(2**63), 2**64 - 1
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

# Spaces and apostrophes only ever group digits, so they need no evidence.
_PLAIN_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, grouping in (".,", ",.")
}
_ID = re.compile(r"([-+]?\d{1,40})|([-+]?\d{1,15})[.,]0+")
_EXPONENT_ID = re.compile(r"([-+]?\d)[.,](\d+)[eE]\+?(0?\d|1[0-4])")
_GROUPED_ID = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_TIME_OF_DAY = re.compile(r"(\d+)(?::(\d\d))?(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?\s?m\.?)?", re.I)


def reads_either_way(text: str) -> bool:
    """Tell whether the mark in a number such as 1,234 could be decimal or could group digits."""
    return _EITHER_WAY.fullmatch(_plain(text)) is not None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that these numbers prove to be in use."""
    proofs = (_marks_that_fit(_plain(text)) for text in texts)
    return {marks[0] for marks in proofs if len(marks) == 1}


def parse_number(text: str, decimal_mark: str | None) -> float:
    """Read a number. `decimal_mark` settles only those that read either way."""
    text = _plain(text)
    marks = _marks_that_fit(text)
    if not marks:
        if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            return float(text)
        raise ValueError("is not a number")
    if decimal_mark in marks:
        mark = decimal_mark
    elif reads_either_way(text):
        raise ValueError(
            "could have a decimal mark or a thousands separator; "
            "save with commas between cells, decimal points and no thousands separators"
        )
    else:
        mark = marks[0]
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def parse_small_number(text: str) -> float:
    """Read a number that is expected below 1,000, so that it has no thousands to separate."""
    return parse_number(text, "," if "," in text else ".")


def may_have_three_decimals(ids: Iterable[str]) -> bool:
    """Tell whether 1,000 could be 1 in this column. It can't be beside a plain 7 or 12,345."""
    return all(text.endswith((".000", ",000")) for text in ids)


def parse_id(text: str, three_decimals: bool) -> int:
    """Read a 64-bit id. `12.0` passes only with so few digits that a float has kept them all."""
    if len(text) < 19 and text.isdecimal():
        return int(text)
    text = _plain(text)
    if three_decimals and reads_either_way(text):
        raise ValueError("could have a decimal mark or a thousands separator; write digits only")
    if _GROUPED_ID.fullmatch(text):
        text = re.sub("[.,]", "", text)
    if match := _EXPONENT_ID.fullmatch(text):
        # With every digit written out, as numpy saves ids, nothing has been rounded away.
        first, decimals, places = match[1], match[2], int(match[3])
        if len(decimals) >= places:
            text = f"{first}{decimals[:places]}.{decimals[places:]}0"
    if match := _ID.fullmatch(text):
        node_id = int(match[1] or match[2])
        if not MIN_ID <= node_id <= MAX_ID:
            raise ValueError("does not fit in 64 bits; renumber the ids")
        return node_id
    if re.fullmatch(r"[-+]?[\d.,]+[eE][-+]?\d+|[-+]?\d+[.,]0+", text):
        raise ValueError(
            "is an id that a spreadsheet or a float may have rounded; "
            "export the column again as text"
        )
    raise ValueError("is not an id; ids are whole numbers")


def parse_time_of_day(text: str) -> float | None:
    """Return the seconds since midnight, up to 24:00, or None for a text of another kind."""
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None or text.isdigit():
        return None
    hours, minutes, seconds = (float(part or 0) for part in match.groups()[:3])
    half = match[4]
    latest = (12, 60, 0) if half else (24, 0, 0)
    if max(minutes, seconds) >= 60 or (hours, minutes, seconds) > latest:
        raise ValueError("is not a time of day; write one from 00:00 to 24:00")
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    return hours * 3600 + minutes * 60 + seconds


def parse_weekday(text: str) -> int:
    """Return 0 for `Monday`, `mon.` or `Mo` up to 6 for Sunday."""
    word = text.strip().casefold().removesuffix(".")
    for day, name in enumerate(WEEKDAYS):
        if len(word) >= 2 and f"{name}s".startswith(word):
            return day
    raise ValueError("is not a day of the week; write one from mon to sun")


def _plain(text: str) -> str:
    return _PLAIN_GROUPING.sub("", text.strip()).replace("\N{MINUS SIGN}", "-")


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, number in _NUMBER_BY_MARK.items() if number.fullmatch(text)]
