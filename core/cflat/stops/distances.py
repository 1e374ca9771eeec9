"""How near a position is to a road, and how a message says so."""

import math

from cflat.graph.geometry import ground_m, unit_vectors

FAR_SNAP_M = 500
AT_NODE_M = 0.05  # positions with six decimals miss a node by about this much


def apart_m(one: tuple[float, float], other: tuple[float, float]) -> float:
    return float(ground_m(math.dist(unit_vectors(*one), unit_vectors(*other))))


def distance_text(distance_m: float) -> str:
    return f"{distance_m / 1000:,.1f} km" if distance_m > FAR_SNAP_M else f"{distance_m:.3g} m"
