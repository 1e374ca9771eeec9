"""Reads a URL into the fields of OSRM's JSON form."""

import re
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl

from cflat_services.gateway.osrm.errors import OsrmError

_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_OFFSET_WITHOUT_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$")
_FORMAT = re.compile(r"\.(json|flatbuffers)$")


def _flag(text: str) -> bool | str:
    return {"true": True, "false": False}.get(text, text)


def _elements(text: str) -> list[str | None]:
    return [each or None for each in text.split(";")]


def _pairs(text: str) -> list[list[str] | None]:
    return [each.split(",") if each else None for each in text.split(";")]


def _indexes(text: str) -> list[str] | str:
    return text if text == "all" else text.split(";")


def _names(text: str) -> list[str] | bool:
    return flag if isinstance(flag := _flag(text), bool) else text.split(",")


def _moment(text: str) -> str:
    """In a query, a + stands for a space."""
    return _OFFSET_WITHOUT_PLUS.sub(r"\1+\2", text)


READERS: dict[str, Callable[[str], Any]] = {
    "bearings": _pairs,
    **dict.fromkeys(["radiuses", "hints", "approaches"], _elements),
    **dict.fromkeys(["sources", "destinations", "waypoints", "timestamps"], _indexes),
    **dict.fromkeys(["annotations", "exclude"], _names),
    **dict.fromkeys(["depart_at", "arrive_by"], _moment),
}


def fields_of(coordinates: str, query: bytes) -> dict[str, Any]:
    """An option without a value counts as absent."""
    options = parse_qsl(query.decode(errors="replace"))
    fields = {name: READERS.get(name, _flag)(text) for name, text in options}
    if "coordinates" in fields:
        raise OsrmError("InvalidQuery", "coordinates: they belong in the path")
    if ending := _FORMAT.search(coordinates):
        coordinates, fields["format"] = coordinates[: ending.start()], ending[1]
    is_encoded = coordinates.startswith("polyline")
    return fields | {"coordinates": coordinates if is_encoded else _pairs(coordinates)}


def name_in(profile: str) -> str:
    """Return a profile's name without its departure."""
    name = profile.partition("@")[0]
    return (name[: found.start()].rstrip("-_. ") if (found := _DATE.search(name)) else name)[:256]


def departure_in(profile: str) -> dict[str, str]:
    """Some clients can add no option, so a profile may be named like car@2027-01-04T08:00."""
    if "@" in profile:
        return {"depart_at": _moment(profile.partition("@")[2])}
    return {"depart_at": _moment(found[0])} if (found := _DATE.search(profile)) else {}
