"""Applying sources of speeds one after another."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cflat.graph.roads import Roads, Speeds
from cflat.importers.speeds.files import Check, SpeedFile, unchecked
from cflat.importers.speeds.model import with_rush_hours
from cflat.importers.speeds.shapes import free_flow_s
from cflat.importers.text import Readable

MODELLED, FREE_FLOW = ("modelled", "modeled"), "free-flow"


def apply_speeds(
    roads: Roads, sources: Sequence[str | Readable], check: Check = unchecked
) -> Roads:
    """Return the roads with typical speeds, and with a report on each file in their notes.

    A source is `modelled`, `free-flow` or a file of speeds. Where two give an arc a speed, the
    later one wins.
    """
    if FREE_FLOW in sources:  # which gives every arc a speed
        later = sources[len(sources) - sources[::-1].index(FREE_FLOW) :]
        return apply_speeds(_at_free_flow(roads), later, check)
    if not sources:
        return roads
    own_free_flow_s = free_flow_s(roads)
    is_closed = np.zeros(len(roads.tail), bool)  # by a file; a later one may open them again
    has_model = roads.speeds in ("modelled", "partly_modelled")
    has_files = roads.speeds == "partly_modelled"
    notes = list(roads.notes)
    for source in sources:
        if str(source).casefold() in MODELLED:
            roads, has_model = with_rush_hours(roads, own_free_flow_s), True
            if has_files:
                notes.append(
                    "modelled speeds replaced those of earlier files on all roads; "
                    "name `modelled` first to keep them"
                )
        else:
            file = SpeedFile(roads, Path(source) if isinstance(source, str) else source, check)
            roads, has_files = file.roads, True
            is_closed = np.where(file.is_matched, file.is_closed, is_closed)
            notes += file.notes
    speeds: Speeds = "given" if not has_model else "partly_modelled" if has_files else "modelled"
    if is_closed.any():
        is_open = ~is_closed if roads.is_open is None else roads.is_open & ~is_closed
        roads = replace(roads, is_open=is_open)
    return replace(roads, speeds=speeds, notes=tuple(notes))


def _at_free_flow(roads: Roads) -> Roads:
    if roads.speeds == "free_flow":
        return roads
    return replace(
        roads,
        first_point=np.arange(2),
        point_s=np.zeros(1),
        travel_s=np.ones(1),
        shape=np.zeros(len(roads.tail), np.int32),
        scale=free_flow_s(roads),
        speeds="free_flow",
    )
