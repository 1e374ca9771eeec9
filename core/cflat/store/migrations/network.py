"""Reads the networks of store formats 1 to 4, in which map and metric are one.

There, a vertex is a copy of its junction, and an edge a copy of its link and of all its arcs.
Format 1 has no copies, and no spatial index. Vertices, edges and slots keep their numbers, so
summaries, hierarchies and patches stay as they are.
"""

from collections.abc import Mapping

import numpy as np

from cflat.graph.adjacency import NO_ARC, Graph, graph_of
from cflat.graph.mainland import find_mainland
from cflat.graph.spatial import build_index
from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.array_rules import invalid
from cflat.runtime.jit import Array
from cflat.store.checks.graph import REMEDY

_RENAMED = {
    "graph.first_out": "turns.first_out",
    "graph.first_in": "turns.first_in",
    "graph.in_link": "turns.in_edge",
    "graph.in_tail": "turns.in_tail",
    "graph.link_head": "turns.edge_head",
    "graph.link_slot": "turns.edge_slot",
    "graph.link_best_s": "metric.edge_best_s",
    "curves.first_point": "functions.first_point",
    "curves.first_time": "functions.first_time",
    "curves.share": "functions.ratio",
    "curves.time_s": "functions.time_s",
}
_PER_ARC = {
    "graph.arc_curve": "functions.arc_function",
    "graph.arc_worst_s": "functions.arc_worst_s",
    "arc_ways.way": "arc_ways.way",
    "arc_ways.is_forward": "arc_ways.is_forward",
}


def split(old: Mapping[str, Array]) -> dict[str, Array]:
    """Return the arrays of the map and of the metric, which still need their checks."""
    try:
        return _split(old)
    except (LookupError, ValueError, TypeError) as error:
        raise invalid("network", f"its arrays don't fit together ({error})", REMEDY) from None


def arc_numbers(old: Mapping[str, Array]) -> Array:
    """Return each old arc's present number, which for a copy is its original's."""
    link, first_arc = old["graph.arc_link"], old["graph.first_arc"]
    model = old.get("graph.link_original", np.arange(len(first_arc) - 1))[link]
    original = np.arange(len(link)) + first_arc[model] - first_arc[link]
    return (np.cumsum(model == link, dtype=np.int32) - 1)[original]


def node_numbers(old: Mapping[str, Array]) -> Array:
    """Likewise for the nodes."""
    original = np.arange(len(old["nodes.id"]))
    if (junctions := old.get("graph.junction_original")) is not None:
        original[: len(junctions)] = junctions
    return np.cumsum(original == np.arange(len(original)), dtype=np.int32) - 1


def _split(old: Mapping[str, Array]) -> dict[str, Array]:
    vertices, edges = len(old["graph.first_out"]) - 1, np.arange(len(old["graph.link_head"]))
    model = old.get("graph.link_original", edges)
    node, arc = node_numbers(old), arc_numbers(old)
    nodes = np.flatnonzero(np.diff(node, prepend=-1))
    links = np.flatnonzero(model == edges)
    arcs = np.flatnonzero((model == edges)[old["graph.arc_link"]])
    junctions = int(node[vertices - 1]) + 1

    tail, head = (node[old[name][arcs]] for name in ("graph.arc_tail", "graph.arc_head"))
    graph = graph_of(junctions, len(nodes), tail, head, old["graph.arc_length_m"][arcs])
    new = {f"graph.{name}": array for name, array in graph._asdict().items()}
    new |= {name: array for name, array in old.items() if name.startswith(("ways.", "index."))}
    new |= {name: old[before] for before, name in _RENAMED.items()}
    new |= {name: old[before][arcs] for before, name in _PER_ARC.items() if before in old}
    for name in ("nodes.id", "nodes.lat", "nodes.lon"):
        new[name] = old[name][nodes] if len(old[name]) else old[name]
    new |= {
        "nodes.by_id": np.argsort(new["nodes.id"], kind="stable"),
        "turns.first_vertex": np.append(nodes[:junctions], vertices).astype(np.int32),
        "turns.edge_link": (np.cumsum(model == edges, dtype=np.int32) - 1)[model],
        "turns.link_edge": links.astype(np.int32),
        "metric.edge_turn_s": np.zeros(len(edges), np.float32),
        "mainland.has_vertex": old["nodes.on_mainland"][:vertices],
        "stopping.arcs": np.zeros(len(arcs), np.uint8),
        "timed.turns": np.empty((0, 2), np.int32),
    }
    if "ways.id" in old:
        new["ways.signs"] = np.empty((0, 4), np.int32)
    if "index.arcs" in old:
        new["index.arcs"] = np.where(old["index.arcs"] == NO_ARC, NO_ARC, arc[old["index.arcs"]])
        new["mainland.link_part"] = new.pop("index.link_part")[links]
    else:
        new |= _located(graph, new)
    return new


def _located(graph: Graph, new: Mapping[str, Array]) -> dict[str, Array]:
    """Work out what comes with the spatial index. This runs no kernel on the unchecked arrays."""
    turns = TurnGraph(*(new[f"turns.{name}"] for name in TurnGraph._fields))
    if np.diff(turns.first_out).sum(dtype=np.uint64) != len(turns.edge_head):
        raise ValueError("first_out does not cover the links")
    found = {"mainland.link_part": find_mainland(graph, turns).link_part}
    if len(lat := new["nodes.lat"]):
        index = build_index(graph, lat, new["nodes.lon"], new["functions.arc_worst_s"])
        found |= {f"index.{name}": array for name, array in index._asdict().items()}
    return found
