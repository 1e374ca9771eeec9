"""What the map shows: the store's current network, under the traffic in force."""

import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cflat.metric.in_force import Traffic
from cflat.metric.network import Network
from cflat.metric.overlay import Overlay
from cflat.runtime.jit import Array
from cflat.store.manifest import Learned, NetworkInfo
from cflat.store.store import Store
from cflat_schemas.places import MAX_POINTS
from cflat_services.gateway.map.congestion import times
from cflat_services.gateway.map.tiles import Tiles
from cflat_services.gateway.roads import LatestNetwork
from cflat_services.replica.live import TrafficReplica
from cflat_services.transport.bus import Bus


class Scene:
    """One network. It never changes."""

    def __init__(
        self, store: Store, info: NetworkInfo, network: Network, learned: Learned | None
    ) -> None:
        self._store, self.info, self.network, self.learned = store, info, network, learned
        self.key = "".join(blob.sha256[:8] for blob in info.blobs)
        self.tiles = Tiles(network) if network.has_coordinates else None
        self.first_stops = self._first_stops(self.tiles) if self.tiles else []

    @cached_property
    def has_data(self) -> Array:
        """Mark the arcs that traces have driven, and have one more place for NO_ARC."""
        from cflat.building.learned import DRIVEN_PASSES, read_learned
        from cflat.traces.learning.prior import Prior

        prior = Prior(self.network)
        passes = read_learned(self._store, self.learned, prior)[0].link_passes(prior.link_count)
        return np.append(passes[self.network.graph.arc_link] >= DRIVEN_PASSES, False)

    def stretch(self, overlay: Overlay, arc: int, instant_s: float) -> dict[str, Any]:
        """Describe an arc's road in one direction, from the junction before it to the next."""
        network, graph, reach = self.network, self.network.graph, MAX_POINTS // 2 - 1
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
            "free_flow_kmh": free_flow_kmh,
            "typical_kmh": typical_kmh,
            "live_kmh": live_kmh,
        }

    def _first_stops(self, tiles: Tiles) -> list[dict[str, float]]:
        """Return a trip across town, for the page to open with."""
        nodes, on_mainland = self.network.nodes, self.network.on_mainland
        known = np.flatnonzero(on_mainland) if on_mainland.any() else [0]
        places = np.column_stack([nodes.lat[known], tiles.unwrapped(nodes.lon[known])])
        aims = np.quantile(places, [0.2, 0.8], axis=0)
        ends = (known[((places - aim) ** 2).sum(axis=1).argmin()] for aim in aims)
        return [{"lat": nodes.lat.item(end), "lon": nodes.lon.item(end)} for end in ends]


class _Laid(NamedTuple):
    scene: Scene
    head: bytes | None
    traffic: Traffic


class Stage:
    """Catches up when it is asked, so a map that nobody looks at costs nothing."""

    def __init__(self, store: Store, bus: Bus) -> None:
        self._latest, self._bus, self._replica = LatestNetwork(store), bus, TrafficReplica(bus)
        self._store = store
        self._scene_lock, self._traffic_lock = threading.Lock(), threading.Lock()
        self._scene: Scene | None = None
        self._laid: _Laid | None = None

    def scene(self) -> Scene:
        with self._scene_lock:
            info, network = self._latest.get()
            if self._scene is None or network is not self._scene.network:
                self._scene = Scene(self._store, info, network, self._latest.learned)
            return self._scene

    def overlay(self, scene: Scene, at_s: float) -> Overlay:
        return self.traffic(scene).overlay_at(at_s)

    def traffic(self, scene: Scene) -> Traffic:
        head = self._bus.redis.get(self._bus.keys.traffic_head)
        with self._traffic_lock:
            self._replica.catch_up(head)
            laid = self._laid if self._laid and self._laid.scene is scene else None
            if laid is None or laid.head != self._replica.head:
                in_force, earlier = self._replica.in_force.values(), laid.traffic if laid else None
                traffic = Traffic(scene.network, in_force, earlier=earlier)
                laid = self._laid = _Laid(scene, self._replica.head, traffic)
            return laid.traffic
