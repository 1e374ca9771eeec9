"""The candidates of a reference point, and the shortest paths from one point's to the next's.

An encoder puts its points on junctions where it can, and so that the location is the shortest path
from each to the next. Costs are like negative log-likelihoods. A place in the plane around a point
is a complex number of metres, with east real and north imaginary.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC, Graph, junction_count
from cflat.graph.boxes import segments_in
from cflat.graph.spatial import DEGREE_M, Index
from cflat.openlr.classes import (
    CLASS_COST,
    FORM_COST,
    LOW_CLASS_FACTOR,
    MULTIPLE_CARRIAGEWAY,
    NO_CLASS,
    SINGLE_CARRIAGEWAY,
)
from cflat.runtime.heap import Heap, new_heap, pop, push
from cflat.runtime.jit import Array, kernel

BEARING_M = 20.0  # a bearing aims this far along the road, or at a junction before that
LEAST_BEARING_M = 3.0
# Half of the binary format's steps, which cost nothing
ROUNDED_RAD, ROUNDED_M = math.radians(5.625), 29.3
USUAL_RAD, MOST_RAD = math.radians(14), math.radians(70)
CORNER_RAD = math.radians(35)
USUAL_LENGTH_M, USUAL_LENGTH_SHARE, MOST_USUAL_LENGTHS = 8.0, 0.02, 4.0
MID_ROAD_COST = 1.0  # of a candidate that is not at a junction
LOW_CLASS_COST = 3.0  # of a path that counts double for its low classes
MOST_SEGMENTS, MOST_ARMS = 4096, 64

POINT = np.dtype(
    [(name, "f8") for name in ("lat", "lon", "bearing_rad", "distance_m")]
    + [(name, "i8") for name in ("frc", "fow", "lowest_frc")]
)
CANDIDATE = np.dtype(
    [("arc", "i8"), ("share", "f8"), ("away_m", "f8"), ("cost", "f8"), ("bearing_cost", "f8")]
)


class ClassedMap(NamedTuple):
    graph: Graph
    index: Index  # type: ignore[assignment]
    lat: Array
    lon: Array
    arc_way: Array
    way_class: Array
    way_form: Array
    usual_m: float  # between a point and its road
    within_m: float


class Workspace(NamedTuple):
    heap: Heap
    searches: Array  # one element, which counts them
    # Per arc. Its labels are for its head.
    reached_in: Array
    previous: Array
    length_m: Array
    weight_m: Array
    handicap: Array  # the share by which it counts as longer, for the choice of a path
    path: Array
    segments: Array
    arms: Array


def new_workspace(arc_count: int) -> Workspace:
    """Only the pages that searches touch take memory."""
    return Workspace(
        heap=new_heap(arc_count),
        searches=np.zeros(1, np.int64),
        reached_in=np.zeros(arc_count, np.int64),
        previous=np.empty(arc_count, np.int32),
        length_m=np.empty(arc_count, np.float32),
        weight_m=np.empty(arc_count, np.float32),
        handicap=np.zeros(arc_count, np.float32),
        path=np.empty(arc_count, np.int32),
        segments=np.empty(MOST_SEGMENTS, np.int32),
        arms=np.empty(MOST_ARMS, np.int32),
    )


@kernel()
def find_candidates(
    roads: ClassedMap, work: Workspace, points: Array, at: int, found: Array
) -> int:
    """List the places that a point may mean, and count them. The last point's arcs end there."""
    point, is_last = points[at], at == len(points) - 1
    high = roads.within_m / DEGREE_M
    box = point["lat"], point["lon"], high, high / math.cos(math.radians(point["lat"]))
    count = 0
    for segment in work.segments[: segments_in(roads.index, box, work.segments)]:
        for arc in roads.index.arcs[segment]:
            if arc == NO_ARC or count + 2 > len(found):
                continue
            # `along` counts from the end of the arc that the point looks away from.
            near, far = _ends(roads, point, arc, is_last)
            foot = _foot(near, far)
            behind = _only_arm(roads.graph, arc, not is_last, work.arms)
            is_junction = behind == NO_ARC or _only_arm(roads.graph, behind, is_last, work.arms) < 0
            is_node = is_junction
            if foot <= 0 and not is_junction:  # the road's nearest place, or its corner
                before = _ends(roads, point, behind, is_last)[0]
                is_node = _foot(before, near) >= 1 or _angle(near - before, far - near) > CORNER_RAD
            for along, is_wanted in (0.0, is_node), (foot, 0 < foot < 1):
                away_m = abs(near + along * (far - near))
                if not is_wanted or away_m > roads.within_m:
                    continue
                candidate = found[count]
                candidate["arc"], candidate["share"] = arc, 1 - along if is_last else along
                candidate["away_m"] = away_m
                candidate["cost"] = (
                    _robust(away_m / roads.usual_m)
                    + _kind_cost(roads, point, arc, roads.index.arcs[segment, 1] == NO_ARC)
                    + MID_ROAD_COST * (along > 0 or not is_junction)
                )
                candidate["bearing_cost"] = _first_look(roads, work, point, arc, along, is_last)
                count += candidate["bearing_cost"] < math.inf
    return count


@kernel()
def rate_paths(
    roads: ClassedMap,
    work: Workspace,
    points: Array,
    leg: int,
    starts: Array,
    ends: Array,
    costs: Array,
) -> int:
    """Give each pair of candidates the cost of the path between them, or infinity.

    The last pair's path stays in the workspace. Return how many arcs it has.
    """
    point, following, count = points[leg], points[leg + 1], 0
    usual_m = USUAL_LENGTH_M + USUAL_LENGTH_SHARE * point["distance_m"]
    slack_m = ROUNDED_M + MOST_USUAL_LENGTHS * usual_m
    for row, start in enumerate(starts):
        _search(roads, work, start, following, point["distance_m"] + slack_m, point["lowest_frc"])
        for column, end in enumerate(ends):
            costs[row, column], arc = math.inf, end["arc"]
            if work.reached_in[arc] != work.searches[0]:
                continue
            length_m = work.length_m[arc] - (1 - end["share"]) * roads.graph.arc_length_m[arc]
            off_m = abs(length_m - point["distance_m"])
            if length_m < 1 or off_m > slack_m:
                continue
            count = _trace(work, arc)
            path = work.path[:count]
            cost = (max(off_m - ROUNDED_M, 0.0) / usual_m) ** 2 / 2
            cost += LOW_CLASS_COST * (work.weight_m[arc] / work.length_m[arc] - 1)
            cost += _bearing_cost(roads, work, point, path, start["share"], False)
            if leg + 2 == len(points):
                cost += _bearing_cost(roads, work, following, path, 1 - end["share"], True)
            costs[row, column] = cost
    return count


@kernel()
def _search(
    roads: ClassedMap, work: Workspace, start: Array, goal: Array, most_m: float, lowest_frc: int
) -> None:
    """Dijkstra, within the ellipse that the leg's length allows. An arc's first label is final."""
    graph, first = roads.graph, int(start["arc"])
    work.searches[0] += 1
    work.heap.size[0], work.reached_in[first], work.previous[first] = 0, work.searches[0], NO_ARC
    work.length_m[first] = work.weight_m[first] = (1 - start["share"]) * graph.arc_length_m[first]
    push(work.heap, 0.0, first)
    while work.heap.size[0] > 0:
        key, arc = pop(work.heap)
        left_m = abs(_place(roads, goal, graph.arc_head[arc])) - roads.within_m
        if work.length_m[arc] + max(left_m, 0.0) > most_m:
            continue
        for onward in work.arms[: _arms(graph, arc, False, work.arms)]:
            if work.reached_in[onward] == work.searches[0]:
                continue
            factor = LOW_CLASS_FACTOR[lowest_frc, max(roads.way_class[roads.arc_way[onward]], 0)]
            weight_m = graph.arc_length_m[onward] * factor
            work.reached_in[onward], work.previous[onward] = work.searches[0], arc
            work.length_m[onward] = work.length_m[arc] + graph.arc_length_m[onward]
            work.weight_m[onward] = work.weight_m[arc] + weight_m
            push(work.heap, key + (1 + work.handicap[onward]) * weight_m, onward)


@kernel()
def _trace(work: Workspace, last: int) -> int:
    count, arc = 0, last
    while arc != NO_ARC:
        count, arc = count + 1, work.previous[arc]
    for at in range(count):
        work.path[count - 1 - at], last = last, work.previous[last]
    return count


@kernel()
def _first_look(
    roads: ClassedMap, work: Workspace, point: Array, arc: int, along: float, backward: bool
) -> float:
    """Return what a candidate's bearing will cost, as far as that is known without a path."""
    count, ahead_m = 0, -along * roads.graph.arc_length_m[arc]
    while arc != NO_ARC and ahead_m < BEARING_M and count < len(work.path):
        work.path[count], count = arc, count + 1
        ahead_m += roads.graph.arc_length_m[arc]
        arc = _only_arm(roads.graph, arc, backward, work.arms)
    for at in range(count // 2 if backward else 0):
        work.path[at], work.path[count - 1 - at] = work.path[count - 1 - at], work.path[at]
    cost = _bearing_cost(roads, work, point, work.path[:count], along, backward)
    return cost if ahead_m >= BEARING_M else min(cost, 2.0)


@kernel()
def _bearing_cost(
    roads: ClassedMap, work: Workspace, point: Array, path: Array, along: float, backward: bool
) -> float:
    """Encoders differ on whether a bearing looks past a junction, so the better one counts."""
    wanted = complex(math.sin(point["bearing_rad"]), math.cos(point["bearing_rad"]))
    origin, ahead_m, off_rad = 0j, 0.0, math.pi
    for step in range(len(path)):
        arc = path[len(path) - 1 - step if backward else step]
        near, far = _ends(roads, point, arc, backward)
        if step == 0:
            origin = near = near + along * (far - near)
        span_m = abs(far - near)
        if ahead_m + span_m > BEARING_M:
            far = near + (far - near) * ((BEARING_M - ahead_m) / span_m)
        ahead_m += span_m
        is_aim = ahead_m >= BEARING_M or step == len(path) - 1
        if is_aim or (
            ahead_m >= LEAST_BEARING_M and _only_arm(roads.graph, arc, backward, work.arms) < 0
        ):
            off_rad = min(off_rad, _angle(wanted, far - origin))
        if is_aim:
            break
    return _robust(max(off_rad - ROUNDED_RAD, 0.0) / USUAL_RAD) if off_rad <= MOST_RAD else math.inf


@kernel()
def _kind_cost(roads: ClassedMap, point: Array, arc: int, is_one_way: bool) -> float:
    way = roads.arc_way[arc]
    road_class, form = roads.way_class[way], roads.way_form[way]
    cost = FORM_COST[
        point["fow"], MULTIPLE_CARRIAGEWAY if is_one_way and form == SINGLE_CARRIAGEWAY else form
    ]
    if point["frc"] != NO_CLASS and road_class != NO_CLASS:
        cost += CLASS_COST[abs(road_class - point["frc"])]
    return cost


@kernel()
def _arms(graph: Graph, arc: int, backward: bool, arms: Array) -> int:
    """List the arcs that follow one, or that come before it, without a U-turn. Count them."""
    tail, head = graph.arc_tail[arc], graph.arc_head[arc]
    node, count = tail if backward else head, 0
    if node >= junction_count(graph):
        arms[0] = arc - 1 if backward else arc + 1
        return 1
    first = graph.first_in if backward else graph.first_out
    for at in range(first[node], min(first[node + 1], first[node] + len(arms))):
        arm = graph.first_arc[graph.in_link[at] + 1] - 1 if backward else graph.first_arc[at]
        arms[count] = arm
        count += graph.arc_tail[arm] != head or graph.arc_head[arm] != tail
    return count


@kernel()
def _only_arm(graph: Graph, arc: int, backward: bool, arms: Array) -> int:
    return arms[0] if _arms(graph, arc, backward, arms) == 1 else NO_ARC


@kernel()
def _ends(roads: ClassedMap, point: Array, arc: int, backward: bool) -> tuple[complex, complex]:
    tail = _place(roads, point, roads.graph.arc_tail[arc])
    head = _place(roads, point, roads.graph.arc_head[arc])
    return (head, tail) if backward else (tail, head)


@kernel()
def _place(roads: ClassedMap, point: Array, node: int) -> complex:
    east = (roads.lon[node] - point["lon"] + 180) % 360 - 180
    east *= math.cos(math.radians(point["lat"]))
    return DEGREE_M * complex(east, roads.lat[node] - point["lat"])


@kernel()
def _foot(near: complex, far: complex) -> float:
    """Return where a segment's line is nearest to the origin, as a share of the segment."""
    span = far - near
    return -(near * span.conjugate()).real / max(abs(span) ** 2, 1e-12)


@kernel()
def _angle(one: complex, other: complex) -> float:
    turn = other * one.conjugate()
    return abs(math.atan2(turn.imag, turn.real))


@kernel(inline=True)
def _robust(ratio: float) -> float:
    """Grow as the square at first and then linearly, so that one bad value decides nothing."""
    return 2 * (math.sqrt(1 + ratio**2) - 1)
