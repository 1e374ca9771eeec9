"""The rules of a map that hold only in their hours, for one vehicle.

The metric has each road as open and as quick as it ever is, so its lower bounds always hold. A rule
takes some of that away again.
"""

import json
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeInt, TypeAdapter

from cflat.runtime.jit import Array

MAX_CONDITIONS = 6  # of one rule, since each doubles its cases


class Effect(IntEnum):
    CLOSED = 0
    LOCAL = 1  # closed, except to trips that start or end in its area
    SPEED_LIMIT = 2
    TURN_BAN = 3


class Hours(NamedTuple):
    """A *case* is a number with a bit for each of the conditions that holds."""

    conditions: Annotated[tuple[str, ...], Field(max_length=MAX_CONDITIONS)]  # as opening_hours
    cases: tuple[NonNegativeInt, ...]  # those in which the rule does


class TimedRules(NamedTuple):
    """A rule covers roads that hang together, or the turns of one relation or barrier."""

    hours_json: Array  # the distinct `Hours`
    # Per rule
    hours: Array
    effect: Array
    node: Array  # any of its own
    # Per arc of a rule
    arc: Array
    arc_rule: Array
    arc_least_s: Array  # under a speed limit
    # An *area* has the roads that are local at times, and those that lie behind them.
    area_node: Array
    node_area: Array  # from 1
    area_arc: Array
    arc_area: Array

    def renumbered(self, node_number: Array, arc_order: Array) -> Self:
        """Take each node's new number, and the arcs' old numbers in their new order."""
        arc_number = np.empty(len(arc_order), np.int32)
        arc_number[arc_order] = np.arange(len(arc_order))
        return self._replace(
            node=node_number[self.node],
            arc=arc_number[self.arc],
            area_node=node_number[self.area_node],
            area_arc=arc_number[self.area_arc],
        )


def pack_hours(hours: Sequence[Hours]) -> Array:
    return np.frombuffer(json.dumps(hours, separators=(",", ":")).encode(), np.uint8)


def unpack_hours(packed: Array) -> list[Hours]:
    return _listed_hours().validate_json(packed.tobytes())


@cache
def _listed_hours() -> TypeAdapter[list[Hours]]:
    return TypeAdapter(list[Hours])
