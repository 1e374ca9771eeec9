"""Rush hours, for a map without measured speeds.

    travel time = free-flow time * (1 + the place's peak delay * how busy the hour is)

All classes of one place slow down alike. If main roads slowed more, every route would take to the
side streets in the rush hour, which drivers don't.
"""

import numpy as np

from cflat.errors import InputError
from cflat.graph.chains import contract
from cflat.graph.period import WEEK_S
from cflat.graph.roads import Roads
from cflat.graph.ways import Trait
from cflat.importers.density import built_up
from cflat.importers.speeds.shapes import Retiming, Shapes
from cflat.runtime.jit import Array

HOUR_S = 3600

# In free-flow times, by even steps from open country to a city. Each makes one curve.
PEAK_DELAYS = np.array([0.05, 0.1, 0.2, 0.3, 0.45, 0.6])

# How busy the roads are, by hour, and linear in between. Every night is empty, so that a working
# day is the same whichever day comes before or after it.
WORKING_DAY = {5: 0.0, 6: 0.1, 8: 1.0, 10: 0.6, 14: 0.6, 17: 1.0, 18: 1.0, 20: 0.25, 23: 0.0}
SATURDAY = {7: 0.0, 11: 0.45, 18: 0.45, 23: 0.0}
SUNDAY = {8: 0.0, 12: 0.25, 18: 0.3, 22: 0.0}
WEEK = (*[WORKING_DAY] * 5, SATURDAY, SUNDAY)


def with_rush_hours(roads: Roads, free_flow_s: Array) -> Roads:
    """Return roads on which the model has replaced the travel times of all but ferries."""
    peak_delay = _peak_delays(roads, free_flow_s)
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


def _peak_delays(roads: Roads, free_flow_s: Array) -> Array:
    """Return one for each arc. It is the same from one junction to the next."""
    if roads.ways is None or roads.way is None:
        raise InputError(
            "modelled speeds need road classes, which this network lacks; "
            "import an OpenStreetMap file, or give a file of speeds"
        )
    arcs, nodes = roads.open_arcs(), np.arange(len(roads.node_id))
    is_ferry = roads.ways.traits[roads.way] & Trait.FERRY != 0
    chains = contract(roads.tail[arcs], roads.head[arcs], nodes, nodes[:0], is_ferry[arcs])
    arcs, first, counts = arcs[chains.arcs], chains.first_arc[:-1], np.diff(chains.first_arc)
    weight = np.maximum(free_flow_s[arcs], 1e-9)
    mean = np.add.reduceat(built_up(roads)[arcs] * weight, first) / np.add.reduceat(weight, first)
    step = np.rint(mean * (len(PEAK_DELAYS) - 1)).astype(int)
    delays = np.zeros(len(roads.tail))
    delays[arcs] = np.repeat(PEAK_DELAYS[step], counts)
    return delays * ~is_ferry
