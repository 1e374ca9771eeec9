"""Puts a named stop on its own street, though another may be nearer to the house."""

import math
from typing import Any

import numpy as np

from cflat.graph.spatial import DEGREE_M, MAINLAND
from cflat.graph.stopping import NO_STOPPING, PRIVATE
from cflat.metric.network import Network
from cflat.runtime.jit import Array

MAX_WALK_M = 250.0  # from a house to the part of its street that the vehicle may drive
ANY_WALK_M = 1e6  # for a stop that may be anywhere on its street
OFF_JUNCTION_M = 3.0  # so that the stop is not on the street that crosses there
BESIDE_M = 0.5  # towards the house, which is enough to tell the side of the road
SHUNNED_M = 100.0  # how much further another part may be for being one to stop on


def on_street(
    network: Network, arcs: Array, lat: float, lon: float, within_m: float
) -> tuple[float, float]:
    """Return the nearest point of the arcs that the vehicle may drive, or else the position."""
    graph, nodes, arcs = network.graph, network.nodes, arcs[network.is_open(arcs)]
    east_m = DEGREE_M * math.cos(math.radians(lat))
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
    # North is real and east imaginary, with the position at 0.
    tail, head = (nodes.lat[ends] - lat) * DEGREE_M + 1j * east_m * _turn(nodes.lon[ends] - lon)
    length_m = np.maximum(abs(head - tail), 1e-6)
    margin = np.minimum(OFF_JUNCTION_M / length_m, 0.5)
    share = np.clip((-tail * (head - tail).conjugate()).real / length_m**2, margin, 1 - margin)
    foot = tail + share * (head - tail)
    cost_m = abs(foot) + SHUNNED_M * (network.arc_stopping[arcs] & (NO_STOPPING | PRIVATE) != 0)
    cost_m += within_m * (network.mainland.link_part[graph.arc_link[arcs]] != MAINLAND)
    if not (near := np.flatnonzero(abs(foot) <= within_m)).size:
        return lat, lon
    best = near[cost_m[near].argmin()]
    across = 1j * (head - tail)[best] / length_m[best]
    offset_m = (-foot[best] * across.conjugate()).real
    point = complex(foot[best] + across * math.copysign(BESIDE_M, offset_m) * (abs(offset_m) > 1))
    return round(lat + point.real / DEGREE_M, 7), round(_turn(lon + point.imag / east_m), 7)


def _turn(degrees: Any) -> Any:
    return (degrees + 180) % 360 - 180
