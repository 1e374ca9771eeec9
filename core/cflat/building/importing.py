"""Put a road network into a store."""

from cflat.network.prepare import prepare
from cflat.network.roads import Roads
from cflat.store.arrays import pack_arrays
from cflat.store.checks.network import check_network
from cflat.store.manifest import Manifest, NetworkInfo
from cflat.store.store import Store


def import_roads(store: Store, roads: Roads, source: str, timezone: str = "UTC") -> NetworkInfo:
    """Publish the network, which then answers trips exactly until it is built.

    A store that already has summaries keeps serving them, and the network waits for its build.
    """
    network = prepare(roads, timezone)
    arrays = network.to_arrays()
    info = NetworkInfo(
        blob=store.put(pack_arrays(arrays)),
        source=source,
        nodes=len(roads.node_id),
        arcs=len(roads.tail),
        junctions=network.junction_count,
        links=len(network.graph.link_head),
        has_coordinates=network.has_coordinates,
        period_s=roads.period_s,
        timezone=timezone,
        speeds=roads.speeds,
    )
    check_network(arrays, info)  # as every process will that loads it

    def revise(current: Manifest | None) -> Manifest | None:
        is_new = current is None or not current.network.is_same(info)
        is_built = current is not None and current.summaries is not None
        store.stage(Manifest(network=info) if is_new and is_built else None)
        return Manifest(network=info) if is_new and not is_built else None

    store.publish(revise)
    return info
