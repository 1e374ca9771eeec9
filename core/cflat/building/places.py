"""The part of an import that is for finding places: the gazetteer, and the water."""

from contextlib import suppress

import numpy as np

from cflat.graph.features import Features
from cflat.graph.road_map import RoadMap
from cflat.graph.roads import Roads
from cflat.graph.ways import ArcWays, Ways, pack_texts
from cflat.metric.network import Network
from cflat.runtime.arrays import pack_arrays
from cflat.store.checks.places import check_places
from cflat.store.checks.water import check_water
from cflat.store.errors import DamagedError
from cflat.store.manifest import Blob, NetworkInfo
from cflat.store.parts import read_places
from cflat.store.store import Store


def known_places(store: Store, earlier: NetworkInfo | None, info: NetworkInfo) -> Blob | None:
    """Return those of an earlier import of the same file, if only the travel times differ.

    An import that changes nothing makes them afresh, since that is how a store is mended.
    """
    if earlier and earlier.places and earlier.blob == info.blob and earlier.metric != info.metric:
        with suppress(DamagedError):
            read_places(store, earlier.places, info.arcs)
            return earlier.places
    return None


def put_places(store: Store, road_map: RoadMap, features: Features | None) -> Blob | None:
    """A network without coordinates or without names has none."""
    if not (len(road_map.nodes.lat) and road_map.ways):
        return None
    from cflat.names.building.tables import build_tables  # shapely is slow to import

    arrays = build_tables(road_map, features).arrays()
    check_places(arrays, len(road_map.graph.arc_head))  # as every process will that loads it
    return store.put(pack_arrays(arrays))


def put_water(store: Store, features: Features | None) -> Blob | None:
    if not (features and features.water):
        return None
    check_water(arrays := features.water._asdict())
    return store.put(pack_arrays(arrays))


def with_names(network: Network, roads: Roads | None) -> RoadMap:
    """Make a way of each name in a table of edges. They have no class, so are not stored."""
    if not (roads and roads.features and roads.features.arc_names):
        return network.road_map
    numbers = {"": 0}
    name = np.array([numbers.setdefault(each, len(numbers)) for each in roads.features.arc_names])
    rows, arcs = network.arcs_of(roads.node_id[roads.tail], roads.node_id[roads.head])
    way, none = np.zeros(network.arc_count, np.int32), np.zeros(len(numbers), np.int32)
    way[arcs] = name[rows]
    ways = Ways(none, none, none, none, np.arange(len(numbers)), none, *pack_texts(list(numbers)))
    return network.road_map._replace(ways=ways, arc_ways=ArcWays(way, np.ones(len(way), bool)))
