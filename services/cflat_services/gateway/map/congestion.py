"""How fast roads are at an instant, by the same rules that routes obey."""

from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.turn_graph import NO_EDGE
from cflat.metric.costs import Metric
from cflat.metric.functions import typical_s
from cflat.metric.network import Network
from cflat.metric.overlay import Driver, Overlay, cross
from cflat.runtime.jit import Array, kernel, signed

# A line's level is its speed in percent of free flow, from 1 to 100, or else one of these.
CLOSED = 0
BARRED = 127  # the vehicle may never drive it
LIVE = 128  # added where it is not the typical one


class Times(NamedTuple):
    """Per arc, for whoever enters it at the instant."""

    best_s: Array
    typical_s: Array
    live_s: Array  # infinite where it is closed


def times(network: Network, overlay: Overlay, arcs: Array, instant_s: float) -> Times:
    clocks_s, (usual_s, live_s) = network.arc_clocks_s(instant_s, arcs), np.empty((2, len(arcs)))
    arcs = arcs.astype(np.int64)
    _time_arcs(network.metric, overlay, float(instant_s), arcs, clocks_s, usual_s, live_s)
    return Times(network.best_s(arcs), usual_s, live_s)


def levels(network: Network, overlay: Overlay, pairs: Array, instant_s: float) -> Array:
    """Return a byte for each line, which speaks for the slower of the vehicle's directions."""
    is_open = (pairs != NO_ARC) & network.is_open(pairs)
    is_driven = is_open.any(axis=1)
    arcs = np.where(is_open, pairs, pairs[:, ::-1])[is_driven].ravel()
    best_s, usual_s, live_s = times(network, overlay, arcs, instant_s)
    share = np.divide(best_s, live_s, out=np.ones(len(arcs)), where=live_s > 0)
    percent = np.where(live_s == np.inf, CLOSED, np.clip(np.round(100 * share), 1, 100))
    is_live = ~np.isclose(live_s, usual_s, rtol=0.01, atol=1e-6)
    level = np.full(len(pairs), BARRED, np.uint8)
    level[is_driven] = percent.reshape(-1, 2).min(1) + LIVE * is_live.reshape(-1, 2).any(1)
    return level


@kernel()
def _time_arcs(
    metric: Metric,
    overlay: Overlay,
    instant_s: float,
    arcs: Array,
    clocks_s: Array,
    usual_s: Array,
    live_s: Array,
) -> None:
    for index, clock_s in enumerate(clocks_s):
        driver = Driver(instant_s - clock_s, 0.0, np.inf, 0.0, signed(NO_EDGE))
        usual_s[index] = typical_s(metric.functions, arcs[index], clock_s)
        live_s[index] = cross(metric, overlay, driver, arcs[index], 1.0, clock_s)[0] - clock_s
