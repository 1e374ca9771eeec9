"""The file of a map's water."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.water import PER_DEGREE
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array
from cflat.store.checks.graph import REMEDY

MOST_DEGREES = 720  # the frame round a map's roads may pass a pole or the date line


def check_water(arrays: Mapping[str, Array]) -> None:
    rules, most = Rules("water", arrays, REMEDY), MOST_DEGREES * PER_DEGREE
    ring_points, line_points = (
        len(rules.between(name, np.int32, -most, most, ANY, 2))
        for name in ("ring_points", "line_points")
    )
    rings = len(rules.offsets("first_ring_point", np.int64, ANY, ring_points, least=4))
    rules.offsets("first_ring", np.int64, ANY, rings, least=1)
    rules.offsets("first_line_point", np.int64, ANY, line_points, least=2)
    rules.nothing_else()
