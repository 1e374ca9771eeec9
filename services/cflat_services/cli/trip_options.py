"""Stops and roads to avoid, as they are typed, in the form that a request has them."""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from typing import Annotated, Any, NamedTuple

import typer

from cflat.errors import InputError
from cflat.graph.position import APPROACHES
from cflat.names.place import MAX_TEXT_LENGTH
from cflat.trips.options import Size
from cflat_services.cli.departures import DAYS_AHEAD, Departure, Undated, dated, parse_departure

AVOIDABLE = ("tolls", "ferries", "motorways")
UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600}
HALF_A_DAY = timedelta(hours=12)
_TIME_OF_DAY = r"\s*([0-9]{1,2}(?::[0-9:]+\s*(?:[ap]m)?|\s*[ap]m))?\s*"
_NO_NAME = re.compile(r"[-+\d.,]+e[-+]?\d+|#[\w/]+[!?]?|n/?a|nan|null|none|-?inf(inity)?", re.I)

VehicleName = Annotated[
    str | None, typer.Option("--vehicle", help="One of the store's. By default, its first.")
]
SizeMeasures = Annotated[
    list[str] | None,
    typer.Option("--size", help="Where it exceeds its profile, like height_m=4.2,weight_t=40."),
]
AvoidKinds = Annotated[
    list[str] | None,
    typer.Option("--avoid", help="tolls, ferries or motorways. Repeat it, or use commas."),
]
AvoidAreas = Annotated[
    list[str] | None,
    typer.Option("--avoid-area", help="A polygon: 'LAT,LON LAT,LON LAT,LON ...'. Repeatable."),
]
ApproachSide = Annotated[
    str | None,
    typer.Option("--approach", help="curb stops with each position on the kerb side; or opposite."),
]


def parse_stop(option: str, text: str) -> dict[str, Any]:
    if re.fullmatch(r"\s*-?[0-9]{1,20}\s*", text):
        return {"node": int(text.strip())}
    if position := parse_position(text):
        return position
    if any(map(str.isalpha, text)):
        return {"place": text.strip()}
    raise InputError(f"{option} is {text!r}; give a name, LAT,LON or a node id")


def parse_place(text: str) -> dict[str, Any]:
    """Read a table's cell. A ValueError's text is the rest of a sentence."""
    if not is_name(text):
        raise ValueError("is not a name or an address")
    if len(text) > MAX_TEXT_LENGTH:
        raise ValueError(f"is a name of over {MAX_TEXT_LENGTH} characters; shorten it")
    return {"place": text}


def is_name(text: str) -> bool:
    """Tell a name from a number, also a rounded one, and from a sign that a value is missing."""
    return any(map(str.isalpha, text)) and not _NO_NAME.fullmatch(text)


def parse_approach(text: str) -> str:
    """A ValueError's text is the rest of a sentence."""
    if (word := text.strip().lower().replace("kerb", "curb")) not in APPROACHES:
        raise ValueError("is not an approach; give curb, opposite or unrestricted")
    return word


def set_approach(stops: Iterable[dict[str, Any]], text: str | None) -> None:
    """Give `--approach` to each position that has none of its own."""
    if text is None:
        return
    try:
        approach = parse_approach(text)
    except ValueError as error:
        raise InputError(f"--approach {text!r} {error}") from None
    if not (positions := [stop for stop in stops if "lat" in stop or "place" in stop]):
        raise InputError("--approach needs a position; give a stop by name or as LAT,LON")
    for stop in positions:
        stop["approach"] = stop.get("approach") or approach


class Window(NamedTuple):
    """A stop's time window, whose dates may depend on the trip's. None is an open end."""

    earliest: Departure = None
    latest: Departure = None
    counts_from_today: bool = False  # it says "tomorrow", or the like

    def dated(
        self, today: Callable[[], date], trip_at: Callable[[], datetime], *, is_arrival: bool
    ) -> dict[str, Any]:
        """`trip_at` is on the local clock. A window like 22:00-02:00 runs past midnight."""
        earliest, latest = self.earliest, self.latest
        day = today if self.counts_from_today else lambda: trip_at().date()
        if isinstance(earliest, Undated) and isinstance(latest, Undated) and _is_bare(latest):
            overnight = timedelta(days=latest.since_midnight < earliest.since_midnight)
            latest = earliest._replace(since_midnight=latest.since_midnight + overnight)
        ends = {"earliest": dated(earliest, day), "latest": dated(latest, day)}
        if self.counts_from_today or not all(map(_is_bare, filter(None, self[:2]))):
            return ends
        days = _days_off(trip_at(), *ends.values(), is_arrival=is_arrival)
        return {name: end and end + timedelta(days) for name, end in ends.items()}


def _is_bare(end: object) -> bool:
    return isinstance(end, Undated) and end == Undated(end.since_midnight)


def _days_off(
    trip_at: datetime, earliest: datetime | None, latest: datetime | None, *, is_arrival: bool
) -> int:
    """A night's tour means the window across midnight, not one that it misses by half a day."""
    if is_arrival:
        return -1 if earliest and earliest - trip_at > HALF_A_DAY else 0
    if latest and latest - timedelta(days=1) > trip_at:
        return -1
    return 1 if latest and trip_at - latest > HALF_A_DAY else 0


def parse_via(text: str) -> tuple[dict[str, Any], Window]:
    """Read a stop, and after an `@` each, the time spent there and its window."""
    stop, *parts = text.split("@")
    stays_s = [stay_s for part in parts if (stay_s := span_s(part)) is not None]
    windows = [window for part in parts if (window := _window(text, part))]
    if len(stays_s) + len(windows) < len(parts) or len(stays_s) > 1 or len(windows) > 1:
        raise InputError(
            f"--via is {text!r}; write the stay like @90s, @10min or @1.5h, "
            "and the window like @09:00-10:30, @09:00- or @-10:30"
        )
    via = {"stop": parse_stop("--via", stop), "stay_s": sum(stays_s)}
    return via, windows[0] if windows else Window()


def _window(via: str, text: str) -> Window | None:
    """A date has hyphens of its own, so `..` can stand between any two times."""
    found = re.fullmatch(r"(.*?)\.\.(.*)", text) or re.fullmatch(
        f"{_TIME_OF_DAY}[-\u2013]{_TIME_OF_DAY}", " ".join(text.lower().split())
    )
    ends = [end.strip() for end in found.groups("")] if found else []
    if not any(ends):
        return None
    earliest, latest = (_window_end(via, end) if end else None for end in ends)
    return Window(earliest, latest, any(day and day in text.lower() for day in DAYS_AHEAD))


def _window_end(via: str, text: str) -> Departure:
    try:
        return parse_departure(text)
    except ValueError as error:
        raise InputError(f"--via is {via!r}, and {text!r} {error}") from None


def span_s(text: str) -> float | None:
    """Read a time like 90s, 10min or 1.5h."""
    found = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]+)?)\s*(s|m|min|h)\s*", text.lower())
    return float(found[1]) * UNITS_S[found[2]] if found else None


def parse_avoid(kinds: list[str] | None, areas: list[str] | None) -> dict[str, Any] | None:
    avoid: dict[str, Any] = {}
    for kind in (each.strip().lower() for text in kinds or () for each in text.split(",")):
        if kind not in AVOIDABLE:
            raise InputError(f"--avoid is {kind!r}; give tolls, ferries or motorways")
        avoid[kind] = True
    if areas:
        avoid["areas"] = list(map(_polygon, areas))
    return avoid or None


def parse_size(texts: list[str] | None) -> dict[str, float] | None:
    """A measure's name may go without its unit."""
    names = {name: name for name in vars(Size())} | {name[:-2]: name for name in vars(Size())}
    size = {}
    for part in (each for text in texts or () for each in text.split(",")):
        found = re.fullmatch(r"\s*([\w-]+)\s*=\s*([0-9]*\.?[0-9]+)\s*", part.lower())
        if not (found and (name := names.get(found[1].replace("-", "_")))):
            raise InputError(
                f"--size has {part[:80]!r}; give NAME=NUMBER for any of {', '.join(vars(Size()))}"
            )
        size[name] = float(found[2])
    return size or None


def _polygon(text: str) -> list[dict[str, float] | None]:
    corners = list(map(parse_position, re.sub(r"\s*,\s*", ",", text).replace(";", " ").split()))
    if len(corners) < 3 or None in corners:
        raise InputError(
            f"--avoid-area is {text[:80]!r}; give three or more corners: 'LAT,LON LAT,LON LAT,LON'"
        )
    return corners


def parse_position(text: str) -> dict[str, float] | None:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        return None
    return {"lat": lat, "lon": lon}
