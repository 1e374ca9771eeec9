"""The formats of speed files, each told by its columns, and what their rows say.

Every format comes down to *readings*: a segment, some days, a time of day and a speed.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from enum import Enum

import numpy as np

from cflat.importers.header import OPENLR_LINE, Layout, Unnamed
from cflat.importers.speeds.readings import Readings
from cflat.importers.speeds.report import Cause, Remark, Report
from cflat.importers.speeds.segments import BACKWARD, BOTH, FORWARD
from cflat.importers.speeds.week import (
    ALL_DAY,
    DAY_SLOTS,
    EVERY_DAY,
    HOUR_SLOTS,
    SLOT_S,
    WEEKEND,
    WORKDAYS,
)
from cflat.importers.spelling import WEEKDAYS, parse_time_of_day, parse_weekday
from cflat.importers.table import NO_ID, Table
from cflat.importers.text import quoted
from cflat.runtime.jit import Array

MIN_KMH, MAX_KMH = 0.1, 300.0
KMH_PER_UNIT = {"speed_kmh": 1.0, "speed_mph": 1.609344}

_OTHER_NAMES = {
    "way": "way_id osm_way osm_way_id",
    "from": "from_node from_node_id from_osm_id start_node osm_start_node_id",
    "to": "to_node to_node_id to_osm_id end_node osm_end_node_id",
    "openlr": "open_lr openlr_id",
    "day": "days weekday day_of_week",
    "time": "time_of_day",
    "hour": "hour_of_day",
    "speed_kmh": "kmh km_h kph speed_km_h speed_kph speed_kph_mean edge_speed_in_km_h",
    "speed_mph": "mph speed_mph_mean",
}
_MAPBOX_SLOTS = [
    f"{WEEKDAYS[day][:3]} {slot // HOUR_SLOTS:02}:{slot % HOUR_SLOTS * SLOT_S // 60:02}"
    for day in (6, 0, 1, 2, 3, 4, 5)
    for slot in range(DAY_SLOTS)
]
LAYOUT = Layout(
    forms=[("from", "to"), ("way",), ("openlr",)],
    aliases={other: name for name, others in _OTHER_NAMES.items() for other in others.split()},
    # A row with many more cells than OSRM's holds speeds by time, and must not pass for one speed.
    unnamed=[
        Unnamed(["from", "to", "speed_kmh"], 8),
        Unnamed(["from", "to", *_MAPBOX_SLOTS]),
        Unnamed(["openlr", "speed_kmh"], 8, OPENLR_LINE),
        Unnamed(["openlr", *_MAPBOX_SLOTS], key=OPENLR_LINE),
    ],
)

_DIRECTIONS = {"forward": FORWARD, "backward": BACKWARD, "reverse": BACKWARD, "both": BOTH}
_DAY_GROUPS = {
    "weekday": WORKDAYS,
    "workday": WORKDAYS,
    "weekend": WEEKEND,
    "all": EVERY_DAY,
    "daily": EVERY_DAY,
}


class Format(Enum):
    OSRM = "OSRM speeds"
    MAPBOX = "Mapbox typical speeds"
    UBER = "Uber Movement speeds"
    TABLE = "speeds"


def format_of(table: Table) -> Format:
    """Tell the format by a file's first batch, and refuse a header that is ambiguous."""
    units = [name for name in KMH_PER_UNIT if name in table]
    if not units and _has_week_of_columns(table):
        return Format.MAPBOX
    if not table.header.is_written:
        return Format.TABLE if "openlr" in table else Format.OSRM
    if len(units) != 1:
        raise table.header_error(
            "one column must hold the speeds and name their unit; call it speed_kmh or speed_mph"
        )
    if "time" in table and "hour" in table:
        raise table.header_error("there are both `time` and `hour`; keep one")
    if ("from" in table) != ("to" in table):
        raise table.header_error("a node pair needs both `from` and `to`; add the other column")
    if "year" in table and "hour" in table:
        return Format.UBER
    known = {*_OTHER_NAMES, *(["direction"] if "way" in table else [])}
    known -= set() if is_keyed_by_openlr(table) else {"openlr"}
    table.warn_of_unused([table.column(name) for name in known if name in table])
    return Format.TABLE


def is_keyed_by_openlr(table: Table) -> bool:
    """Ids are surer, where a table has both."""
    return not ("way" in table or "from" in table)


def varies_in_time(table: Table) -> bool:
    return _has_week_of_columns(table) or any(name in table for name in ("day", "time", "hour"))


def read_readings(
    table: Table, file_format: Format, report: Report, ids_of: Callable[[Table], Array]
) -> Readings:
    """Return the sound rows of a batch, and report the others."""
    is_sound = np.ones(len(table), bool)

    def blame(cause: Cause) -> None:
        """Put the faults that were found since the last call down to a cause."""
        if rows := [row for row in table.faults if is_sound[row]]:
            report.add(cause, len(rows), table.line(min(rows)), table.faults[min(rows)])
            is_sound[rows] = False

    blame(Cause.MALFORMED)
    ids = ids_of(table)
    blame(Cause.BAD_ID)
    direction = _directions(table)
    blame(Cause.BAD_DIRECTION)
    days, slot = _times(table, file_format)
    blame(Cause.BAD_TIME)
    speed_kmh = _week_kmh(table, report) if file_format is Format.MAPBOX else _speeds_kmh(table)
    blame(Cause.BAD_SPEED)

    report.rows += len(table)
    line = np.array(table.rows.line, np.int32)
    if table.rows.is_unterminated and is_sound[-1]:
        report.add(Remark.UNTERMINATED, 1, line[-1], "the file ends without a line break")
    return Readings(line, np.column_stack([ids, direction]), days, slot, speed_kmh).take(is_sound)


def parse_days(text: str) -> int:
    """Return a bit for each day in `mon`, `mon-fri`, `weekend`, `sat, sun` and the like."""
    text = re.sub(r" ?[-\u2013\u2014] ?| to ", "-", " ".join(text.casefold().split()))
    days = 0
    try:
        for part in re.split(r"[\s,;/+&]+", text):
            if group := _DAY_GROUPS.get(part.removesuffix("s")):
                days |= group
                continue
            opening, dash, closing = part.partition("-")
            first, last = parse_weekday(opening), parse_weekday(closing if dash else opening)
            for later in range((last - first) % 7 + 1):
                days |= 1 << (first + later) % 7
    except ValueError:
        # Numbers are refused too: 0 and 1 each mean Sunday to some and Monday to others.
        raise ValueError("is not a day; write one like mon, mon-fri or weekend") from None
    return days


def _has_week_of_columns(table: Table) -> bool:
    return table.header.names[: -len(_MAPBOX_SLOTS)] in (["from", "to"], ["openlr"])


def read_ids(table: Table) -> Array:
    """Return way, tail and head. Where a table has all three, a row may leave one kind out."""
    present = np.array([name in table for name in ("way", "from", "to")])
    columns = [table.column(name) for name in ("way", "from", "to") if name in table]
    ids = np.full((len(table), 3), NO_ID)
    ids[:, present] = table.id_bits(columns, optional=bool(present.all()))
    has_way, has_tail, has_head = (ids != NO_ID).T
    for row in _rows((has_tail != has_head) | ~(has_way | has_tail)):
        table.reject(row, "the row names neither a way alone nor two nodes; fill it in")
    return ids


def _directions(table: Table) -> Array:
    if "direction" not in table or "way" not in table:
        return np.full(len(table), BOTH)
    return np.array(table.parse(table.column("direction"), _parse_direction, BOTH, optional=True))


def _parse_direction(text: str) -> int:
    direction = _DIRECTIONS.get(text.casefold().removesuffix("s"))
    if direction is None:
        raise ValueError("is not a direction; write forward, backward or both")
    return direction


def _times(table: Table, file_format: Format) -> tuple[Array, Array]:
    days, slot = np.full(len(table), EVERY_DAY, np.uint8), np.full(len(table), ALL_DAY, np.int16)
    if file_format is Format.UBER and "month" in table and "day" in table:
        columns = [table.column(name) for name in ("year", "month", "day", "hour")]
        numbers = table.numbers(columns)
        return _days_of_dates(table, numbers[:, :3]), _slots_of_hours(table, numbers[:, 3])
    if "day" in table:
        days[:] = table.parse(table.column("day"), parse_days, EVERY_DAY, optional=True)
    if "time" in table:
        slot[:] = table.parse(table.column("time"), _parse_slot, ALL_DAY, optional=True)
    if "hour" in table:
        hour = table.numbers([table.column("hour")], optional=file_format is Format.TABLE)
        slot = _slots_of_hours(table, hour[:, 0])
    return days, slot


def _parse_slot(text: str) -> int:
    time_s = parse_time_of_day(text)
    if time_s is None:
        raise ValueError("is not a time of day; write one like 08:30")
    # 24:00 stays in its own day, so that `mon-fri` never says anything of Saturday.
    return min(round(time_s / SLOT_S), DAY_SLOTS - 1)


def _slots_of_hours(table: Table, hour: Array) -> Array:
    """An hour's mean speed is put in the middle of the hour."""
    is_hour = np.isin(hour, range(24))
    for row in _rows(~is_hour & ~np.isnan(hour)):
        table.reject(row, f"{hour[row]:g} is not an hour; write one from 0 to 23")
    return np.where(is_hour, (hour.clip(0, 23) + 0.5) * HOUR_SLOTS, ALL_DAY).astype(np.int16)


def _days_of_dates(table: Table, dates: Array) -> Array:
    # One number for a date is much quicker to sort than three.
    codes = np.nan_to_num(dates).clip(0, [9999, 99, 99]) @ [10_000, 100, 1]
    _, examples, date_of_row = np.unique(codes, return_index=True, return_inverse=True)
    days = np.zeros(len(examples), np.uint8)
    for index, (year, month, day) in enumerate(dates[examples]):
        with suppress(ValueError, OverflowError):
            days[index] = 1 << date(int(year), int(month), int(day)).weekday()
    for row in _rows(days[date_of_row] == 0):
        table.reject(row, "{:g}-{:g}-{:g} is not a date".format(*dates[row]))
    return days[date_of_row]


def _speeds_kmh(table: Table) -> Array:
    name = next(name for name in KMH_PER_UNIT if name in table)
    speed = table.numbers([table.column(name)], small=True)[:, 0]
    with np.errstate(over="ignore"):  # an infinite speed is refused like any other too high
        speed_kmh = speed * KMH_PER_UNIT[name]
    closes = (speed == 0) & (not varies_in_time(table))
    for row in _rows(~_is_speed(speed_kmh) & ~closes):
        problem = _out_of_range(speed_kmh[row])
        if speed[row] == 0:
            problem = "0 closes a road only in a file without days and times"
        table.reject(row, problem)
    return speed_kmh


def _week_kmh(table: Table, report: Report) -> Array:
    columns = range(len(table.header.names))[-len(_MAPBOX_SLOTS) :]
    speed_kmh = table.numbers(columns, optional=True, small=True)
    is_bad = ~_is_speed(speed_kmh)
    for row in _rows(np.all(is_bad, axis=1)):
        table.reject(row, f"no value is a speed from {MIN_KMH:g} to {MAX_KMH:g} km/h")
    is_bad[list(table.faults)] = False
    if is_bad.any():
        first_row, slot = divmod(int(is_bad.argmax()), len(_MAPBOX_SLOTS))
        value_kmh = speed_kmh[first_row, slot]
        problem = "there is no speed" if np.isnan(value_kmh) else _out_of_range(value_kmh)
        example = f"at {quoted(_MAPBOX_SLOTS[slot])}, {problem}"
        report.add(Remark.BAD_VALUE, int(is_bad.sum()), table.line(first_row), example)
    speed_kmh[is_bad] = np.nan
    return np.roll(speed_kmh.reshape(-1, 7, DAY_SLOTS), -1, axis=1)


def _is_speed(speed_kmh: Array) -> Array:
    return (speed_kmh >= MIN_KMH) & (speed_kmh <= MAX_KMH)


def _out_of_range(speed_kmh: float) -> str:
    return f"{speed_kmh:g} km/h is not a speed from {MIN_KMH:g} to {MAX_KMH:g} km/h"


def _rows(mask: Array) -> Iterable[int]:
    return np.flatnonzero(mask).tolist()
