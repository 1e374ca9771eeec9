"""A network's files: the map, with the graph, the nodes, the ways and the index; and a metric."""

from collections.abc import Mapping

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.spatial import FAN
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array
from cflat.store.checks.graph import REMEDY, check_graph
from cflat.store.checks.manifest import check_network_info
from cflat.store.checks.metric import check_metric
from cflat.store.checks.timed_rules import check_timed_rules
from cflat.store.checks.zones import check_zones
from cflat.store.manifest import NetworkInfo


def check_network(arrays: Mapping[str, Array], info: NetworkInfo) -> None:
    """Take those of the map and of the metric together."""
    rules = Rules("network", arrays, REMEDY)
    _check_map(rules, info)
    check_metric(rules, info.vertices, info.edges, info.period_s)
    check_timed_rules(rules)
    check_zones(rules, info)
    rules.nothing_else()


def check_map(arrays: Mapping[str, Array], info: NetworkInfo) -> None:
    _check_map(rules := Rules("map", arrays, REMEDY), info)
    rules.nothing_else()


def check_metric_on(
    checked_map: Mapping[str, Array], arrays: Mapping[str, Array], info: NetworkInfo
) -> None:
    check_network_info(info)
    rules = Rules("metric", {**arrays, **checked_map}, REMEDY)
    for name, array in checked_map.items():
        rules.typed(name, array.dtype, *array.shape)
    check_metric(rules, info.vertices, info.edges, info.period_s)
    check_timed_rules(rules)
    check_zones(rules, info)
    rules.nothing_else()


def check_texts(rules: Rules, bundle: str) -> int:
    """Check a bundle's `first_byte` and `utf_8`, and return how many texts it has."""
    utf_8, first_byte = rules.typed(f"{bundle}.utf_8", np.uint8, ANY), f"{bundle}.first_byte"
    texts = len(rules.offsets(first_byte, np.int64, ANY, len(utf_8)))
    try:
        str(utf_8.data, "utf-8")
    except UnicodeDecodeError as error:
        rules.hold(f"{bundle}.utf_8[{error.start}]", False, "is not UTF-8")
    is_inside = np.append(utf_8, np.uint8(0))[rules[first_byte]] >> 6 == 0b10
    rules.hold(first_byte, ~is_inside, "lies inside a character")
    return texts


def _check_map(rules: Rules, info: NetworkInfo) -> None:
    check_network_info(info)
    is_unsigned = "nodes.id" in rules and rules["nodes.id"].dtype == np.uint64
    ids = rules.typed("nodes.id", np.uint64 if is_unsigned else np.int64, ANY)
    check_graph(rules, len(ids))
    _check_nodes(rules, ids, info)
    if "ways.id" in rules:
        _check_ways(rules)
    if info.has_coordinates:
        _check_index(rules)


def _check_nodes(rules: Rules, ids: Array, info: NetworkInfo) -> None:
    count = len(ids)
    by_id = rules.between("nodes.by_id", np.int64, 0, count - 1, count)
    rules.hold("nodes.by_id", ids[by_id[:-1]] < ids[by_id[1:]], "is out of order")
    for name, most in (("nodes.lat", 90), ("nodes.lon", 180)):
        rules.between(name, np.float64, -most, most, count if info.has_coordinates else 0)


def _check_ways(rules: Rules) -> None:
    count = len(rules.typed("ways.id", np.int64, ANY))
    rules.hold("ways.id", count > 0, "is empty")
    rules.typed("ways.layer", np.int8, count)
    rules.typed("ways.traits", np.uint8, count)
    texts = check_texts(rules, "ways")
    for name in ("ways.road_class", "ways.name", "ways.ref"):
        rules.between(name, np.int32, 0, texts - 1, count)
    signs = rules.typed("ways.signs", np.int32, ANY, 4)
    ends = [2 * count, texts, texts, texts]
    rules.hold("ways.signs", (signs >= 0) & (signs < ends), "names no way or no text")
    rules.hold("ways.signs", np.diff(signs[:, 0]) > 0, "is out of order")
    if "arc_ways.way" in rules:
        arcs = len(rules["graph.arc_head"])
        rules.between("arc_ways.way", np.int32, 0, count - 1, arcs)
        rules.flags("arc_ways.is_forward", arcs)


def _check_index(rules: Rules) -> None:
    link, ids = rules["graph.arc_link"], rules["nodes.id"]
    arcs = rules.between("index.arcs", np.int32, NO_ARC, len(link) - 1, ANY, 2)
    rules.hold("index.arcs", len(arcs) > 0, "is empty")
    is_missing = arcs == NO_ARC
    rules.hold("index.arcs", ~is_missing[:, 0], "has no arc")
    tail, head = ids[rules["graph.arc_tail"][arcs]], ids[rules["graph.arc_head"][arcs]]
    is_pair = is_missing[:, 1] | (tail == head[:, ::-1]).all(axis=1)
    rules.hold("index.arcs", is_pair, "is not an arc and the one back")

    sizes = [-(-len(arcs) // FAN)]
    while sizes[-1] > 1:
        sizes.append(-(-sizes[-1] // FAN))
    first = rules.typed("index.first_box", np.int64, len(sizes) + 1)
    rules.hold("index.first_box", first == np.cumsum([0, *sizes]), "does not fit the segments")
    rules.between("index.boxes", np.float64, -180, 180, sum(sizes), 4)
