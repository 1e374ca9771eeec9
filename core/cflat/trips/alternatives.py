"""Other routes that a driver might take: not much slower, mostly apart, with no needless detour."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from cflat.graph.adjacency import NO_ARC, Graph, ranges
from cflat.incidents.matching.nearby import Plane, as_pairs
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.search.tree import borrowed_tree
from cflat.search.trip import FROM_ORIGIN
from cflat.stops.snapping import Stop
from cflat.trips.drive import Drive, Planner
from cflat.trips.engine import Engine
from cflat.trips.path import TICK_S, Deadline, Path, timed
from cflat.trips.plateaus import edges_through, grow_trees

# As shares of the quickest route's duration
MOST_STRETCH = 0.25  # how much longer another may take
LEAST_PLATEAU = 0.1
# As shares of length, against each route that is already chosen
MOST_SHARED = 0.7
LEAST_APART, ENOUGH_APART_M = 0.03, 1000.0  # where furthest, or it is the same road's other lane
MOST_DETOUR = 0.5  # how much longer its own parts may take than those that they replace
CANDIDATES = 24
SAMPLES = 24  # points at which the distance between two routes is taken
NO_PATH = Path(np.empty(0, np.int32))


def alternatives_to(
    main: Drive, start: Stop, end: Stop, count: int, planner: Planner, deadline: Deadline | None
) -> list[Drive]:
    """Return up to `count`, quickest first. With a deadline, each leaves as late as it can."""
    if main.duration_s == 0:
        return []
    engine, network, chosen = planner.engine_for(main), planner.network, [main]
    for path in _candidates(engine, main, start, end, planner.max_wait_s):
        checkpoint()
        if _has_loop(network.graph, path) or any(_alike(network, path, c.path) for c in chosen):
            continue
        depart_s = main.depart_s
        if deadline:
            lead = deadline.least_lead(engine, path, round(main.duration_s / TICK_S))
            depart_s = deadline.depart_s(lead)
        duration_s, wait_s, leave_s, met = timed(engine, path, depart_s, planner.max_wait_s)
        lost_s = main.depart_s - depart_s if deadline else duration_s - main.duration_s
        if max(lost_s, duration_s - main.duration_s) > MOST_STRETCH * main.duration_s:
            continue
        own_s = np.diff(leave_s, prepend=0)[~_shared(network.graph, path, main.path)].sum()
        if lost_s > MOST_DETOUR * (own_s - lost_s):
            continue
        distance_m = float(path.lengths_m(network).sum())
        drive = Drive(main.live, path, depart_s, duration_s, distance_m, wait_s, True, met)
        chosen.append(drive._replace(way_out=main.way_out))
        if len(chosen) > count:
            break
    return sorted(chosen[1:], key=lambda each: (-each.depart_s, each.duration_s))


def _candidates(
    engine: Engine, main: Drive, start: Stop, end: Stop, max_wait_s: float
) -> list[Path]:
    """Return the routes through the longest plateaus, with the least time outside them first."""
    network, roadway, lasts = (
        engine.network,
        engine.snapshot.roadway,
        dict[int, tuple[float, Path]](),
    )
    for vertex, turn_s, path in _ways_in(network, end):
        time_s = turn_s + timed(engine, path, main.arrive_s, max_wait_s).duration_s
        if vertex not in lasts or time_s < lasts[vertex][0]:
            lasts[vertex] = time_s, path
    question = engine.questions([start], [end], np.array([main.depart_s]))
    question["max_wait_s"] = max_wait_s

    with borrowed_tree(network) as forward:
        trees = grow_trees(
            roadway,
            engine.traffic.overlay_at(main.depart_s),
            forward,
            question,
            {vertex: time_s for vertex, (time_s, _) in lasts.items()},
            (1 + MOST_STRETCH) * main.duration_s,
            LEAST_PLATEAU * main.duration_s,
        )
        costs_s = 2 * trees.plateaus["route_s"] - trees.plateaus["plateau_s"]
        room, paths = np.empty(2 * network.vertex_count + 1, np.int32), []
        for edge in trees.plateaus["edge"][np.argsort(costs_s)[:CANDIDATES]].tolist():
            edges = room[: edges_through(roadway, trees, edge, room)]
            links, first_arc = network.turns.edge_link[edges], network.graph.first_arc
            side = FROM_ORIGIN - forward.last_edge[roadway.spans[edges[0]]["tail"]]
            first, last = (
                _way_out(network, start, side),
                lasts[network.turns.edge_head[edges[-1]]][1],
            )
            parts = first.arcs, ranges(first_arc[links], first_arc[links + 1]), last.arcs
            paths.append(
                Path(np.concatenate(parts, dtype=np.int32), first.start_share, last.end_share)
            )
    return paths


def _points(network: Network, stop: Stop) -> list[tuple[int, float]]:
    """Return where a stop lies inside a link, in either direction. One may have NO_ARC."""
    if stop.arc != NO_ARC:
        return [(stop.arc, stop.share), (stop.back_arc, 1 - stop.share)]
    inner = stop.node - network.junction_count
    return [(arc, 1.0) for arc in network.graph.inner_arcs[inner].tolist()] if inner >= 0 else []


def _way_out(network: Network, stop: Stop, side: int) -> Path:
    """Return the path from one of a stop's points to the next junction."""
    if not (points := _points(network, stop)):
        return NO_PATH
    (arc, share), graph = points[side], network.graph
    return Path(np.arange(arc, graph.first_arc[graph.arc_link[arc] + 1], dtype=np.int32), share)


def _ways_in(network: Network, stop: Stop) -> Iterator[tuple[int, float, Path]]:
    """Yield the last vertices before a stop, each with the turn's time and the path from it."""
    graph, turns, points = network.graph, network.turns, _points(network, stop)
    if not points:
        for vertex in range(*turns.first_vertex[stop.node : stop.node + 2]):
            yield vertex, 0.0, NO_PATH
    for arc, share in points:
        if arc != NO_ARC:
            link = graph.arc_link[arc]
            path = Path(np.arange(graph.first_arc[link], arc + 1, dtype=np.int32), 0.0, share)
            junction = graph.arc_tail[path.arcs[0]]
            for vertex in range(*turns.first_vertex[junction : junction + 2]):
                for edge in range(*turns.first_out[vertex : vertex + 2]):
                    if turns.edge_link[edge] == link:
                        yield vertex, network.metric.edge_turn_s.item(edge), path


def _has_loop(graph: Graph, path: Path) -> bool:
    nodes = path.passed(graph)
    return len(np.unique(nodes)) < len(nodes)


def _shared(graph: Graph, path: Path, other: Path) -> Array:
    """Mark the arcs of a path that are on another's links."""
    links, others = (graph.arc_link[each.arcs] for each in (path, other))
    return np.isin(links, others, kind="sort")


def _alike(network: Network, path: Path, other: Path) -> bool:
    graph = network.graph
    sizes, others = (
        each.lengths_m(network) if network.has_lengths else network.functions.arc_worst_s[each.arcs]
        for each in (path, other)
    )
    is_shared, size = _shared(graph, path, other), min(sizes.sum(), others.sum())
    if sizes[is_shared].sum() >= MOST_SHARED * size:
        return True
    if not network.has_coordinates:
        return False
    own = graph.arc_head[path.arcs[~is_shared]]
    own = own[:: math.ceil(len(own) / SAMPLES)]
    theirs = np.append(graph.arc_tail[other.arcs[0]], graph.arc_head[other.arcs])
    plane, lat, lon = Plane(*network.position(own[0])), network.nodes.lat, network.nodes.lon
    points, line = (as_pairs(plane.project(lat[nodes], lon[nodes])) for nodes in (own, theirs))
    apart_m = shapely.distance(shapely.points(points), shapely.linestrings(line)).max()
    return apart_m < min(LEAST_APART * size, ENOUGH_APART_M)
