"""Rush hours by road class, for a map without measured speeds.

    travel time = free-flow time * (1 + the class's peak delay * how busy the hour is)

The figures are a plausible guess at a mid-sized city. Nothing here is measured.
"""

import numpy as np

from cflat.errors import InputError
from cflat.graph.period import WEEK_S
from cflat.graph.roads import Roads
from cflat.graph.ways import Trait
from cflat.importers.speeds.shapes import Retiming, Shapes
from cflat.runtime.jit import Array

HOUR_S = 3600

# In free-flow times. A link road counts as its class, and other classes have no rush hours.
PEAK_DELAY = {
    "motorway": 0.6,
    "trunk": 0.7,
    "primary": 0.8,
    "secondary": 0.6,
    "tertiary": 0.4,
    "unclassified": 0.15,
    "residential": 0.15,
}

# How busy the roads are, by hour, and linear in between. Every night is empty, so that a working
# day is the same whichever day comes before or after it.
WORKING_DAY = {5: 0.0, 6: 0.2, 8: 1.0, 10: 0.4, 14: 0.4, 17: 1.0, 18: 1.0, 20: 0.25, 23: 0.0}
SATURDAY = {7: 0.0, 11: 0.45, 18: 0.45, 23: 0.0}
SUNDAY = {8: 0.0, 12: 0.25, 18: 0.3, 22: 0.0}
WEEK = (*[WORKING_DAY] * 5, SATURDAY, SUNDAY)


def with_rush_hours(roads: Roads, free_flow_s: Array) -> Roads:
    """Return roads on which the model has replaced the travel times of the classes it knows."""
    peak_delay = _peak_delays(roads)
    arcs = np.flatnonzero(peak_delay > 0)
    busy = np.concatenate([np.interp(range(24), list(day), list(day.values())) for day in WEEK])

    # FIFO: an arc that takes hours must not shed its delay faster than the clock runs.
    # Halving its delay as often as that needs keeps the shapes few.
    fall_per_s = free_flow_s[arcs] * peak_delay[arcs] * -np.diff(busy).min() / HOUR_S
    halvings = np.ceil(np.log2(np.maximum(fall_per_s, 1)))
    delays, shape = np.unique(peak_delay[arcs] / 2**halvings, return_inverse=True)

    shapes = Shapes(
        first_point=np.arange(len(delays) + 1) * len(busy),
        point_s=np.tile(np.arange(0.0, WEEK_S, HOUR_S), len(delays)),
        travel_s=1 + np.outer(delays, busy).ravel(),
        period_s=WEEK_S,
    )
    retiming = Retiming(roads)
    retiming.assign(arcs, shapes, shape, free_flow_s[arcs])
    return retiming.finish()


def _peak_delays(roads: Roads) -> Array:
    ways = roads.ways
    if ways is None or roads.way is None:
        raise InputError(
            "modelled speeds need road classes, which this network lacks; "
            "import an OpenStreetMap file, or give a file of speeds"
        )
    classes, class_of_way = np.unique(ways.road_class, return_inverse=True)
    delays = np.array([PEAK_DELAY.get(ways.text(c).removesuffix("_link"), 0.0) for c in classes])
    return np.where(ways.traits & Trait.FERRY, 0.0, delays[class_of_way])[roads.way]
