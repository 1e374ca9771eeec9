"""The rules of a map that hold only in their hours, for one vehicle.

The metric has each road as open and as quick as it ever is, so its lower bounds always hold. A rule
takes some of that away again.
"""

import json
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array


class Effect(IntEnum):
    CLOSED = 0
    LOCAL = 1  # closed, except to trips that start or end in its area
    SPEED_LIMIT = 2
    TURN_BAN = 3


class Hours(NamedTuple):
    """A *case* is a number with a bit for each of the conditions that holds."""

    conditions: tuple[str, ...]  # in opening_hours syntax
    cases: tuple[int, ...]  # those in which the rule does


class TimedRules(NamedTuple):
    """A rule covers roads that hang together, or the turns of one relation or barrier."""

    hours_json: Array  # the distinct `Hours`
    # Per rule
    hours: Array
    effect: Array
    speed_kmh: Array
    node: Array  # any of its own
    # Pairs
    arc: Array
    arc_rule: Array
    # An *area* has the roads that are local at times, and those that lie behind them.
    area_node: Array
    node_area: Array  # from 1
    area_arc: Array
    arc_area: Array

    def listed_hours(self) -> list[Hours]:
        listed = json.loads(self.hours_json.tobytes())
        return [Hours(tuple(conditions), tuple(cases)) for conditions, cases in listed]


def pack_hours(hours: Sequence[Hours]) -> Array:
    return np.frombuffer(json.dumps(hours, separators=(",", ":")).encode(), np.uint8)
