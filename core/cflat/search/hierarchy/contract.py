"""Contract the vertices one by one, adding the shortcuts that keep all distances as they are.

Weights are whole numbers, so that a shortcut is exactly the sum of what it replaces.
"""

from typing import NamedTuple

import numpy as np

from cflat.runtime.heap import Heap, new_heap, pop, push
from cflat.runtime.jit import Array, kernel, signed

OUT, IN = 0, 1
OTHER, WEIGHT = 0, 1
FAR = 1 << 30  # two weights below this add up without overflow
# How many vertices the search for a way round may settle. Where it gives up, a shortcut is added.
TRIAL_SETTLED, MOST_SETTLED = 30, 300
# Roads need about one shortcut for each edge. A graph that needs far more has no hierarchy to find.
ROOM_PER_EDGE = 24
MAX_DEGREE = 250


class Contraction(NamedTuple):
    order: Array
    # Per direction, the arcs between each vertex and those that were contracted after it
    first: Array
    arcs: Array  # the other vertex and the weight


class _Lists(NamedTuple):
    """Each vertex's arcs in both directions. A list that outgrows its room moves to the end."""

    start: Array  # direction by vertex
    size: Array
    room: Array
    arcs: Array
    used: Array  # one element, which passes the end of `arcs` once there is no room


class _Witnesses(NamedTuple):
    heap: Heap
    distance: Array  # FAR between searches
    reached: Array
    is_wanted: Array


def contract(
    tail: Array, head: Array, weight: Array, vertices: int, order: Array | None = None
) -> Contraction | None:
    """Choose an order unless one is given. Return None for a graph that is unlike roads."""
    room = ROOM_PER_EDGE * len(tail) + 1024
    start, size, own_room = np.zeros((3, 2, vertices), np.int64)
    lists = _Lists(start, size, own_room, np.empty((room, 2), np.int32), np.zeros(1, np.int64))
    distance = np.full(vertices, FAR, np.int32)
    witnesses = _Witnesses(
        new_heap(MOST_SETTLED * (2 * MAX_DEGREE + 1) + len(tail)),
        distance,
        np.empty_like(distance),
        np.zeros(vertices, np.bool_),
    )
    _fill(lists, tail, head, np.minimum(weight, FAR - 1).astype(np.int32))
    if order is None:
        order = np.empty(vertices, np.int32)
        is_done = _contract_least_first(lists, witnesses, new_heap(vertices), order)
    else:
        is_done = _contract_in_order(lists, witnesses, order)
    if not is_done:
        return None
    counts = lists.size.ravel()
    ends = np.cumsum(counts)
    places = np.repeat(lists.start.ravel() - ends + counts, counts) + np.arange(ends[-1])
    first = np.append(0, ends).astype(np.int32)
    return Contraction(
        order, np.stack([first[: vertices + 1], first[vertices:]]), lists.arcs[places]
    )


@kernel()
def _fill(lists: _Lists, tail: Array, head: Array, weight: Array) -> None:
    for edge in range(len(tail)):
        if tail[edge] != head[edge]:
            _connect(lists, signed(tail[edge]), signed(head[edge]), signed(weight[edge]))


@kernel(allocates=True)
def _contract_least_first(lists: _Lists, witnesses: _Witnesses, queue: Heap, order: Array) -> bool:
    """Prefer vertices that add few shortcuts, and lie above few others."""
    level = np.zeros(len(order), np.int32)
    for vertex in range(len(order)):
        push(queue, _cost(lists, witnesses, vertex), vertex)
    done = 0
    while done < len(order):
        _, vertex = pop(queue)
        # Its neighbourhood may have changed since it was queued.
        key = _cost(lists, witnesses, vertex) + level[vertex]
        if queue.size[0] > 0 and key > queue.key[0]:
            push(queue, key, vertex)
            continue
        if not _remove(lists, witnesses, vertex):
            return False
        for direction in (OUT, IN):
            arcs = lists.arcs[_own(lists, direction, vertex)]
            for place in range(len(arcs)):
                level[arcs[place, OTHER]] = max(level[arcs[place, OTHER]], level[vertex] + 1)
        order[done] = vertex
        done += 1
    return True


@kernel()
def _contract_in_order(lists: _Lists, witnesses: _Witnesses, order: Array) -> bool:
    for vertex in order:  # noqa: SIM110 (a kernel has no generators)
        if not _remove(lists, witnesses, vertex):
            return False
    return True


@kernel()
def _cost(lists: _Lists, witnesses: _Witnesses, vertex: int) -> float:
    removed = lists.size[OUT, vertex] + lists.size[IN, vertex]
    if removed > 2 * MAX_DEGREE:
        return float(FAR)
    return 6.0 * _shortcuts(lists, witnesses, vertex, False) / max(removed, 1) + 0.1 * removed


@kernel()
def _remove(lists: _Lists, witnesses: _Witnesses, vertex: int) -> bool:
    """Take a vertex out of its neighbours' lists. Its own are then final."""
    if lists.size[OUT, vertex] + lists.size[IN, vertex] > 2 * MAX_DEGREE:
        return False
    _shortcuts(lists, witnesses, vertex, True)
    for direction in (OUT, IN):
        arcs = lists.arcs[_own(lists, direction, vertex)]
        for place in range(len(arcs)):
            theirs = lists.arcs[_own(lists, 1 - direction, arcs[place, OTHER])]
            for at in range(len(theirs)):
                if theirs[at, OTHER] == vertex:
                    theirs[at, OTHER], theirs[at, WEIGHT] = theirs[-1, OTHER], theirs[-1, WEIGHT]
                    lists.size[1 - direction, arcs[place, OTHER]] -= 1
                    break
    return bool(lists.used[0] <= len(lists.arcs))


@kernel()
def _shortcuts(lists: _Lists, witnesses: _Witnesses, vertex: int, add: bool) -> int:
    """Count the shortcuts that would stand in for a vertex, or add them."""
    entering, leaving, count = (
        lists.arcs[_own(lists, IN, vertex)],
        lists.arcs[_own(lists, OUT, vertex)],
        0,
    )
    longest = 0
    for place in range(len(leaving)):
        witnesses.is_wanted[leaving[place, OTHER]] = True
        longest = max(longest, leaving[place, WEIGHT])
    for way_in in range(len(entering) if len(leaving) else 0):
        tail, before = signed(entering[way_in, OTHER]), signed(entering[way_in, WEIGHT])
        most = MOST_SETTLED if add else TRIAL_SETTLED
        reached = _search(lists, witnesses, tail, vertex, before + longest, len(leaving), most)
        for way_out in range(len(leaving)):
            head, through = signed(leaving[way_out, OTHER]), before + leaving[way_out, WEIGHT]
            if min(through, FAR - 1) < witnesses.distance[head]:
                count += 1
                if add:
                    _connect(lists, tail, head, min(through, FAR - 1))
        for each in witnesses.reached[:reached]:
            witnesses.distance[each] = FAR
    for place in range(len(leaving)):
        witnesses.is_wanted[leaving[place, OTHER]] = False
    return count


@kernel(inline=True)
def _search(
    lists: _Lists,
    witnesses: _Witnesses,
    root: int,
    avoided: int,
    radius: int,
    wanted: int,
    most: int,
) -> int:
    """Look for ways round a vertex. Return how many vertices have been given a distance."""
    heap, distance = witnesses.heap, witnesses.distance
    heap.size[0], distance[root], witnesses.reached[0], reached = 0, 0, root, 1
    push(heap, 0.0, root)
    while heap.size[0] > 0 and wanted > 0 and most > 0:
        so_far, vertex = pop(heap)
        if so_far > distance[vertex]:
            continue
        wanted, most = wanted - witnesses.is_wanted[vertex], most - 1
        arcs = lists.arcs[_own(lists, OUT, vertex)]
        for place in range(min(len(arcs), 2 * MAX_DEGREE)):
            head, further = arcs[place, OTHER], signed(so_far) + arcs[place, WEIGHT]
            if further <= radius and further < distance[head] and head != avoided:
                if distance[head] == FAR:
                    witnesses.reached[reached] = head
                    reached += 1
                distance[head] = further
                push(heap, float(further), head)
    return reached


@kernel(inline=True)
def _own(lists: _Lists, direction: int, vertex: int) -> slice:
    start = lists.start[direction, vertex]
    return slice(start, start + lists.size[direction, vertex])


@kernel()
def _connect(lists: _Lists, tail: int, head: int, weight: int) -> None:
    _put(lists, OUT, tail, head, weight)
    _put(lists, IN, head, tail, weight)


@kernel(inline=True)
def _put(lists: _Lists, direction: int, vertex: int, other: int, weight: int) -> None:
    arcs = lists.arcs[_own(lists, direction, vertex)]
    for place in range(len(arcs)):
        if arcs[place, OTHER] == other:
            arcs[place, WEIGHT] = min(arcs[place, WEIGHT], weight)
            return
    if len(arcs) == lists.room[direction, vertex]:
        start, room = lists.used[0], max(2 * len(arcs), 4)
        lists.used[0] += room
        if lists.used[0] > len(lists.arcs):
            return
        for place in range(len(arcs)):
            for column in (OTHER, WEIGHT):
                lists.arcs[start + place, column] = arcs[place, column]
        lists.start[direction, vertex], lists.room[direction, vertex] = start, room
    end = lists.start[direction, vertex] + len(arcs)
    lists.arcs[end, OTHER], lists.arcs[end, WEIGHT] = other, weight
    lists.size[direction, vertex] += 1
