"""Put a road network into a store."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from cflat.building.estimate import Estimate
from cflat.building.inputs import StoredFile, name_of
from cflat.building.journal import update_journal
from cflat.building.learned import carry_over
from cflat.building.places import known_places, put_places, put_water, with_names
from cflat.building.settings import Options, Sources, keep, options_in, values_of
from cflat.errors import InputError, StoreError
from cflat.graph.clock import now_s, zone_named
from cflat.graph.roads import Roads
from cflat.graph.zones import Zones
from cflat.importers.osm.zone import NodeZones, reaches_into, zone_at, zones_of_nodes
from cflat.metric.network import Network
from cflat.metric.prepare import each_network
from cflat.runtime.arrays import pack_arrays
from cflat.runtime.machine import trim_heap
from cflat.runtime.steps import Begin, Step, unwatched
from cflat.store.checks.network import check_map, check_metric_on
from cflat.store.errors import DamagedError
from cflat.store.history import read_versions
from cflat.store.manifest import CAR, ImportSettings, Learned, Manifest, NetworkInfo, are_same
from cflat.store.migrations.settings import recover
from cflat.store.snapshot import load_network
from cflat.store.store import Store

Tell = Callable[[str], None]
Watch = Callable[[Estimate], Begin]  # is told what lies ahead, and then each step


def import_network(
    store: Store, sources: Sources, tell: Tell = lambda _: None, watch: Watch = lambda _: unwatched
) -> NetworkInfo:
    """Import a file. A setting that is not named stays as the store's latest import had it."""
    latest = latest_import(store)
    earlier = latest and (latest.settings or _unrecorded_settings(store, latest, sources))
    kept = options_in(store, earlier) if earlier else Options()
    vehicles, begin = _read(sources, kept, tell, watch)
    options = kept | sources.named
    zones = _zones(next(iter(vehicles.values())), options.get("timezone"), latest, tell)
    same_map = _of_same_map(latest, sources)
    infos = _put(store, vehicles, name_of(sources.file.path), zones, begin, same_map)
    infos, learned = _with_learned_speeds(store, infos, latest, tell)
    settings = keep(store, sources.file, options)

    now = latest_import(store)
    if (now and now.settings) not in (latest and latest.settings, settings):
        raise StoreError("another import changed the store's settings meanwhile; import again")
    if (now and now.learned) not in (latest and latest.learned, learned):
        raise StoreError("`cflat learn` changed the store meanwhile; import again")
    publish_networks(store, infos, settings, learned)
    update_journal(store, lambda journal: {"sources": journal.sources | {settings.source_sha256}})
    if latest and not latest.settings:
        replaced = {latest.network.source: latest.network.blob.sha256}
        update_journal(store, lambda journal: {"unrecorded": journal.unrecorded | replaced})
    if latest and not are_same(latest.networks, infos):
        if latest.version == 0 and not store.staged():
            tell(f"note: {latest.network.source} no longer waits for `cflat build`")
        if not (latest.settings or settings.is_map or "speeds" in sources.named):
            tell("note: the store had no record of --speeds; if it had any, import with them again")
    return infos[0]


def import_roads(
    store: Store,
    roads: Roads | Mapping[str, Roads],
    source: str,
    timezone: str | None = None,
    begin: Begin = unwatched,
) -> NetworkInfo:
    """Import roads that come from no file, or each vehicle's. With no zone, the store's holds."""
    latest = latest_import(store)
    if timezone is None:
        timezone = latest.network.timezone if latest else "UTC"
    vehicles = {CAR: roads} if isinstance(roads, Roads) else dict(roads)
    del roads  # so that they can be freed, unless the caller holds them
    infos = _put(store, vehicles, source, NodeZones([timezone]), partial(_begin, begin))
    infos, learned = _with_learned_speeds(store, infos, latest, lambda _: None)
    publish_networks(store, infos, None, learned)
    return infos[0]


def latest_import(store: Store) -> Manifest | None:
    """Return the staged network's manifest, or else the current one."""
    with suppress(DamagedError):  # whose remedy is an import
        if staged := store.staged():
            return staged
    if store.exists():
        return store.current()
    whole = [each for each in read_versions(store) if each.base]  # if only the pointer is lost
    return store.version(whole[-1].number) if whole else None


def _of_same_map(latest: Manifest | None, sources: Sources) -> NetworkInfo | None:
    """Return the default vehicle's network as it was last imported, if that was from this map."""
    settings = latest.settings if latest else None
    if latest and settings and settings.is_map and settings.source_sha256 == sources.file.sha256:
        return latest.learned.priors[0] if latest.learned else latest.network
    return None


def _unrecorded_settings(store: Store, latest: Manifest, sources: Sources) -> ImportSettings | None:
    network = None
    with suppress(DamagedError):  # which this import may be meant to mend
        network = load_network(store, latest.network)
    if network and network.ways and not network.ways.is_openstreetmap:  # a generated city has none
        return next((each.settings for each in read_versions(store)[::-1] if each.settings), None)
    return recover(latest.network, network, sources.file.is_map, sources.named)


def _read(
    sources: Sources, kept: Options, tell: Tell, watch: Watch
) -> tuple[dict[str, Roads], Begin]:
    used = values_of(sources.in_use(kept))
    unnamed = {key: values for key, values in used.items() if values and key not in sources.named}
    try:
        estimate = sources.estimate(kept)
        begin = partial(_begin, watch(estimate))
        vehicles = sources.read(kept, begin, estimate.check_speeds)
    except InputError as error:
        for key, values in unnamed.items():
            if any(isinstance(each, StoredFile) and str(each) in str(error) for each in values):
                raise InputError(f"{error}. To use another, or none, give --{key}") from None
        raise
    for key, values in unnamed.items():
        tell(f"keeping --{key} as it was: {', '.join(map(str, values))}")
    for note in dict.fromkeys(note for roads in vehicles.values() for note in roads.notes):
        about = [name for name, roads in vehicles.items() if note in roads.notes]
        tell(note if len(about) == len(vehicles) else f"{', '.join(about)}: {note}")
    return vehicles, begin


def _begin(watching: Begin, step: Step) -> None:
    trim_heap()  # the gaps that a step leaves are too small for the next one's arrays
    watching(step)


def _zones(roads: Roads, named: str | None, latest: Manifest | None, tell: Tell) -> NodeZones:
    """A main zone that nobody named stays too, unless a map lies wholly elsewhere."""
    usual = latest.network.timezone if latest else "UTC"
    if named or not roads.ways or roads.lat is None or roads.lon is None:
        return NodeZones([named or usual])
    zone = usual if latest and reaches_into(usual, roads.lat, roads.lon) else zone_at(roads)
    zones = zones_of_nodes(roads, zone)
    others = f", and in {', '.join(zones.names[1:])}" if zones.names[1:] else ""
    tell(f"the map lies in the time zone {zone}{others}")
    if not Zones.foreseen([*map(zone_named, (zone, *zones.stray))], now_s()).keep_one_time:
        tell(f"note: its few roads in {', '.join(zones.stray)} follow the clock of {zone}")
    return zones


def _in_zones(network: Network, zones: NodeZones) -> Network:
    if zones.node_zone is None:
        return network
    node_zone = np.empty_like(zones.node_zone)
    node_zone[network.nodes.by_id] = zones.node_zone
    return network.in_zones(Zones.foreseen([*map(zone_named, zones.names)], now_s()), node_zone)


def _put(
    store: Store,
    vehicles: dict[str, Roads],
    source: str,
    zones: NodeZones,
    begin: Begin,
    earlier: NetworkInfo | None = None,
) -> list[NetworkInfo]:
    """Empty `vehicles`. Each network is stored and freed before the next is made."""
    speeds, infos = {name: roads.speeds for name, roads in vehicles.items()}, list[NetworkInfo]()
    features = next(iter(vehicles.values())).features
    with_arc_names = next(iter(vehicles.values())) if features and features.arc_names else None
    for name, network in each_network(vehicles, zones.names[0], begin):
        begin(Step.STORE)
        network = _in_zones(network, zones)
        shared, own = network.map_arrays(), network.metric_arrays()
        info = NetworkInfo(
            blob=infos[0].blob if infos else store.put(pack_arrays(shared)),
            source=source,
            nodes=network.node_count,
            arcs=network.arc_count,
            junctions=network.junction_count,
            has_coordinates=network.has_coordinates,
            timezone=zones.names[0],
            other_timezones=tuple(zones.names[1:]),
            vehicle=name,
            metric=store.put(pack_arrays(own)),
            vertices=network.vertex_count,
            edges=network.edge_count,
            period_s=int(network.period_s),
            speeds=speeds[name],
        )
        if not infos:
            check_map(shared, info)  # as every process will that loads it
            road_map = with_names(network, with_arc_names)
        check_metric_on(shared, own, info)
        infos.append(info)
        del network, own
    begin(Step.PLACES)
    places = known_places(store, earlier, infos[0]) or put_places(store, road_map, features)
    blobs = {"places": places, "water": put_water(store, features)}
    return [info.model_copy(update=blobs) for info in infos]


def _with_learned_speeds(
    store: Store, infos: list[NetworkInfo], latest: Manifest | None, tell: Tell
) -> tuple[list[NetworkInfo], Learned | None]:
    if not (latest and latest.learned):
        return infos, None
    try:
        return carry_over(store, latest.learned, infos, tell)
    except DamagedError as error:  # which this import may be meant to mend
        tell(f"note: the learned speeds are left behind, since {error.path} {error.fault}")
        return infos, None


def publish_networks(
    store: Store,
    infos: Sequence[NetworkInfo],
    settings: ImportSettings | None,
    learned: Learned | None,
) -> None:
    """Publish the networks, which then answer trips exactly until they are built.

    A store that already has summaries keeps serving them, and the networks wait for their build.
    """
    imported = Manifest.of(infos, settings, learned)

    def revise(current: Manifest | None) -> Manifest | None:
        is_new = current is None or not are_same(current.networks, infos)
        is_built = current is not None and current.summaries is not None
        store.stage(imported if is_new and is_built else None)
        if current is None or is_new:
            return None if is_built else imported
        # Other settings give the same networks today, but may not with the next map.
        revised = current.with_vehicles(name=imported.names)
        revised = revised.model_copy(
            update={"settings": settings or current.settings, "learned": learned}
        )
        return None if revised == current else revised

    store.publish(revise)
