"""Applying sources of speeds one after another."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cflat.errors import InputError
from cflat.network.roads import Roads
from cflat.speeds.model import with_rush_hours
from cflat.speeds.shapes import free_flow_s

MODELLED = "modelled"


def apply_speeds(roads: Roads, sources: Sequence[str | Path]) -> Roads:
    """Return the roads with typical speeds."""
    for source in sources:
        if str(source) != MODELLED:
            raise InputError(f"{source}: only `{MODELLED}` speeds are read")
        roads = replace(with_rush_hours(roads, free_flow_s(roads)), speeds="modelled")
    return roads
