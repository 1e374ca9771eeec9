"""Generated feeds of a vendor's kind: a speed for every main road, alike among neighbours."""

from collections.abc import Iterator, Sequence

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import per_link
from cflat.graph.clock import now_s
from cflat.metric.functions import typical_s
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat_schemas import LiveSpeeds
from cflat_schemas.disruptions import MAX_KMH
from cflat_services.feeds.formats.osrm import ROWS_PER_MESSAGE

SOURCE = "bench"
MAIN_SHARE = 0.27  # of the arcs, the quickest
WAVES, WAVELENGTHS_DEG = 24, (0.01, 0.15)
# Standard deviations of a speed's logarithm: by district and by road, and from one feed to the next
DISTRICTS, ROADS, DRIFT = 0.3, 0.1, 0.05

Speeds = Sequence[tuple[int, int, float]]


def feeds(network: Network, seed: int, given: Speeds = ()) -> Iterator[LiveSpeeds]:
    """Yield each feed as one message."""
    return map(_message, feed_rows(network, seed, given))


def messages_of(rows: Array | Speeds) -> Iterator[LiveSpeeds]:
    """Cut a feed up as `cflat feed` does."""
    firsts = range(0, len(rows), ROWS_PER_MESSAGE)
    return (_message(rows[first : first + ROWS_PER_MESSAGE]) for first in firsts)


def feed_rows(network: Network, seed: int, given: Speeds = ()) -> Iterator[Array]:
    """Yield the given speeds, or else generated ones, and then ever new variations of those."""
    if not network.has_coordinates:
        raise InputError("a feed needs coordinates; import the network with --nodes")
    random, graph = np.random.default_rng(seed), network.graph
    if given:
        tails, heads, speeds_kmh = zip(*given, strict=True)
        rows, arcs = network.arcs_of(tails, heads)
        first_kmh = np.array(speeds_kmh)[rows]
    else:
        arcs = _main_arcs(network)
        first_kmh = _typical_kmh(network, arcs) * _factors(network, arcs, random, DISTRICTS, ROADS)
    ids, kmh = network.nodes.id, first_kmh
    while True:
        rows = np.empty(len(arcs), [("tail", ids.dtype), ("head", ids.dtype), ("kmh", float)])
        rows["tail"], rows["head"] = ids[graph.arc_tail[arcs]], ids[graph.arc_head[arcs]]
        rows["kmh"] = kmh.clip(0, MAX_KMH).round(1)
        yield rows
        kmh = first_kmh * _factors(network, arcs, random, DRIFT, DRIFT)


def _message(rows: Array | Speeds) -> LiveSpeeds:
    speeds = rows.tolist() if isinstance(rows, np.ndarray) else list(rows)
    return LiveSpeeds.model_construct(source=SOURCE, speeds=speeds)


def _main_arcs(network: Network) -> Array:
    """Whole links, in the order of their nodes' ids, as a file has them."""
    graph, arcs = network.graph, np.arange(network.arc_count)
    link_s = np.maximum(per_link(graph, network.best_s(arcs)), 0.01)
    speeds = (per_link(graph, graph.arc_length_m) / link_s)[graph.arc_link]
    arcs = arcs[(speeds >= np.quantile(speeds, 1 - MAIN_SHARE)) & (graph.arc_length_m > 1)]
    return arcs[np.argsort(network.nodes.id[graph.arc_tail[arcs]], kind="stable")]


def _typical_kmh(network: Network, arcs: Array) -> Array:
    clock_s = network.clocks(np.array([now_s()])).clock_s.item()
    functions, worst_s = network.functions, np.maximum(network.functions.arc_worst_s[arcs], 1e-9)
    _, firsts, function = np.unique(functions.arc_function[arcs], True, True)
    ratios = [typical_s(functions, arc, clock_s) for arc in arcs[firsts].tolist()] / worst_s[firsts]
    times_s = worst_s * ratios[function]
    return np.maximum(3.6 * network.graph.arc_length_m[arcs] / np.maximum(times_s, 0.01), 1)


def _factors(
    network: Network, arcs: Array, random: np.random.Generator, districts: float, roads: float
) -> Array:
    """A sum of plane waves makes the districts."""
    nodes, field = network.graph.arc_tail[arcs], np.zeros(len(arcs))
    lat, lon = network.nodes.lat[nodes], network.nodes.lon[nodes]
    for wavelength in np.geomspace(*WAVELENGTHS_DEG, WAVES):
        heading, phase = random.uniform(0, 2 * np.pi, 2)
        along = (lat * np.cos(heading) + lon * np.sin(heading)) / wavelength % 1
        field += np.sin((2 * np.pi * along + phase).astype(np.float32))
    own = random.normal(size=len(network.turns.link_edge))[network.graph.arc_link[arcs]]
    return np.exp(districts * field * np.sqrt(2 / WAVES) + roads * own)
