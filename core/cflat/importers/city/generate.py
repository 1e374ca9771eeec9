"""The stages in order: land, main roads, side streets, rush hours, names, and a commute to show."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cflat.errors import InputError
from cflat.graph.roads import Roads
from cflat.importers.city.land import Land
from cflat.importers.city.main_roads import lay_main_roads
from cflat.importers.city.names import name_roads
from cflat.importers.city.plan import RoadClass, Segments
from cflat.importers.city.rush_hours import travel_times
from cflat.importers.city.streets import lay_streets
from cflat.runtime.jit import Array

MIN_NODES = 2_000
COMMUTE_M = 5_200.0
# In the open Atlantic, so that nobody takes the city for a real one.
CENTRE_LAT, CENTRE_LON = 30.0, -40.0
DEGREE_M = 111_195.0
# One for the avenue and two for each of the most rings that a city can have.
BRIDGE_NAMES = (
    *("Mill", "Iron", "Market", "Stone", "Ferry", "Willow", "Harbour", "Meadow", "Orchard"),
    *("Quarry", "Marsh", "Forest", "Canal", "Valley", "Heath", "Lock", "Island"),
)


@dataclass(frozen=True)
class Bridge:
    name: str
    nodes: tuple[int, ...]  # from home's bank to work's; two-way; all but the ends are over water


@dataclass(frozen=True)
class City:
    roads: Roads  # a node's id is its position in `node_id`
    bridges: tuple[Bridge, ...]  # the commute crosses the first
    home: int  # in a suburb
    work: int  # in the centre, across the river
    river: Array  # (lat, lon) rows along the centre line
    road_class: Array  # per arc, a RoadClass


class Layout(NamedTuple):
    land: Land
    position_m: Array  # from the centre
    arcs: Segments
    bridges: list[Array]  # the nodes of each


def generate_city(seed: int = 1, nodes: int = 12_000) -> City:
    """Return a city of about `nodes` nodes, strongly connected even with any one bridge closed."""
    if nodes < MIN_NODES:
        raise InputError(f"a generated city needs at least {MIN_NODES:,} nodes, not {nodes:,}")
    if seed < 0:
        raise InputError(f"a city's seed must be 0 or more, not {seed}")
    rng = np.random.default_rng(seed)
    land, position_m, arcs, spans = lay_city(rng, nodes)
    tail, head = arcs.tail, arcs.head
    first_point, point_s, travel_s = travel_times(
        rng, position_m[tail], position_m[head], arcs.road_class
    )
    rotation = np.exp(2j * np.pi * rng.random())
    lat, lon = lat_lon(rotation * position_m)
    length_m = abs(position_m[head] - position_m[tail])
    names = (f"{name} Bridge" for name in BRIDGE_NAMES)
    bridges = dict(zip(names, spans, strict=False))
    ways, way, is_forward = name_roads(position_m, arcs, bridges)
    roads = Roads(
        np.arange(len(lat)), tail, head, first_point, point_s, travel_s, lat, lon, length_m
    )

    # Both ends of the commute are by the avenue, so its bridge is well ahead of the rings' bridges.
    home_m = land.bend(np.array([-1j * min(COMMUTE_M, land.radius_m)])) - land.centre_m
    side_streets = tail[arcs.road_class == RoadClass.STREET]
    return City(
        roads=replace(roads, ways=ways, way=way, is_forward=is_forward),
        bridges=tuple(Bridge(name, tuple(nodes.tolist())) for name, nodes in bridges.items()),
        home=int(side_streets[np.argmin(abs(position_m[side_streets] - home_m))]),
        work=int(np.argmin(abs(position_m))),
        river=np.column_stack(lat_lon(rotation * (land.river_m - land.centre_m))),
        road_class=arcs.road_class,
    )


def lay_city(rng: np.random.Generator, nodes: int) -> Layout:
    land = Land(rng, nodes)
    main = lay_main_roads(land)
    position_m, links = lay_streets(rng, land, main)
    arcs = links.as_arcs()
    kept = _connected_nodes(len(position_m), arcs, main.bridges)
    arcs = arcs[kept[arcs.tail] & kept[arcs.head]]
    number = np.cumsum(kept) - 1
    arcs = replace(arcs, tail=number[arcs.tail], head=number[arcs.head])
    bridges = [number[span] for span in main.bridges]
    return Layout(land, position_m[kept] - land.centre_m, arcs, bridges)


def _connected_nodes(nodes: int, arcs: Segments, bridges: list[Array]) -> Array:
    """Mark the bridges, and on each bank what is strongly connected without any of them."""
    dry = arcs[arcs.road_class != RoadClass.BRIDGE]
    graph = coo_array((np.ones(len(dry.tail)), (dry.tail, dry.head)), shape=(nodes, nodes))
    _, component = connected_components(graph, connection="strong")
    return np.isin(component, component[np.concatenate(bridges)])


def lat_lon(from_centre_m: Array) -> tuple[Array, Array]:
    lat = CENTRE_LAT + from_centre_m.imag / DEGREE_M
    return lat, CENTRE_LON + from_centre_m.real / (DEGREE_M * np.cos(np.radians(lat)))
