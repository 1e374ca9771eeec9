"""The set phrases in a 511 event's description, which hold its hours and what it closes.

    Deck work on Dyer Avenue westbound,                       the subject
    Sunday January 31st, 2016 thru Friday February 5th, 2016  a period: its dates,
    Sunday/ Monday, 10:00 PM thru 06:00 AM,                   its days and hours,
    all lanes closed for repairs                              and its lanes

Several periods may follow one subject. Words that fit no phrase never close a road.
"""

import re
from datetime import datetime
from typing import NamedTuple

from cflat.importers.spelling import parse_time_of_day
from cflat_services.feeds import schedule
from cflat_services.feeds.fields import HEADINGS_DEG, direction_named, parse_moment, parse_weekdays
from cflat_services.feeds.impacts import LANES_OPEN, NO_EFFECT, ON_A_RAMP, Impact
from cflat_services.feeds.phrases import about_the_road
from cflat_services.feeds.reading import Skip

_DAY = r"(?:mon|tues|wednes|thurs|fri|satur|sun)day"
_DATE = r"[a-z]+ \d\d?(?:st|nd|rd|th)?, \d{4}"
_TIME = r"\d\d?:\d\d ?[ap]\.?m\b\.?"
_PERIOD = re.compile(
    rf"continuous {_DAY} (?P<begins>{_DATE} {_TIME}) thru {_DAY} (?P<ends>{_DATE} {_TIME})"
    rf"|{_DAY} (?P<first>{_DATE})(?: thru {_DAY} (?P<last>{_DATE}))?,? "
    rf"(?:(?P<days>{_DAY}(?:(?:/ ?| thru ){_DAY})*), )?(?P<from>{_TIME}) thru (?P<until>{_TIME})"
)
_UNTIL = re.compile(rf"\buntil (?P<time>{_TIME})(?: on (?P<date>{_DATE}))?")
_HOURS = re.compile(
    rf"\b(?:daily|nightly|overnight|nights|weekdays|weekends|each (?:day|night)|{_DAY}s"
    rf"|{_DAY} ?(?:thru|through|to|-) ?{_DAY}"
    r"|\d ?[ap]\.?m\.? ?(?:thru|through|to|until|and|-) ?\d+(?::\d\d)? ?[ap]\.?m)\b"
)
_BOUND = "|".join(HEADINGS_DEG)
_LANES = re.compile(
    r"\b(?:(?:not )?(?:all (?:\w+ )?|\w+ )(?:lanes?|shoulder|ramp) (?:is |are )?(?:closed|blocked)"
    r"|all lanes (?:are |remain )?open|^closed to traffic|full (?:road )?closure"
    # "Elm Road closed" may be about a side street.
    r"|(?:^|(?<=[.,;:] )|(?<=the ))road(?:way)? (?:is )?closed)\b"
)
_ALL_LANES = rf"(?:all|both) (?:(?:{_BOUND}|travel|traffic) )?lanes"

_FULL_CLOSURE = re.compile(
    rf"(?:(?:(?:{_ALL_LANES}|road|roadway) (?:is |are )?)?(?:closed|blocked)"
    r"|full (?:road )?closure)"
    r"(?: and detoured| for repairs| to (?:all )?traffic| in both directions"
    r"| until further notice)*"
    r"(?:[.,;]? (?:use (?:an )?alternate routes?|follow (?:the )?detour|expect delays))*"
)
# What a closure can be of, other than the road, and words that call one off
_A_PART = re.compile(
    r"\b(?:lanes?|shoulders?|ramps?|exit|sidewalk|walkway|(?:bike|foot) ?path|parking|rest area"
    r"|service area|trucks?|partial\w*|(?:re-?)?open\w*|cleared|cancell?ed|postponed|possible)\b"
)
# "Ramp" alone is not enough, since it is also part of the names of junctions.
_ON_A_RAMP = re.compile(r"\bramps? (?:to|from)\b|\b(?:on|off|exit|entrance)[- ]ramp|\bexiting at\b")
_NOT_ALL_OF_IT = re.compile(
    r"\btube\b|\b(?:upper|lower) level|\b(?:inner|outer) roadway|\b(?:local|express|hov) lanes?"
    r"|service road(?!s? (?:will )?remains? open)"
    r"|mittent|subject to closure|may be closed"
)
# The first pattern that fits the lanes counts. A cause stands for an event that is left out.
_BY_LANES: dict[str, Impact | str] = {
    r"cancell?ed|postponed": "cancelled or postponed",
    r"\bramps?\b": ON_A_RAMP,
    r"^all lanes (?:are |remain )?open|shift|^(?:\w+ )?shoulders?\b": LANES_OPEN,
    r"alternat\w+ (?:lanes )?traffic|^lanes alternating": Impact.ALTERNATING,
    r"clos|block|lanes? open": Impact.LANES_CLOSED,
}
_INCIDENTS = {
    r"accident|crash|collision|disabled|on fire|overturned": Impact.ACCIDENT,
    r"delays|stop and go|slow traffic": Impact.JAM,
    r"debris|falling|flood": Impact.HAZARD,
}


class Phase(NamedTuple):
    period: schedule.Period
    lanes: str
    has_hours: bool  # or else it is continuous


def split(description: str) -> tuple[str, list[Phase]]:
    """Return the subject and the periods, in lower case."""
    text = " ".join(description.lower().split())
    found = list(_PERIOD.finditer(text))
    starts = [*(each.start() for each in found), len(text)]
    periods = [
        _phase(each, text[each.end() : end].strip(" ,."))
        for each, end in zip(found, starts[1:], strict=True)
    ]
    return text[: starts[0]], periods


def impact(event_type: str, subtype: str, subject: str, lanes: str) -> Impact:
    """Raise Skip for an event that changes no travel time, or none that we can place."""
    # Where it names no part, an event of this type is about the whole road.
    if event_type == "closures" and lanes in ("", "all lanes") and not _A_PART.search(subject):
        lanes = "closed"
    subject = about_the_road(subject)
    if _ON_A_RAMP.search(subject):
        lanes += " ramp"
    if closes(lanes) and not _NOT_ALL_OF_IT.search(subject):
        return Impact.CLOSED
    by_lanes = next((each for words, each in _BY_LANES.items() if re.search(words, lanes)), None)
    if isinstance(by_lanes, str):
        raise Skip(by_lanes)
    if event_type == "accidentsandincidents":
        texts = (subtype, subject)
        kinds = (
            each for text in texts for words, each in _INCIDENTS.items() if re.search(words, text)
        )
        by_lanes = next(kinds, by_lanes)
    if by_lanes:
        return by_lanes
    if event_type in ("roadwork", "closures"):
        return Impact.ROADWORK
    raise Skip(NO_EFFECT)


def closes(lanes: str) -> bool:
    return _FULL_CLOSURE.fullmatch(lanes) is not None


def lanes_in(description: str) -> str:
    """Return what the text says of the lanes, for an event whose fields say nothing."""
    found = _LANES.search(description.lower())
    return found[0] if found else ""


def closed_direction(text: str, roadway: str) -> str:
    """Read `I-40 WB` or `all northbound lanes`, for an event whose field gives no direction."""
    in_name = set(map(direction_named, re.findall(rf"\b(?:{_BOUND}|[nesw]b)\b", roadway.lower())))
    named = in_name or set(re.findall(rf"\ball ({_BOUND}) lanes", text.lower()))
    return named.pop() if len(named) == 1 else ""


def hints_at_hours(subject: str) -> bool:
    return _HOURS.search(subject) is not None


def stated_end(subject: str, starts_at: datetime | None) -> datetime | None:
    """Read `until 5:00 A.M.`, which without a date is the first such time after the start."""
    found = _UNTIL.search(subject)
    if found and found["date"]:
        return parse_moment(f"{found['date']} {found['time']}")
    if found and starts_at and not starts_at.tzinfo:
        ends_at = parse_moment(f"{starts_at:%Y-%m-%d} {found['time']}")
        return ends_at if ends_at > starts_at else ends_at + schedule.DAY
    return None


def contradicts(description: str, direction: str) -> bool:
    """Tell whether the text names the opposite of the event's direction, and never that itself."""
    text = description.lower()
    if direction not in HEADINGS_DEG or direction in text:
        return False
    opposite_deg = (HEADINGS_DEG[direction] + 180) % 360
    text = about_the_road(text)
    return any(word in text for word, at in HEADINGS_DEG.items() if at == opposite_deg)


def _phase(found: re.Match[str], lanes: str) -> Phase:
    if found["begins"]:
        begins, ends = parse_moment(found["begins"]), parse_moment(found["ends"])
        return Phase(schedule.Period(schedule.Hours(), begins, ends), lanes, has_hours=False)
    first, last = parse_moment(found["first"]), parse_moment(found["last"] or found["first"])
    from_s, until_s = (parse_time_of_day(found[name]) or 0.0 for name in ("from", "until"))
    weekdays = parse_weekdays(found["days"]) if found["days"] else schedule.EVERY_DAY
    hours = schedule.Hours(weekdays, from_s, until_s)
    # The last date is that on which the last night ends.
    is_overnight = until_s <= from_s
    last_start = max(first, last - schedule.DAY) if is_overnight else last
    begins, ends = hours.on(first)[0], hours.on(last_start)[1]
    is_once = ends - begins <= schedule.DAY
    period = schedule.Period(schedule.Hours() if is_once else hours, begins, ends)
    return Phase(period, lanes, has_hours=True)
