"""`cflat search`."""

from typing import Annotated

import typer

from cflat.errors import InputError
from cflat.names.place import DEFAULT_PLACES, KINDS, MAX_PLACES
from cflat_client.wire import DEFAULT_TIMEOUT_S
from cflat_schemas import Place
from cflat_services.cli.backend import backend_for
from cflat_services.cli.options import AsJson, MaybeRedis, MaybeStore, Prefix, Timeout
from cflat_services.cli.tables import ask
from cflat_services.cli.trip_options import parse_position
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.bus import DEFAULT_PREFIX
from cflat_services.transport.messages import to_json


def search(
    context: typer.Context,
    text: Annotated[
        list[str], typer.Argument(help="A street, 'A & B' for a crossing, an address or a place.")
    ],
    near: Annotated[str | None, typer.Option(help="LAT,LON. Nearer places come first.")] = None,
    kind: Annotated[str | None, typer.Option(help=f"Only one of {', '.join(KINDS)}.")] = None,
    limit: Annotated[
        int, typer.Option(min=1, max=MAX_PLACES, help="How many places to give at most.")
    ] = DEFAULT_PLACES,
    store: MaybeStore = None,
    redis: MaybeRedis = None,
    prefix: Prefix = DEFAULT_PREFIX,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Find the map's streets, crossings, addresses and places by name."""
    position = None if near is None else parse_position(near)
    if near is not None and position is None:
        raise InputError(f"--near is {near!r}; give LAT,LON")
    backend = backend_for(context, store, redis, prefix, timeout, None, None)
    fields = {"text": " ".join(text), "near": position, "kind": kind, "limit": limit}
    reply = ask(backend, as_json, type="search", **fields)
    if as_json:
        print(to_json(reply))
    elif reply.places:
        print(*map(_line, reply.places), sep="\n")
    else:
        say("the map has nothing of that name")


def _line(place: Place) -> str:
    notes = [(place.category or place.kind).replace("_", " ")]
    notes += [] if place.distance_m is None else [f"{place.distance_m / 1000:.1f} km away"]
    notes += filter(None, [place.warning])
    return printable(f"{place.lat:.6f},{place.lon:.6f}  {place.label} ({'; '.join(notes)})")
