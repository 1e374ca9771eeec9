"""Every city has its own tide of traffic, which fades into the countryside.

As in a vendor's speeds, arcs share a few hundred shapes: by how strong their tide is, and by how
squarely they lead into town.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cflat.graph.period import DAY_S
from cflat.importers.city.plan import RoadClass, Segments, xy
from cflat.importers.city.rush_hours import CONGESTION, inward, tide
from cflat.importers.country.cities import Town
from cflat.runtime.jit import Array

POINTS = 48  # a day
HEADINGS, STRENGTHS = 9, 41
STRENGTH_STEP = 0.1  # in free-flow times
COUNTRYSIDE = 0.1  # of the tide in a centre


class Traffic(NamedTuple):
    """As in `Roads`."""

    first_point: Array
    point_s: Array
    travel_s: Array
    shape: Array
    scale: Array


def model_traffic(
    rng: np.random.Generator, position_m: Array, arcs: Segments, towns: list[Town]
) -> Traffic:
    centres_m = np.array([town.centre_m for town in towns])
    town_of = KDTree(xy(centres_m)).query(xy(position_m))[1]
    for number, town in enumerate(towns):
        town_of[town.nodes.start : town.nodes.stop] = number
    from_centre = abs(position_m - centres_m[town_of])
    from_centre /= np.array([town.reach_m for town in towns])[town_of]
    closeness = COUNTRYSIDE + (1 - COUNTRYSIDE) * np.exp(-1.5 * from_centre)

    shape, scale = np.zeros(len(arcs.tail), np.int32), np.empty(len(arcs.tail))
    for road_class in RoadClass:
        own = np.flatnonzero(arcs.road_class == road_class)
        tail, head, congestion = arcs.tail[own], arcs.head[own], CONGESTION[road_class]
        scale[own] = abs(position_m[head] - position_m[tail]) / (congestion.speed_kmh / 3.6)
        if congestion.peak_delay:
            centre_m = centres_m[town_of[tail]]
            heading = inward(position_m[tail] - centre_m, position_m[head] - centre_m)
            strength = congestion.peak_delay * closeness[tail] * rng.uniform(0.8, 1.2, len(own))
            shape[own] = HEADINGS * np.rint(strength / STRENGTH_STEP)
            shape[own] += np.rint((heading + 1) / 2 * (HEADINGS - 1)).astype(np.int32)

    time_s = np.linspace(0, DAY_S, POINTS, endpoint=False)
    tides = tide(np.linspace(-1, 1, HEADINGS)[:, None], time_s / 3_600)
    ratios = 1 + STRENGTH_STEP * np.arange(STRENGTHS)[:, None, None] * tides
    shapes = STRENGTHS * HEADINGS
    first_point = POINTS * np.arange(shapes + 1)
    return Traffic(first_point, np.tile(time_s, shapes), ratios.ravel(), shape, scale)
