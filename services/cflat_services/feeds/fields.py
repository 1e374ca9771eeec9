"""The fields of other people's events, which are read as leniently as is safe."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from cflat.importers.spelling import parse_small_number, parse_weekday
from cflat.importers.text import quoted
from cflat_services.text.dates import UNREADABLE, order_proofs, parse_datetime

KMH_PER_MPH = 1.609344
MAX_TEXT_CHARACTERS = 20_000  # of a field that is searched for phrases
HEADINGS_DEG = {"northbound": 0, "eastbound": 90, "southbound": 180, "westbound": 270}

# As in "North", "N" and "NB"
_SHORT_DIRECTIONS = {
    short: word
    for word in HEADINGS_DEG
    for short in (word.removesuffix("bound"), word[0], f"{word[0]}b")
}
_UNIX_TIME = re.compile(r"(\d{10})(\d{3}|\.\d+)?")


def plain(text: str) -> str:
    """Return it with ordinary letters, and single spaces for any others and for line breaks."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


@lru_cache(maxsize=4096)
def folded(word: str) -> str:
    """Let `PlannedEndDate` be `planned_end_date`, and `ROAD_CLOSED` be `road-closed`."""
    return re.sub(r"[\W_]", "", plain(word).casefold())


def parse_moment(text: str, *, day_first: bool | None = None) -> datetime:
    """Read a time, which stays naive unless it has an offset.

    `day_first` settles 01/02/2016. Where it is None, a date that reads either way is refused.
    """
    with suppress(ValueError, OverflowError):
        if unix := _UNIX_TIME.fullmatch(text):
            return datetime.fromtimestamp(int(unix[1]), UTC)
        if not text.isdigit():
            moment = parse_datetime(text, day_first)
            # A message has no room for an offset's seconds.
            has_seconds = (moment.utcoffset() or timedelta()) % timedelta(minutes=1)
            return moment.astimezone(UTC) if has_seconds else moment
    raise ValueError(UNREADABLE)


def is_day_first(times: Iterable[object], *, usually: bool) -> bool:
    """Tell the order of a document's dates. Its format's usual one holds unless more deny it."""
    lead = sum(1 if proof else -1 for proof in order_proofs(map(str, times)))
    return lead > 0 if lead else usually


def parse_weekdays(text: str) -> set[int]:
    """Read `mon, wed-fri` or `sunday/ tuesday thru friday`."""
    weekdays = set[int]()
    for run in re.split("[,/]", text):
        ends = [parse_weekday(day) for day in re.split("-| thru | to ", run)]
        weekdays |= {(ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1)}
    return weekdays


def direction_named(word: str) -> str:
    return _SHORT_DIRECTIONS.get(word, word)


def _moment(value: object, info: ValidationInfo) -> datetime:
    try:
        return parse_moment(str(value), day_first=(info.context or {}).get("day_first"))
    except ValueError as error:
        raise ValueError(f"{quoted(str(value))} {error}") from None


def parse_stamp(value: object) -> datetime | None:
    """A time stamp that is of no use must not cost its event."""
    with suppress(ValueError):
        moment = parse_moment(str(value))
        return moment if moment.tzinfo and 2000 <= moment.year < 2200 else None
    return None


def _number(value: object) -> object:
    try:
        return parse_small_number(value) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{quoted(str(value))} {error}") from None


Time = Annotated[datetime, BeforeValidator(_moment)]
Stamp = Annotated[datetime | None, BeforeValidator(parse_stamp)]
Number = Annotated[float, BeforeValidator(_number)]
Text = Annotated[str, Field(max_length=MAX_TEXT_CHARACTERS), AfterValidator(plain)]
Word = Annotated[str, AfterValidator(folded)]
Direction = Annotated[Word, AfterValidator(direction_named)]


class Fields(BaseModel):
    """Unknown fields are ignored, blank ones are absent, and names match in any spelling."""

    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _respelt(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        names, fields = _names(cls), {}
        for key, value in given.items():
            value = value.strip() if isinstance(value, str) else value
            if (name := names.get(folded(key))) and value not in (None, "", [], {}):
                fields[name] = value
        return fields


@cache
def _names(model: type[BaseModel]) -> dict[str, str]:
    return {folded(name): name for name in model.model_fields}


def flattened(event: object, name: str) -> object:
    """Lift the fields of an inner object, which versions of a format keep now here, now there."""
    inner = field(event, name)
    if not (isinstance(event, dict) and isinstance(inner, dict)):
        return event
    return inner | {key: value for key, value in event.items() if value not in (None, "")}


def field(event: object, name: str) -> Any:
    """Return one field of an event that may be malformed in any way, or None."""
    fields = event.items() if isinstance(event, dict) else ()
    return next((value for key, value in fields if folded(key) == name), None)
