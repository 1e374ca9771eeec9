"""Side streets: each neighbourhood has its own grid of corners, and near corners are joined.

Two corners are joined unless a third is nearer to both than they are to each other. This relative
neighbourhood graph redraws a grid exactly, stitches it to whatever it meets, and has no crossings.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from cflat.importers.city.land import Land, block_m, suburbia
from cflat.importers.city.main_roads import MainRoads
from cflat.importers.city.plan import RoadClass, Segments, is_near, xy
from cflat.runtime.jit import Array

NEIGHBOURHOOD_M = 1_150.0
ONE_WAY_RADIUS_M = 1_100.0
COLLECTOR_EVERY = 6  # streets
CORNER = np.dtype([("position_m", complex), ("grid", int), ("row", int), ("column", int)])


def lay_streets(rng: np.random.Generator, land: Land, main: MainRoads) -> tuple[Array, Segments]:
    """Return the positions and links of the whole city. The main roads' nodes come first."""
    corners = _grids(rng, land)
    corners = corners[_has_room(rng, land, main, corners["position_m"])]
    position_m = np.concatenate([main.position_m, corners["position_m"]])
    tail, head = _relative_neighbours(position_m)

    first_corner = len(main.position_m)
    takes_streets = np.concatenate([main.takes_streets, np.ones(len(corners), bool)])
    bank = land.is_on_centre_bank(position_m)
    allowed = (head >= first_corner) & takes_streets[tail] & (bank[tail] == bank[head])
    tail, head = tail[allowed], head[allowed]

    off_grid = np.full(first_corner, -1).astype(CORNER)
    from_centre_m = abs(position_m[tail] - land.centre_m)
    links = _classify(np.concatenate([off_grid, corners]), tail, head, from_centre_m)
    # The gaps make T-junctions and cul-de-sacs.
    gap = rng.random(len(tail)) < 0.02 + 0.24 * suburbia(from_centre_m)
    links = links[~gap | links.one_way | (links.road_class == RoadClass.COLLECTOR)]
    position_m, links = _curve(rng, land, position_m, links)
    return position_m, main.links + links


def _grids(rng: np.random.Generator, land: Land) -> Array:
    """Return the corners of every grid that are nearer to its hub than to any other."""
    reach = int(1.4 * land.radius_m / NEIGHBOURHOOD_M) + 1
    x, y = _square(reach)
    jitter = rng.uniform(-0.3, 0.3, (len(x), 2)) @ [1, 1j]
    hubs_m = land.centre_m + NEIGHBOURHOOD_M * (x + 1j * y + jitter)
    hubs_m = hubs_m[land.is_in_town(hubs_m, margin_m=NEIGHBOURHOOD_M)]
    hub_tree = KDTree(xy(hubs_m))
    _, neighbours = hub_tree.query(xy(hubs_m), [*range(2, min(len(hubs_m), 7) + 1)])

    grids = []
    for grid, hub_m in enumerate(hubs_m):
        from_centre_m = abs(hub_m - land.centre_m)
        spacing_m, stretch = block_m(from_centre_m), rng.uniform(1, 1.25)
        reach = int(NEIGHBOURHOOD_M / spacing_m) + 1
        row, column = _square(reach)
        flat_m = spacing_m * (column * stretch + 1j * row / stretch)
        # A square bends a grid and keeps its right angles.
        bend = suburbia(from_centre_m) * rng.uniform(-1, 1) / (4 * NEIGHBOURHOOD_M)
        position_m = hub_m + (flat_m + bend * flat_m**2) * np.exp(2j * np.pi * rng.random())
        # Most lie clearly beyond the middle towards a neighbour, which is quicker to tell.
        towards_m = hubs_m[neighbours[grid], None] - hub_m
        near = np.flatnonzero((((position_m - hub_m) * (1 / towards_m)).real < 0.501).all(axis=0))
        grids.append((position_m[near], np.full_like(near, grid), row[near], column[near]))
    corners = np.asarray(
        np.rec.fromarrays([*map(np.concatenate, zip(*grids, strict=True))], CORNER)
    )
    return corners[hub_tree.query(xy(corners["position_m"]))[1] == corners["grid"]]


def _square(reach: int) -> tuple[Array, Array]:
    """Return the rows and columns of a grid around 0."""
    row, column = np.divmod(np.arange((2 * reach + 1) ** 2), 2 * reach + 1)
    return row - reach, column - reach


def _has_room(rng: np.random.Generator, land: Land, main: MainRoads, position_m: Array) -> Array:
    # No street can cross a main link while the circle around that link holds no corner.
    middle_m = (main.position_m[main.links.tail] + main.position_m[main.links.head]) / 2
    parks_m = rng.choice(position_m, len(position_m) // 450)
    parks_m = parks_m[abs(parks_m - land.centre_m) > ONE_WAY_RADIUS_M]
    fray_m = rng.uniform(-300, 300, len(position_m))
    room = land.is_in_town(position_m, fray_m) & ~land.is_wet(position_m, margin_m=30)
    room &= ~is_near(position_m, middle_m, 58) & ~is_near(position_m, parks_m, 230)
    room[KDTree(xy(position_m)).query_pairs(45, output_type="ndarray")[:, 1]] = False
    return room


def _relative_neighbours(position_m: Array) -> tuple[Array, Array]:
    """Return each pair once, the lower node first."""
    distance_m, near = KDTree(xy(position_m)).query(xy(position_m), k=8)
    joined = near > np.arange(len(near))[:, None]
    for rank in range(2, near.shape[1]):
        own = np.flatnonzero(joined[:, rank])
        for nearer in range(1, rank):
            between_m = abs(position_m[near[own, rank]] - position_m[near[own, nearer]])
            own = own[between_m >= distance_m[own, rank]]
        joined[:, rank] = False
        joined[own, rank] = True
    return np.nonzero(joined)[0], near[joined]


def _classify(corners: Array, tail: Array, head: Array, from_centre_m: Array) -> Segments:
    grid, row, column = corners["grid"], corners["row"], corners["column"]
    along_row = row[tail] == row[head]
    on_grid = (grid[tail] == grid[head]) & (along_row | (column[tail] == column[head]))
    street = np.where(along_row, row[tail], column[tail])
    collector = on_grid & (street % COLLECTOR_EVERY == 0)
    one_way = on_grid & ~collector & (from_centre_m < ONE_WAY_RADIUS_M)
    # A grid numbers its corners in order, so a street's links all point the same way.
    tail, head = np.where(street % 2 == 0, [tail, head], [head, tail])
    road_class = np.where(collector, RoadClass.COLLECTOR, RoadClass.STREET).astype(np.uint8)
    return Segments(tail, head, road_class, one_way)


def _curve(
    rng: np.random.Generator, land: Land, position_m: Array, links: Segments
) -> tuple[Array, Segments]:
    """Bow some suburban streets around a shape node, too slightly to touch another street."""
    chance = 0.15 * suburbia(abs(position_m[links.tail] - land.centre_m))
    chosen = (links.road_class == RoadClass.STREET) & (rng.random(len(chance)) < chance)
    bowed = links[chosen]
    start_m, end_m = position_m[bowed.tail], position_m[bowed.head]
    shape_m = start_m + (end_m - start_m) * (0.5 + 1j * rng.uniform(-0.12, 0.12, len(start_m)))
    shape = len(position_m) + np.arange(len(shape_m))
    halves = replace(bowed, head=shape) + replace(bowed, tail=shape)
    return np.concatenate([position_m, shape_m]), links[~chosen] + halves
