"""Cities by Zipf's law: the second is half the size of the first, and the third a third."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cflat.importers.city.generate import MIN_NODES, Layout, lay_city
from cflat.importers.city.land import radius_holding
from cflat.importers.city.names import find_ways
from cflat.importers.city.plan import RoadClass
from cflat.importers.country.draft import Draft, Spots
from cflat.runtime.jit import Array

CAPITAL_SHARE = 0.08  # of the country's nodes
FEWEST = 3
REACH = 1.45  # a city's outline stays within this many of its mean radii
GREEN_BELT_M = 5_000.0
GATE_EVERY_M = 5_000.0  # of the outline
ASPECT = 1.33  # the country is an ellipse, longer from north to south


class Town(NamedTuple):
    centre_m: complex
    reach_m: float  # to its farthest node
    nodes: range
    gates: Spots  # where roads leave it


def city_sizes(nodes: int) -> Array:
    capital = max(CAPITAL_SHARE * nodes, FEWEST * MIN_NODES)
    return (capital // np.arange(1, capital // MIN_NODES + 1)).astype(int)


def reaches_m(sizes: Array) -> Array:
    return REACH * np.array([radius_holding(size) for size in sizes.tolist()])


def is_inside(position_m: Array, half_width_m: float) -> Array:
    return np.hypot(position_m.real, position_m.imag / ASPECT) < half_width_m


def lay_cities(
    rng: np.random.Generator, draft: Draft, sizes: Array, half_width_m: float
) -> list[Town]:
    towns = []
    for size, centre_m in zip(sizes, _centres_m(rng, reaches_m(sizes), half_width_m), strict=True):
        layout = lay_city(rng, size)
        rotation = np.exp(2j * np.pi * rng.random())
        spots, arcs = draft.add_nodes(centre_m + rotation * layout.position_m), layout.arcs
        moved = replace(arcs, tail=spots.node[arcs.tail], head=spots.node[arcs.head])
        draft.add_arcs(moved, *find_ways(layout.position_m, arcs))
        nodes = range(spots.node[0], draft.node_count)
        towns.append(Town(centre_m, abs(layout.position_m).max(), nodes, spots.at(_gates(layout))))
    return towns


def _centres_m(rng: np.random.Generator, reach_m: Array, half_width_m: float) -> Array:
    """Place the largest first, each at the first random spot with room for it."""
    centres_m = np.empty(0, complex)
    while (placed := len(centres_m)) < len(reach_m):
        spot_m = half_width_m * (rng.uniform(-1, 1, 2) @ [1, ASPECT * 1j])
        gaps_m = abs(centres_m - spot_m) - reach_m[:placed] - reach_m[placed]
        if is_inside(spot_m, half_width_m) and (gaps_m > GREEN_BELT_M).all():
            centres_m = np.append(centres_m, spot_m)
    return centres_m


def _gates(layout: Layout) -> Array:
    """Return the outermost node in each direction, on an arterial if one comes nearly as far."""
    arcs = layout.arcs[layout.arcs.road_class != RoadClass.BRIDGE]
    position_m = layout.position_m[arcs.tail]
    sectors = max(6, round(2 * np.pi * layout.land.radius_m / GATE_EVERY_M))
    sector = (np.angle(position_m) / (2 * np.pi) % 1 * sectors).astype(int)
    merit = abs(position_m) + 500 * np.minimum(arcs.road_class, RoadClass.ARTERIAL).astype(int)
    best_first = np.argsort(-merit)
    return np.unique(arcs.tail[best_first[np.unique(sector[best_first], return_index=True)[1]]])
