"""The stops that a command was given, and what its messages call them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

import typer

from cflat_services.cli import MISTAKE
from cflat_services.monitoring.terminal import printable, say

_OPENING = re.compile(r"^[^\s:]+")


class ListedStop(NamedTuple):
    fields: dict[str, Any]  # in a request
    label: str  # its own id or name, if any
    source: str  # the option, or the file and the line
    fault: str | None = None  # why it cannot be in a request


def refuse(faults: Iterable[str]) -> NoReturn:
    """Name each bad stop once, below any results, and end the command."""
    print(end="", flush=True)
    for fault in dict.fromkeys(faults):
        say(f"cflat: {printable(fault)}")
    raise typer.Exit(MISTAKE)


def in_users_terms(messages: Iterable[str], stops: Mapping[str, ListedStop]) -> list[str]:
    """A message may open with a stop's position, or its place in the request like `origins.3`."""
    openings = {place: stop.source for place, stop in stops.items()}
    for stop in stops.values():
        if "lat" in stop.fields and not stop.source.startswith("--"):
            position = "{lat},{lon}".format(**stop.fields)
            openings.setdefault(position, f"{stop.source}: {position}")
    return [_OPENING.sub(lambda word: openings.get(word[0], word[0]), each) for each in messages]
