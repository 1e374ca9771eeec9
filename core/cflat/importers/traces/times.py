"""A column of times as instants: Unix time in any unit, or dates and times of day."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cflat.errors import InputError
from cflat.graph.clock import instant_s
from cflat.graph.period import DAY_S
from cflat.importers.text import Source, quoted
from cflat.importers.traces.cells import as_numbers, as_text
from cflat.runtime.jit import Array

# From 1973 to 2286. That is less than a factor of 1,000, so a number's size tells its unit.
EARLIEST_S, LATEST_S = 1e8, 1e10
QUARTER_S = 900  # no clock changes within a quarter of an hour
UTC_ZONE = ZoneInfo("UTC")

_MOMENT = (
    r"(?i)^(?P<first>\d{1,4})(?P<mark>[-/.])(?P<second>\d\d?)[-/.](?P<third>\d{1,4})[T, ]+"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?\s*"
    r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_NAMES_UTC = r"(?:(?<![A-Za-z])(?:utc|gmt)|UTC|GMT|Utc)(?![a-z]|\s*[-+]\d)"
_FRACTION = r"(?P<seconds>:\d\d)(?P<fraction>[.,]\d+)"


class TimeReader:
    def __init__(self, source: Source, zone: ZoneInfo, time_format: str | None) -> None:
        self._source, self.zone, self._format = source, zone, time_format
        self._is_day_first: bool | None = None

    def heed(self, title: str) -> None:
        if re.search(_NAMES_UTC, title):
            self.zone = UTC_ZONE

    def instants_s(self, times: pa.Array, dates: pa.Array | None = None) -> Array:
        """Return NaN where there is no time, and infinity where the clocks skip or repeat it."""
        if pa.types.is_timestamp(times.type):
            seconds = times.cast(pa.timestamp("us", times.type.tz), safe=False).cast(pa.int64())
            seconds = _in_range(as_numbers(seconds) / 1e6)
            return seconds if times.type.tz else self._from_local(seconds)
        text = as_text(times)
        if dates is not None:
            days = pc.replace_substring_regex(as_text(dates), r"[T ]0?0:00(:00(\.0+)?)?$", "")
            whole = pc.binary_join_element_wise(days, text, " ")
            text = pc.if_else(pc.match_substring_regex(text, r"^\d\d?:"), whole, text)
        if self._format:
            return self._formatted(text, self._format)
        is_moment = pc.match_substring(text, ":")
        number = as_numbers(pc.if_else(is_moment, None, text))
        thousands = np.log10(np.maximum(number, EARLIEST_S) / EARLIEST_S) // 3
        seconds = _in_range(number / 1000 ** np.minimum(thousands, 3))
        moments = np.flatnonzero(is_moment.to_numpy(zero_copy_only=False))
        seconds[moments] = self._written(text.take(moments))
        return seconds

    def _written(self, text: pa.Array) -> Array:
        parts = pc.extract_regex(text, _MOMENT)

        def number(name: str) -> Array:
            cells = pc.struct_field(parts, name)
            return as_numbers(pc.if_else(pc.equal(cells, ""), "0", cells))

        def says(name: str, *words: str) -> Array:
            cells = pc.utf8_upper(pc.struct_field(parts, name))
            return pc.is_in(cells, pa.array(words)).to_numpy(zero_copy_only=False)

        first, month, third = number("first"), number("second"), number("third")
        ends_in_year = third > 31
        year, day = np.where(ends_in_year, [third, first], [first, third])
        is_unsure = ends_in_year & ~says("mark", ".")
        if is_unsure.any() and not self._has_day_first(first[is_unsure], month[is_unsure], text):
            day, month = np.where(is_unsure, [month, day], [day, month])
        hour, minute, second = number("hour"), number("minute"), number("seconds")
        hour = np.where(says("half", "AM", "PM"), hour % 12 + 12 * says("half", "PM"), hour)
        seconds = _days(year, month, day) * DAY_S + hour * 3600 + minute * 60 + second
        seconds = _in_range(np.where((hour < 24) & (minute < 60) & (second < 61), seconds, np.nan))

        offset_s = (number("hours") * 60 + number("minutes")) * np.where(says("sign", "-"), -60, 60)
        is_local = says("utc", "") & says("sign", "")
        seconds[is_local] = self._from_local(seconds[is_local])
        return seconds - offset_s

    def _has_day_first(self, first: Array, second: Array, text: pa.Array) -> bool:
        if self._is_day_first is None:
            if (first > 12).any() == (second > 12).any():
                raise InputError(
                    f"{self._source}: in times like {quoted(text[0].as_py())} the day or the month "
                    "could come first; say which, like --time-format '%d/%m/%Y %H:%M:%S'"
                )
            self._is_day_first = bool((first > 12).any())
        return self._is_day_first

    def _formatted(self, text: pa.Array, time_format: str) -> Array:
        """Arrow reads no fraction of a second, so that is taken out first."""
        fraction_s: Array | float = 0.0
        if (whole := re.sub(r"(?<=:%S)[.,]%f", "", time_format)) != time_format:
            fraction = pc.struct_field(pc.extract_regex(text, _FRACTION), "fraction")
            fraction_s = np.nan_to_num(as_numbers(fraction))
            text = pc.replace_substring_regex(text, _FRACTION, r"\1")
        times = pc.strptime(text, whole, "s", error_is_null=True)
        if not times.type.tz:  # Arrow skips a zone's name
            is_utc = pc.match_substring_regex(text, r"(\dZ|\b(Z|UTC|GMT))\b")
            if is_utc.true_count:
                times = pc.if_else(is_utc, times, None).cast(pa.timestamp("s", "UTC"))
        return self.instants_s(times) + fraction_s

    def _from_local(self, clock_s: Array) -> Array:
        quarters, quarter = np.unique(clock_s // QUARTER_S, return_inverse=True)
        shifts_s = [_shift_s(self.zone, each * QUARTER_S) for each in quarters.tolist()]
        return clock_s + np.array(shifts_s)[quarter]


@lru_cache(1 << 16)
def _shift_s(zone: ZoneInfo, clock_s: float) -> float:
    with suppress(ValueError):  # also for NaN, which stays NaN
        return instant_s(datetime.fromtimestamp(clock_s, UTC).replace(tzinfo=None), zone) - clock_s
    return math.inf


def _days(year: Array, month: Array, day: Array) -> Array:
    """Count from 1970, with NaN for a date that the calendar lacks."""
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    first, end = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
    is_date = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - first)
    return np.where(is_date, first + day - 1, np.nan)


def _in_range(seconds: Array) -> Array:
    return np.where((seconds >= EARLIEST_S) & (seconds < LATEST_S), seconds, np.nan)
