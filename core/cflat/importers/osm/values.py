"""The small languages of tag values: lists, limits, sizes and durations.

A parser returns None for what it cannot read, and the tag then counts as absent.
"""

import re
from collections.abc import Mapping

Tags = Mapping[str, str]

DIRECTIONS = ("forward", "backward")

_NUMBER = r"\d{1,6}(?:[.,]\d+)?"
_KMH_PER_UNIT = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "mph": 1.609344, "knots": 1.852}
_METRES_OR_TONNES_PER_UNIT = {
    "": 1,
    "m": 1,
    "cm": 0.01,
    "ft": 0.3048,
    "t": 1,
    "kg": 0.001,
    "st": 0.90718,
    "lbs": 0.00045359,
}
_QUANTITY = re.compile(rf"({_NUMBER})\s*([a-z/]*)")
_FEET_AND_INCHES = re.compile(rf"({_NUMBER})\s*'\s*(?:({_NUMBER})\s*(?:\"|'')?)?")
_NUMBERED_ZONE = re.compile(r"([a-z-]+):(?:zone:?)?(\d{1,3})")
_CLOCK_DURATION = re.compile(r"(\d{1,4}):(\d\d?)(?::(\d\d?))?")
_ISO_DURATION = re.compile(r"P(?:(\d{1,3})D)?T?(?:(\d{1,4})H)?(?:(\d{1,5})M)?(?:(\d{1,6})S)?")


def items(value: str) -> list[str]:
    """Split `a;b`, in lower case."""
    return [item for part in re.split("[;,]", value.lower()) if (item := part.strip())]


def limit_kmh(value: str, zones_kmh: Mapping[str, float]) -> float | None:
    """Read `50`, `30 mph`, `IT:urban` or `DE:zone30`. Of several limits, the lowest counts."""
    limits = (_one_limit_kmh(part.strip(), zones_kmh) for part in re.split("[;|]", value.lower()))
    return min(filter(None, limits), default=None)


def size(value: str) -> float | None:
    """Read `3.5`, `2 m`, `6'6"` or `7500 kg`, as metres or tonnes."""
    if imperial := _FEET_AND_INCHES.fullmatch(value):
        return 0.3048 * _number(imperial[1]) + 0.0254 * _number(imperial[2] or "0")
    return _quantity(value.lower(), _METRES_OR_TONNES_PER_UNIT)


def duration_s(value: str) -> float | None:
    """Read minutes, `hh:mm`, `hh:mm:ss` or ISO 8601."""
    if match := _CLOCK_DURATION.fullmatch(value) or _ISO_DURATION.fullmatch(value):
        parts = zip(reversed(match.groups("0")), (1, 60, 3600, 86_400), strict=False)
        return sum(int(count) * unit_s for count, unit_s in parts) or None
    seconds = _quantity(value, {"": 60, "min": 60, "h": 3600})
    return seconds if seconds and seconds >= 1 else None


def _one_limit_kmh(value: str, zones_kmh: Mapping[str, float]) -> float | None:
    if value in zones_kmh:
        return zones_kmh[value]
    if zone := _NUMBERED_ZONE.fullmatch(value):
        return int(zone[2]) * _KMH_PER_UNIT["mph" if zone[1] in ("gb", "uk", "us") else ""]
    return zones_kmh.get(value.partition(":")[2]) or _quantity(value, _KMH_PER_UNIT)


def _quantity(value: str, per_unit: Mapping[str, float]) -> float | None:
    match = _QUANTITY.fullmatch(value)
    return _number(match[1]) * per_unit[match[2]] if match and match[2] in per_unit else None


def _number(digits: str) -> float:
    return float(digits.replace(",", "."))
