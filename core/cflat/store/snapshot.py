"""One version of a store, ready to be searched.

The map and each vehicle's metric and indexes are checked and unpacked once per host and mapped, so
all its processes share them. Patches are small and short-lived, and each process holds its own.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import repeat
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from cflat.graph.clock import zone_named
from cflat.graph.period import DAY_S
from cflat.graph.turn_graph import TurnGraph
from cflat.metric.network import Network
from cflat.oracle.summaries.layout import LAYOUT_FORMAT, Summaries, view_summaries
from cflat.oracle.summaries.patches import Patches, join_patches, patch_of
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.cache import cache_folder
from cflat.runtime.jit import Array
from cflat.search.hierarchy.layout import LAYOUT as HIERARCHY_LAYOUT
from cflat.search.hierarchy.layout import Hierarchies, no_hierarchies
from cflat.search.roadway import LAYOUT, Roadway, lay_out
from cflat.store import unpacked
from cflat.store.checks.manifest import CHECKS, check_manifest
from cflat.store.errors import DamagedError, UnknownVehicleError
from cflat.store.manifest import Blob, Manifest, NetworkInfo, Pointer, VehicleInfo, are_same
from cflat.store.parts import (
    read_hierarchies,
    read_map,
    read_metric,
    read_patches,
    read_places,
    read_shard,
)
from cflat.store.store import Store
from cflat.store.unpacked import Item, Parts

if TYPE_CHECKING:
    from cflat.names.gazetteer import Gazetteer

CACHE = "stores"

_item_of = WeakKeyDictionary[Network, Callable[[str, str], Item]]()  # those from a store


@dataclass(frozen=True)
class Snapshot:
    """For one vehicle. A store opens as its default's, which leads to the others'."""

    pointer: Pointer
    manifest: Manifest
    vehicle: VehicleInfo
    network: Network
    roadway: Roadway
    summaries: Summaries
    hierarchies: Hierarchies
    patches: Patches
    open_gazetteer: Callable[[], "Gazetteer"]  # the same for all vehicles
    patch_files: Mapping[int, Blob] = field(default_factory=dict)  # by landmark, of those loaded
    others: tuple["Snapshot", ...] = ()

    @property
    def per_vehicle(self) -> tuple["Snapshot", ...]:
        return self, *self.others

    @property
    def gazetteer(self) -> "Gazetteer":
        return self.open_gazetteer()

    @cached_property
    def network_info(self) -> NetworkInfo:
        return self.manifest.network_of(self.vehicle)

    @property
    def landmarks(self) -> range:
        """The numbers that the manifest has for this vehicle's."""
        return self.manifest.landmarks_of(self.vehicle)

    def for_vehicle(self, name: str) -> "Snapshot":
        for each in self.per_vehicle:
            if each.vehicle.name == name:
                return each
        raise UnknownVehicleError.among(name, self.manifest.names)


def load(store: Store, earlier: Snapshot | None = None, *, patches: bool = True) -> Snapshot:
    """Open the current version, reusing whatever an earlier one has in common with it."""
    pointer = store.pointer()
    if earlier and earlier.pointer == pointer:
        return earlier
    try:
        return load_version(store, pointer, store.manifest(pointer), earlier, patches=patches)
    except DamagedError:
        if not store.has_outlived(pointer):
            raise
    return load(store, earlier, patches=patches)  # what took long is in the cache by now


def load_version(
    store: Store, pointer: Pointer, manifest: Manifest, earlier: Snapshot | None, *, patches: bool
) -> Snapshot:
    def load_vehicle(vehicle: VehicleInfo, network: Network, earlier: Snapshot | None) -> Snapshot:
        info = manifest.network_of(vehicle)
        roadway = earlier.roadway if earlier else _load_roadway(store, info, network)
        if earlier and earlier.manifest.base == manifest.base:
            summaries, hierarchies = earlier.summaries, earlier.hierarchies
        else:
            earlier, hierarchies = None, _load_hierarchies(store, manifest, vehicle, network)
            buffer = _summary_buffer(store, manifest, vehicle, network.turns)
            shared = vehicle.summaries and vehicle.summaries.day_like
            day_like = shared or range(vehicle.period_s // DAY_S)
            summaries = view_summaries(buffer, vehicle.landmarks, network.vertex_count, day_like)
        landmarks = manifest.landmarks_of(vehicle)
        files = {
            landmark: file.blob
            for file in (manifest.temporal.patches if patches else ())
            for landmark in file.signatures
            if landmark in landmarks
        }
        joined = _load_patches(store, files, landmarks, network.turns, earlier)
        indexes = summaries, hierarchies, joined, gazetteer, files
        return Snapshot(pointer, manifest, vehicle, network, roadway, *indexes)

    check_manifest(manifest)
    if earlier and are_same(earlier.manifest.networks, manifest.networks):
        networks = [each.network for each in earlier.per_vehicle]
        gazetteer = earlier.open_gazetteer
        default, *others = map(load_vehicle, manifest.vehicles, networks, earlier.per_vehicle)
    else:
        networks = load_networks(store, manifest.networks)
        gazetteer = _gazetteer_opener(networks[0], map_places(store, manifest.network, networks[0]))
        default, *others = map(load_vehicle, manifest.vehicles, networks, repeat(None))
    return replace(default, others=tuple(others))


def without_indexes(manifest: Manifest, network: Network) -> Snapshot:
    """Put a network that need not be stored in the place of the default vehicle's."""
    bare = Manifest.of([manifest.network], learned=manifest.learned)
    summaries = view_summaries(np.frombuffer(b"", np.uint8), (), network.vertex_count)
    indexes = lay_out(network.metric), summaries, no_hierarchies(), join_patches({}, 0)
    pointer, gazetteer = Pointer(version=0, sha256=""), _gazetteer_opener(network, None)
    return Snapshot(pointer, bare, bare.vehicles[0], network, *indexes, gazetteer)


def load_network(store: Store, info: NetworkInfo) -> Network:
    return load_networks(store, [info])[0]


def load_networks(store: Store, infos: Sequence[NetworkInfo]) -> list[Network]:
    """Take vehicles on one map, which they then share."""
    shared = view_arrays(_cached(_map_item(store, infos[0]), lambda: [read_map(store, infos[0])]))

    def load_one(info: NetworkInfo) -> Network:
        own = {}
        if blob := info.metric:
            item = _item(store, info, "metric")
            own = view_arrays(_cached(item, lambda: [read_metric(store, info, blob, shared)]))
        zones = map(zone_named, info.timezones)
        network = Network.from_arrays(own | shared, info.period_s, *zones)
        _item_of[network] = partial(_item, store, info)
        return network

    return list(map(load_one, infos))


def derived(
    network: Network, part: str, layout: int, make: Callable[[Network], Mapping[str, Array]]
) -> Mapping[str, Array]:
    """Return arrays that follow from a network alone. A stored one's are made once per host."""
    if not (item := _item_of.get(network)):
        return make(network)
    packed = _cached(item(part, f"in layout {layout}"), lambda: [pack_arrays(make(network))])
    return view_arrays(packed)


def is_unpacked(store: Store, manifest: Manifest) -> bool:
    """Tell whether the host's cache holds the part that is unpacked last."""
    vehicle = manifest.vehicles[-1]
    last = (
        _summary_item(store, manifest, vehicle)
        if vehicle.shards
        else _roadway_item(store, manifest.network_of(vehicle))
    )
    folder = cache_folder(CACHE)
    return folder is not None and unpacked.is_ready(folder, last)


def summary_bytes(store: Store, manifest: Manifest) -> int:
    """Return what a worker maps. For an older format, that is known only once it is unpacked."""
    if manifest.format >= LAYOUT_FORMAT:
        return manifest.mapped_bytes
    check_manifest(manifest)
    turns = load_network(store, manifest.network).turns
    return len(_summary_buffer(store, manifest, manifest.vehicles[0], turns))


def map_places(store: Store, info: NetworkInfo, network: Network) -> Array | None:
    """They are mapped at once, since `gc` may delete their blob before anyone searches."""
    if not (blob := info.places):
        return None
    item = Item(
        f"places {blob.sha256} on {info.blob.sha256} after checks {CHECKS}",
        f"places of {store.location!r}",
    )
    return _cached(item, lambda: [read_places(store, blob, network.arc_count)])


def _gazetteer_opener(network: Network, places: Array | None) -> Callable[[], "Gazetteer"]:
    """Without stored places, as in an older format, one is made of the roads' names when needed."""

    @cache
    def open_gazetteer() -> "Gazetteer":
        from cflat.names.gazetteer import Gazetteer  # only now, so that a first route comes sooner
        from cflat.names.layout import Tables

        if places is None:
            return Gazetteer.of(network.road_map)
        return Gazetteer(network.road_map, Tables.of(view_arrays(places)))

    return open_gazetteer


def _load_roadway(store: Store, info: NetworkInfo, network: Network) -> Roadway:
    def packed() -> Iterator[bytes]:
        _, *arrays = lay_out(network.metric)
        yield pack_arrays(dict(zip(Roadway._fields[1:], arrays, strict=True)))

    return Roadway(network.metric, **view_arrays(_cached(_roadway_item(store, info), packed)))


def _load_hierarchies(
    store: Store, manifest: Manifest, vehicle: VehicleInfo, network: Network
) -> Hierarchies:
    if not (blob := vehicle.hierarchies):
        return no_hierarchies()

    def packed() -> Iterator[bytes]:
        if content := read_hierarchies(store, blob, network.turns):
            yield content
        else:
            from cflat.search.hierarchy.typical import build_hierarchies

            yield pack_arrays((build_hierarchies(network.metric) or no_hierarchies())._asdict())

    which = f"{blob.sha256} in layout {HIERARCHY_LAYOUT}"
    item = _item(store, manifest.network_of(vehicle), "hierarchies", which)
    return Hierarchies(**view_arrays(_cached(item, packed)))


def _load_patches(
    store: Store,
    files: Mapping[int, Blob],
    landmarks: range,
    turns: TurnGraph,
    earlier: Snapshot | None,
) -> Patches:
    """Read only the files with patches that the earlier version doesn't hold."""
    if earlier and earlier.patch_files == files:
        return earlier.patches
    patches: dict[int, Array] = {}
    unread: dict[Blob, list[int]] = defaultdict(list)
    for landmark, blob in files.items():
        if earlier and earlier.patch_files.get(landmark) == blob:
            patches[landmark] = patch_of(earlier.patches, landmark - landmarks.start)
        else:
            unread[blob].append(landmark)
    for blob, wanted in unread.items():
        patches |= read_patches(store, blob, wanted, turns)
    own = {landmark - landmarks.start: patch for landmark, patch in patches.items()}
    return join_patches(own, len(landmarks))


def _summary_buffer(
    store: Store, manifest: Manifest, vehicle: VehicleInfo, turns: TurnGraph
) -> Array:
    def parts() -> Iterator[bytes]:
        roots = iter(vehicle.landmarks)
        for shard in vehicle.shards:
            yield from read_shard(store, manifest, shard, turns, roots)

    if not vehicle.shards:
        return np.frombuffer(b"", np.uint8)
    return _cached(_summary_item(store, manifest, vehicle), parts)


def _summary_item(store: Store, manifest: Manifest, vehicle: VehicleInfo) -> Item:
    digest = hashlib.sha256(vehicle.model_dump_json(include={"summaries"}).encode()).hexdigest()
    layouts = f"from format {manifest.format} to {LAYOUT_FORMAT}"
    return _item(store, manifest.network_of(vehicle), "summaries", f"{digest} {layouts}")


def _map_item(store: Store, info: NetworkInfo) -> Item:
    if not info.metric:
        return _item(store, info, "network")
    key = f"map {info.blob.sha256} {info.has_coordinates} after checks {CHECKS}"
    return Item(key, f"map of {store.location!r}")


def _roadway_item(store: Store, info: NetworkInfo) -> Item:
    return _item(store, info, "roadway", f"in layout {LAYOUT}")


def _item(store: Store, info: NetworkInfo, part: str, which: str = "") -> Item:
    network = info.model_dump_json(exclude={"source", "vehicle"})
    key = f"{part} {which} of {network} after checks {CHECKS}"
    return Item(key, f"{part} for {info.vehicle} of {store.location!r}")  # a path need not be text


def _cached(item: Item, make_parts: Parts) -> Array:
    return unpacked.mapped(cache_folder(CACHE), item, make_parts)
