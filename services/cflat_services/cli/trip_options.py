"""Stops and roads to avoid, as they are typed, in the form that a request has them."""

import re
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from cflat.errors import InputError
from cflat.graph.position import APPROACHES
from cflat.trips.options import Size

AVOIDABLE = ("tolls", "ferries", "motorways")
UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600}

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


def parse_stop(option: str, text: str) -> dict[str, float]:
    if re.fullmatch(r"\s*-?[0-9]{1,20}\s*", text):
        return {"node": int(text.strip())}
    if position := _position(text):
        return position
    raise InputError(f"{option} is {text!r}; give LAT,LON or a node id")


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
    if not (positions := [stop for stop in stops if "lat" in stop]):
        raise InputError("--approach needs a position; give a stop as LAT,LON")
    for stop in positions:
        stop["approach"] = stop.get("approach") or approach


def parse_via(text: str) -> dict[str, Any]:
    """Read a stop, and after `@` the time spent there."""
    stop, has_stay, stay = text.partition("@")
    stay_s = span_s(stay) if has_stay else 0
    if stay_s is None:
        raise InputError(f"--via is {text!r}; write the stay like @90s, @10min or @1.5h")
    return {"stop": parse_stop("--via", stop), "stay_s": stay_s}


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
    corners = list(map(_position, re.sub(r"\s*,\s*", ",", text).replace(";", " ").split()))
    if len(corners) < 3 or None in corners:
        raise InputError(
            f"--avoid-area is {text[:80]!r}; give three or more corners: 'LAT,LON LAT,LON LAT,LON'"
        )
    return corners


def _position(text: str) -> dict[str, float] | None:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        return None
    return {"lat": lat, "lon": lon}
