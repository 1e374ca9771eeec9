"""Networks for tests: from a list of arcs, or at random with every awkward shape in them."""

import math
from itertools import pairwise

import numpy as np

from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.graph.period import DAY_S
from cflat.graph.roads import Roads
from cflat.metric.disruption import Matched
from cflat.oracle.affected import BackwardSearch
from cflat.store.store import Store


def roads_of(arcs, positions=None, period_s=DAY_S):
    """Each arc is (tail, head, seconds) or (tail, head, {time: seconds})."""
    ids = sorted({node for arc in arcs for node in arc[:2]} | set(positions or ()))
    place = {node: index for index, node in enumerate(ids)}
    points = [sorted(t.items()) if isinstance(t, dict) else [(0, t)] for _, _, t in arcs]
    point_s, travel_s = np.array([point for each in points for point in each], float).T
    lat, lon = np.array([positions[node] for node in ids]).T if positions else (None, None)
    return Roads(
        node_id=np.array(ids, np.uint64 if ids[-1] >= 2**63 else np.int64),
        tail=np.array([place[arc[0]] for arc in arcs]),
        head=np.array([place[arc[1]] for arc in arcs]),
        first_point=np.cumsum([0, *map(len, points)]),
        point_s=point_s,
        travel_s=travel_s,
        lat=lat,
        lon=lon,
        period_s=period_s,
    )


def random_roads(seed, side=5, period_s=DAY_S):
    """A grid with gaps, one-way streets, chains, loops, parallel arcs, traps and ring islands."""
    random = np.random.default_rng(seed)
    ids = iter(random.choice(10**12, 100 * side**2, replace=False).tolist())
    grid = {(x, y): next(ids) for x in range(side) for y in range(side)}
    arcs = []

    def travel_time():
        base_s, kind = random.uniform(20, 200), random.random()
        if kind < 0.4:
            return 0.0 if kind < 0.02 else base_s
        if kind < 0.7:
            times_s = np.arange(0, period_s, 3600)
        else:
            times_s = (
                random.choice(period_s // 900, random.integers(2, 12), replace=False) * 900 + 7
            )
        return {time_s: base_s * random.uniform(1, 4) for time_s in times_s.tolist()}

    def road(start, end, inner, two_way):
        for tail, head in pairwise([start, *(next(ids) for _ in range(inner)), end]):
            arcs.append((tail, head, travel_time()))
            if two_way:
                arcs.append((head, tail, travel_time()))

    junctions = list(grid.values())
    pairs = [(grid[x, y], grid.get(n)) for x, y in grid for n in ((x + 1, y), (x, y + 1))]
    pairs = [pair for pair in pairs if pair[1] is not None and random.random() < 0.9]
    pairs += [pairs[0], pairs[3], (junctions[2],) * 2, (junctions[4],) * 2]
    pairs += [(junctions[index], next(ids)) for index in (1, 5, 7)]
    for pair in pairs:
        start, end = pair if random.random() < 0.5 else pair[::-1]
        road(start, end, random.choice([0, 0, 1, 3]), two_way=random.random() < 0.75)
    for two_way in (False, True):
        road(island := next(ids), island, 3, two_way)
    return roads_of(arcs, period_s=period_s)


def random_disruptions(roads, seed, around_s, count):
    random = np.random.default_rng(seed)
    segments = np.column_stack([roads.node_id[roads.tail], roads.node_id[roads.head]]).tolist()
    return [
        Matched(
            source="test",
            id=f"d{index}",
            segments=[segments[arc] for arc in random.choice(len(segments), 3)],
            starts_s=(starts_s := around_s + random.uniform(-900, 1500)),
            ends_s=starts_s + random.choice([200, 900, 2500, math.inf]),
            factor=random.choice([1.5, 6, 40, math.inf, math.inf]),
        )
        for index in range(count)
    ]


def backward_search(snapshot):
    indexes = snapshot.summaries, snapshot.hierarchies
    return BackwardSearch(snapshot.network, *indexes, snapshot.vehicle.landmarks)


def make_store(folder, roads, landmarks=None, timezone="UTC", **options):
    store = Store(folder)
    import_roads(store, roads, "test", timezone)
    if landmarks:
        build(store, plan_build(store, landmarks, **options))
    return store
