"""Travel times: the free-flow time, plus a tide that flows in at 08:00 and out at 17:30.

The tide is strongest on the big roads and near the centre. Arcs are so short that a delay is at
most minutes and takes hours to fade, so leaving later never means arriving earlier.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.period import DAY_S
from cflat.importers.city.plan import RoadClass
from cflat.runtime.jit import Array


class Congestion(NamedTuple):
    speed_kmh: float
    peak_delay: float  # in free-flow times, with the tide and at the centre
    points: int  # a day


CONGESTION = {
    RoadClass.STREET: Congestion(22, 0.0, 1),
    RoadClass.COLLECTOR: Congestion(35, 1.0, 24),
    RoadClass.ARTERIAL: Congestion(50, 1.8, 48),
    RoadClass.RING: Congestion(65, 2.2, 48),
    RoadClass.BRIDGE: Congestion(50, 3.2, 48),
    RoadClass.COUNTRY_ROAD: Congestion(55, 0.0, 1),
    RoadClass.TRUNK: Congestion(80, 0.8, 48),
    RoadClass.RAMP: Congestion(50, 0.8, 48),
    RoadClass.MOTORWAY: Congestion(115, 1.5, 48),
}


def travel_times(
    rng: np.random.Generator, start_m: Array, end_m: Array, road_class: Array
) -> tuple[Array, Array, Array]:
    """Return `first_point`, `point_s` and `travel_s` for arcs placed relative to the centre."""
    points = np.array([CONGESTION[each].points for each in RoadClass])[road_class]
    first_point = np.concatenate([[0], np.cumsum(points)])
    point_s, travel_s = np.empty((2, first_point[-1]))
    for each, traffic in CONGESTION.items():
        arcs = np.flatnonzero(road_class == each)[:, None]
        time_s = np.linspace(0, DAY_S, traffic.points, endpoint=False)
        free_flow_s = abs(end_m[arcs] - start_m[arcs]) / (traffic.speed_kmh / 3.6)
        peak_delay = traffic.peak_delay * rng.uniform(0.8, 1.2, arcs.shape)
        heading = inward(start_m[arcs], end_m[arcs])
        closeness = 0.35 + 0.65 * np.exp(-abs(start_m[arcs]) / 4_000)
        delay = peak_delay * (closeness * tide(heading, time_s / 3_600))
        slots = first_point[arcs] + np.arange(traffic.points)
        point_s[slots], travel_s[slots] = time_s, free_flow_s * (1 + delay)
    return first_point, point_s, travel_s


def inward(start_m: Array, end_m: Array) -> Array:
    """Return -1 for an arc that leads straight out of town, and up to 1 for one that leads in."""
    return (abs(start_m) - abs(end_m)) / abs(end_m - start_m)


def tide(inward: Array, hour: Array) -> Array:
    """Return how busy an arc at the centre is at each hour, from 0 to about 1."""

    def peak(at_hour: float, width_hours: float) -> Array:
        return np.exp(-(((hour - at_hour) / width_hours) ** 2))

    morning = (0.55 + 0.45 * inward) * peak(8, 1.3)
    evening = (0.55 - 0.45 * inward) * peak(17.5, 1.6)
    return morning + evening + 0.15 * peak(13, 3.5)
