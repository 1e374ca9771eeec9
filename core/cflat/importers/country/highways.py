"""The roads between places. Two places are *neighbours* if no third lies in the circle between.

Country roads join neighbouring villages and the cities' gates, and those on the way between market
towns are trunk roads. Motorways circle the largest cities, and join the circles of neighbours.
Whatever they cross without an exit, they pass over.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree

from cflat.importers.city.plan import RoadClass, xy
from cflat.importers.country.cities import Town
from cflat.importers.country.draft import Draft, Spots, joined
from cflat.importers.country.villages import ARMS, Villages
from cflat.runtime.jit import Array

COUNTRY_STEP_M, MOTORWAY_STEP_M, RAMP_STEP_M = 400.0, 1_000.0, 1_000.0
SPARE_SHARE = 0.5  # of the roads that no place needs to be reached
MARKET_SHARE = 0.02  # of the villages, the largest
EXIT_EVERY = 9  # steps
ORBIT_CLEARANCE_M = 800.0


def lay_country_roads(
    rng: np.random.Generator, draft: Draft, towns: list[Town], villages: Villages
) -> None:
    gates = joined([town.gates for town in towns])
    sites_m = np.concatenate([villages.centre_m, gates.position_m])
    columns = zip(villages.ends, gates, strict=True)
    ends = Spots(*(np.vstack([v, np.tile(g[:, None], len(ARMS))]) for v, g in columns))
    sizes = [1] * len(villages.size) + [len(town.gates.node) for town in towns]
    place = np.repeat(np.arange(len(sizes)), sizes)

    pairs = _neighbours(sites_m)
    is_needed = minimum_spanning_tree(_lengths(sites_m, pairs)).tocsr()[tuple(pairs)] > 0
    is_kept = is_needed | (rng.random(len(is_needed)) < SPARE_SHARE)
    pairs = pairs[:, is_kept & (place[pairs[0]] != place[pairs[1]])]
    markets = np.concatenate(
        [
            np.argsort(-villages.size, kind="stable")[: round(MARKET_SHARE * len(villages.size))],
            np.arange(len(villages.size), len(sites_m), 3),
        ]
    )
    classes = np.where(_are_trunk(sites_m, pairs, markets), RoadClass.TRUNK, RoadClass.COUNTRY_ROAD)

    def facing(site: Array, other: Array) -> Spots:
        arm = abs(ends.position_m[site] - sites_m[other, None]).argmin(axis=1)
        return Spots(ends.node[site, arm], ends.position_m[site, arm])

    draft.add_curves(rng, facing(*pairs), facing(*pairs[::-1]), classes, COUNTRY_STEP_M)


def lay_motorways(
    rng: np.random.Generator, draft: Draft, towns: list[Town], villages: Villages, hubs: int
) -> None:
    """The first few towns are the `hubs`."""
    orbits = [_lay_orbit(draft, town) for town in towns[:hubs]]
    centres_m = np.array([town.centre_m for town in towns[:hubs]])

    def facing(hub: Array, other: Array) -> Spots:
        pairs = zip(hub, centres_m[other, None], strict=True)
        return joined([_nearest(orbits[each], towards_m) for each, towards_m in pairs])

    pairs = _neighbours(centres_m)
    along, place = draft.add_curves(
        rng, facing(*pairs), facing(*pairs[::-1]), RoadClass.MOTORWAY, MOTORWAY_STEP_M
    )
    exits = along.at(place % EXIT_EVERY == EXIT_EVERY // 2)
    entries = joined([villages.ends, *(town.gates for town in towns)])
    ramps = [(exits, _nearest(entries, exits.position_m))]
    for town, orbit in zip(towns, orbits, strict=False):
        ramps.append((_nearest(orbit, town.gates.position_m), town.gates))
    starts, ends = (joined(list(each)) for each in zip(*ramps, strict=True))
    draft.add_curves(rng, starts, ends, RoadClass.RAMP, RAMP_STEP_M)


def _lay_orbit(draft: Draft, town: Town) -> Spots:
    radius_m = town.reach_m + ORBIT_CLEARANCE_M
    steps = round(2 * np.pi * radius_m / MOTORWAY_STEP_M)
    orbit = draft.add_nodes(town.centre_m + radius_m * 1j ** (4 * np.arange(steps) / steps))
    one_class = np.array([RoadClass.MOTORWAY], np.uint8)
    draft.add_two_way(orbit.node, np.roll(orbit.node, 1), np.zeros(steps, int), one_class)
    return orbit


def _nearest(spots: Spots, position_m: Array) -> Spots:
    return spots.at(KDTree(xy(spots.position_m)).query(xy(position_m))[1])


def _neighbours(position_m: Array) -> Array:
    """Return the Gabriel graph as two rows, the lower of each pair first."""
    corners = Delaunay(xy(position_m)).simplices
    sides = np.sort([corners.ravel(), np.roll(corners, 1, axis=1).ravel()], axis=0)
    pairs = np.unique(sides, axis=1)
    nearest = KDTree(xy(position_m)).query(xy(position_m[pairs].mean(axis=0)))[1]
    return pairs[:, (pairs == nearest).any(axis=0)]


def _lengths(position_m: Array, pairs: Array) -> coo_array:
    length_m = abs(position_m[pairs[0]] - position_m[pairs[1]])
    return coo_array((length_m, tuple(pairs)), (len(position_m),) * 2)


def _are_trunk(position_m: Array, pairs: Array, markets: Array) -> Array:
    """Mark the shortest way between any two markets whose catchment areas meet."""
    graph = _lengths(position_m, pairs)
    distance_m, before, market = dijkstra(graph, False, markets, True, min_only=True)
    border = np.flatnonzero(market[pairs[0]] != market[pairs[1]])
    border = border[np.argsort((distance_m[pairs].sum(axis=0) + graph.data)[border])]
    _, shortest = np.unique(np.sort(market[pairs[:, border]], axis=0), True, axis=1)
    is_trunk = np.zeros(pairs.shape[1], bool)
    is_trunk[border[shortest]] = True

    is_on_the_way = np.zeros(len(position_m), bool)
    sites = pairs[:, is_trunk].ravel()
    while len(sites := sites[sites >= 0]):
        is_on_the_way[sites] = True
        sites = np.unique(before[sites])
    return is_trunk | (is_on_the_way[pairs] & (before[pairs] == pairs[::-1])).any(axis=0)
