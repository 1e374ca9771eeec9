"""Hours as mappers write them, put into opening_hours syntax."""

import calendar
import re
from collections.abc import Callable
from functools import lru_cache

from cflat.errors import InputError
from cflat.importers.osm.values import Tags
from cflat.metric.rule_windows import as_if_holiday
from cflat.metric.schedule import check_syntax

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _DAY = "|".join(_MONTHS), "Mo|Tu|We|Th|Fr|Sa|Su|PH"
_DATE = rf"\d{{4}} (?:{_MONTH}) \d\d?"
_OLD_KEYS = ("hour_on", "day_on", "date_on", "time")


def _whole_months(match: re.Match[str]) -> str:
    last = calendar.monthrange(int(match[2]), _MONTHS.index(match[3].lower()) + 1)[1]
    return f"{match[1]} 01-{match[2]} {match[3]} {last}"


def _iso_date(match: re.Match[str]) -> str:
    return f"{match[1]} {_MONTHS[int(match[2]) - 1].title()} {match[3]}"


# Spellings that the syntax lacks, but that have only one meaning
_RESPELLINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"\s+": " ",
    r"[;, ]+$": "",
    r" ?[-\u2013\u2014] ?(?=\w)(?!\d+ days?)": "-",
    r"\b(mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(day)?\b": lambda name: name[0][:2],
    rf"\b({_MONTH})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)\b": r"\1",
    r"\b(\d{4})-(0[1-9]|1[0-2])-(\d\d)\b": _iso_date,
    rf"\b(\d{{4}} (?:{_MONTH}))-([12]\d{{3}}) ({_MONTH})\b(?! \d\d?\b(?!:))": _whole_months,
    r"\b(\d\d?:\d\d):00\b": r"\1",
    r"\b(\d\d?)\.(00|15|30|45)-(\d\d?)\.(00|15|30|45)\b(?!\.)": r"\1:\2-\3:\4",
    rf"(^|\b(?:{_DAY}) )(\d\d?)-(\d\d?) ?h?(?=$|[;,])": r"\1\2:00-\3:00",
    rf"(:\d\d),({_DAY})\b": r"\1, \2",
}
# Without these parts, hours hold for longer than they should, but never for less.
_WIDENINGS = {
    r' ?"[^"]*"': "",
    r" ?[;,] ?SH (off|closed)": "",
    rf"^({_DATE}) \d\d?:\d\d-({_DATE}) \d\d?:\d\d$": r"\1-\2",
}


@lru_cache(maxsize=16_384)
def read_hours(text: str) -> tuple[str | None, bool]:
    """Return hours outside which a condition is sure not to hold, and whether they are exact."""
    for pattern, spelling in _RESPELLINGS.items():
        text = re.sub(pattern, spelling, text, flags=re.IGNORECASE)
    wider = text
    for pattern, rest in _WIDENINGS.items():
        wider = re.sub(pattern, rest, wider, flags=re.IGNORECASE)
    try:
        check_syntax(wider)
        check_syntax(as_if_holiday(wider))
    except InputError:
        return None, False
    return wider, wider == text


def old_style_condition(tags: Tags) -> str | None:
    """Return the condition that a relation gives by `day_on`, `hour_on` and the like."""
    if tags.keys().isdisjoint(_OLD_KEYS):
        return None
    days = "-".join(tags[key] for key in ("day_on", "day_off") if key in tags)
    starts, ends = (tags.get(key, "").split(";") for key in ("hour_on", "hour_off"))
    if "date_on" in tags or len(starts) != len(ends):
        return "unknown"
    spans = ("-".join(filter(None, span)) for span in zip(starts, ends, strict=True))
    return f"{days} {','.join(spans) or tags.get('time', '')}".strip()
