"""What the map shows: the store's current network, under the traffic in force."""

import threading
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cflat.metric.in_force import Traffic
from cflat.metric.network import Network
from cflat.names.layout import Tables
from cflat.runtime.arrays import view_arrays
from cflat.runtime.jit import Array
from cflat.store.errors import UnknownVehicleError
from cflat.store.manifest import Learned, NetworkInfo
from cflat.store.parts import read_water
from cflat.store.snapshot import load_network, map_places
from cflat.store.store import Store
from cflat_schemas.places import MAX_POINTS
from cflat_services.gateway.map.congestion import levels, times
from cflat_services.gateway.map.districts import Districts
from cflat_services.gateway.map.tiles import MOST_COUNTED, Tiles
from cflat_services.gateway.roads import LatestNetwork
from cflat_services.replica.live import TrafficReplica
from cflat_services.transport.bus import Bus

if TYPE_CHECKING:
    from cflat_services.gateway.map.waters import Waters


class Scene:
    """One map and its vehicles. `info` and `network` are the default vehicle's."""

    def __init__(
        self,
        store: Store,
        vehicles: Sequence[NetworkInfo],
        network: Network,
        learned: Learned | None,
    ) -> None:
        self._store, self.network, self.learned = store, network, learned
        self.vehicles, self.info = vehicles, vehicles[0]
        self.conditions: dict[str, Conditions] = {}  # by vehicle, as `Stage` last laid them
        self.key = "".join(blob.sha256[:8] for blob in self.info.blobs)
        self.tiles = Tiles(network) if network.has_coordinates else None
        self.first_stops = self._first_stops(self.tiles) if self.tiles else []

    @cached_property
    def waters(self) -> "Waters | None":
        from cflat_services.gateway.map.waters import Waters  # shapely is slow to import

        if not (self.info.water and self.tiles):
            return None
        return Waters(read_water(self._store, self.info.water), self.tiles)

    @cached_property
    def districts(self) -> Districts | None:
        places = map_places(self._store, self.info, self.network)
        if places is None or not self.tiles:
            return None
        return Districts(Tables.of(view_arrays(places)), self.tiles)

    def network_of(self, vehicle: str) -> Network:
        infos = {each.vehicle: each for each in self.vehicles}
        if vehicle not in infos:
            raise UnknownVehicleError.among(vehicle, list(infos))
        return (
            self.network
            if infos[vehicle] is self.info
            else load_network(self._store, infos[vehicle])
        )

    @cached_property
    def has_data(self) -> Array:
        """Mark the arcs that traces have driven, and have one more place for NO_ARC."""
        from cflat.building.learned import DRIVEN_PASSES, read_learned
        from cflat.traces.learning.prior import Prior

        prior = Prior(self.network)
        passes = read_learned(self._store, self.learned, prior)[0].link_passes(prior.link_count)
        return np.append(passes[self.network.graph.arc_link] >= DRIVEN_PASSES, False)

    def _first_stops(self, tiles: Tiles) -> list[dict[str, float]]:
        """Return a trip across town, for the page to open with."""
        nodes, stride = self.network.nodes, self.network.node_count // MOST_COUNTED + 1
        on_mainland = self.network.on_mainland[::stride]
        known = stride * np.flatnonzero(on_mainland) if on_mainland.any() else [0]
        places = np.column_stack([nodes.lat[known], tiles.unwrapped(nodes.lon[known])])
        aims = np.quantile(places, [0.2, 0.8], axis=0)
        ends = (known[((places - aim) ** 2).sum(axis=1).argmin()] for aim in aims)
        return [{"lat": nodes.lat.item(end), "lon": nodes.lon.item(end)} for end in ends]


class Conditions(NamedTuple):
    """The roads as one vehicle finds them."""

    network: Network
    traffic: Traffic
    head: bytes | None  # of the traffic, in Redis

    def levels(self, pairs: Array, instant_s: float) -> Array:
        return levels(self.network, self.traffic.overlay_at(instant_s), pairs, instant_s)

    def stretch(self, arc: int, instant_s: float) -> dict[str, Any]:
        """Describe an arc's road in one direction, from the junction before it to the next."""
        network, graph, reach = self.network, self.network.graph, MAX_POINTS // 2 - 1
        overlay = self.traffic.overlay_at(instant_s)
        first, end = graph.first_arc[graph.arc_link[arc] :][:2].tolist()
        arcs = np.arange(max(first, arc - reach), min(end, arc + reach))
        nodes = np.append(graph.arc_tail[arcs[0]], graph.arc_head[arcs])
        length_m = graph.arc_length_m[arcs].sum().item()
        free_flow_kmh, typical_kmh, live_kmh = (
            3.6 * length_m / max(each.sum().item(), 1e-3)
            for each in times(network, overlay, arcs, instant_s)
        )
        return {
            "name": network.road_of(arc)[0],
            "nodes": list(map(str, network.nodes.id[nodes].tolist())),  # JavaScript rounds numbers
            "coordinates": [network.position(node)[::-1] for node in nodes.tolist()],
            "picked": int(arc - arcs[0]),  # where the arc begins among those
            "length_m": length_m,
            "is_barred": not network.is_open(arcs).all(),
            "free_flow_kmh": free_flow_kmh,
            "typical_kmh": typical_kmh,
            "live_kmh": live_kmh,
        }


class Stage:
    """Catches up when it is asked, so a map that nobody looks at costs nothing."""

    def __init__(self, store: Store, bus: Bus) -> None:
        self._latest, self._bus, self._replica = LatestNetwork(store), bus, TrafficReplica(bus)
        self._store = store
        self._scene_lock, self._traffic_lock = threading.Lock(), threading.Lock()
        self._scene: Scene | None = None

    def scene(self) -> Scene:
        with self._scene_lock:
            network, vehicles = self._latest.get()[1], self._latest.vehicles
            scene = self._scene
            if scene is None or network is not scene.network or vehicles != scene.vehicles:
                scene = self._scene = Scene(self._store, vehicles, network, self._latest.learned)
            return scene

    def conditions(self, scene: Scene, vehicle: str | None = None) -> Conditions:
        head, vehicle = (
            self._bus.redis.get(self._bus.keys.traffic_head),
            vehicle or scene.info.vehicle,
        )
        with self._traffic_lock:
            self._replica.catch_up(head)
            known = scene.conditions.get(vehicle)
            if known is None or known.head != self._replica.head:
                network = known.network if known else scene.network_of(vehicle)
                earlier = known.traffic if known else None
                traffic = Traffic(network, self._replica.in_force.values(), earlier=earlier)
                known = scene.conditions[vehicle] = Conditions(network, traffic, self._replica.head)
            return known
