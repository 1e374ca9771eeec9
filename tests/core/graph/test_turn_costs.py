"""Turn costs and barred roads, against a search over the input's own arcs."""

import heapq
import math
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

import cflat
from cflat.graph.roads import Restriction
from cflat.metric.prepare import prepare, prepare_vehicles
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.oracle.summaries.layout import predecessors, view_summaries
from cflat.search.roadway import lay_out, typical_arrival_s
from cflat.store.snapshot import load
from cflat.trips.engine import EXACT, STEERED, Engine
from cflat.trips.path import Path, timed
from tests.core.oracle.summaries.test_temporal import NOW_S, patched
from tests.support.networks import make_store, random_disruptions, random_roads, roads_of
from tests.support.reference import MONDAY_S, Reference


class RandomTurns:
    """Half of the nodes charge for every turn. The others only ban U-turns."""

    def __init__(self, roads, random):
        self.tail, self.head, count = roads.tail, roads.head, len(roads.tail)
        self.nodes = np.flatnonzero(random.random(len(roads.node_id)) < 0.5)
        self.table = random.choice([0, 4, 25, 90, math.inf], (count, count), p=[0.24] * 4 + [0.04])

    def __call__(self, before, after):
        elsewhere = np.where(self.tail[before] == self.head[after], math.inf, 0)
        return np.where(
            np.isin(self.head[before], self.nodes), self.table[before, after], elsewhere
        )


def with_turns(seed):
    roads, random = random_roads(seed), np.random.default_rng(seed)
    is_open = random.random(len(roads.tail)) < 0.95
    return replace(roads, turn_costs=RandomTurns(roads, random), is_open=is_open)


def arrivals_s(roads, origin, depart_s):
    """Return the earliest arrival at each node, by its place."""
    arcs = np.arange(len(roads.tail))
    turn_s = roads.turn_costs(*np.meshgrid(arcs, arcs, indexing="ij"))

    def leaves_s(arc, at_s):
        own = slice(*roads.first_point[arc : arc + 2])
        clock_s = at_s - MONDAY_S
        return at_s + np.interp(clock_s, roads.point_s[own], roads.travel_s[own], period=86_400)

    queue = [(leaves_s(arc, depart_s), arc) for arc in arcs[(roads.tail == origin) & roads.is_open]]
    heapq.heapify(queue)
    best, done = {origin: depart_s}, set()
    while queue:
        at_s, arc = heapq.heappop(queue)
        if arc not in done and at_s < math.inf:
            done.add(arc)
            best.setdefault(roads.head[arc], at_s)
            for onto in arcs[(roads.tail == roads.head[arc]) & roads.is_open]:
                heapq.heappush(queue, (leaves_s(onto, at_s) + turn_s[arc, onto], onto))
    return np.array([best.get(node, math.inf) for node in range(len(roads.node_id))])


@pytest.mark.parametrize("seed", range(4))
def test_every_search_pays_for_its_turns(tmp_path, seed):
    roads, random = with_turns(seed), np.random.default_rng(seed)
    router, ids = cflat.open(make_store(tmp_path, roads, "SR12").location), roads.node_id
    for origin in random.choice(len(ids), 6):
        depart_s = MONDAY_S + float(random.integers(86_400))
        depart_at = datetime.fromtimestamp(depart_s, UTC)
        expected_s = arrivals_s(roads, origin, depart_s) - depart_s

        exact = router.route_many(ids[origin], ids, depart_s, exact=True).duration_s
        assert exact == pytest.approx(expected_s, abs=0.01)
        row = router.matrix([int(ids[origin])], ids.tolist(), depart_at).duration_s[0]
        assert row == pytest.approx(expected_s, abs=0.01)
        fast = router.route_many(ids[origin], ids, depart_s).duration_s
        assert (fast >= expected_s - 0.01).all()
        assert np.isclose(fast, expected_s, atol=0.01).mean() > 0.8

        for end in np.flatnonzero((expected_s > 0) & (expected_s < math.inf))[::9]:
            stops = int(ids[origin]), int(ids[end])
            late = datetime.fromtimestamp(depart_s + expected_s[end], UTC)
            route = router.route(*stops, arrive_by=late, exact=True)
            assert route.duration_s == pytest.approx(expected_s[end], abs=0.1)
            route = router.route(*stops, depart_at, alternatives=2, include=["annotations"])
            assert all(each.duration_s >= expected_s[end] - 0.01 for each in route.alternatives)


def disrupted_arrivals_s(roads, reference, origin, depart_s):
    """Return the earliest arrival at each node's id that can be reached."""
    arcs, tails = np.arange(len(roads.tail)), roads.node_id[roads.tail].tolist()
    turn_s = roads.turn_costs(*np.meshgrid(arcs, arcs, indexing="ij"))
    listed = {tail: iter(each) for tail, each in reference.arcs.items()}
    own = [next(listed[tail]) for tail in tails]
    best, done, queue = {}, set(), [(depart_s, -1, origin)]
    while queue:
        at_s, arc, node = heapq.heappop(queue)
        if arc not in done and at_s < math.inf:
            done.add(arc)
            best.setdefault(node, at_s)
            for onto in arcs[np.equal(tails, node) & roads.is_open]:
                leaves_s = reference.arrival_s(node, own[onto], at_s)
                leaves_s += turn_s[arc, onto] if arc >= 0 else 0
                heapq.heappush(queue, (leaves_s, onto, own[onto].head))
    return best


@pytest.mark.parametrize("seed", [5, 6, 8])  # in these, patches answer some trips
def test_turns_are_paid_for_under_disruptions_and_their_patches(tmp_path, seed):
    roads, random = with_turns(seed), np.random.default_rng(seed)
    disruptions = random_disruptions(roads, seed, NOW_S, 8)
    engine = Engine(patched(load(make_store(tmp_path, roads, "SR12")), *disruptions), disruptions)
    reference, ids, by_patches = Reference(roads, disruptions), engine.network.nodes.id.tolist(), 0
    for origin in random.choice(ids, 6).tolist():
        best_s = disrupted_arrivals_s(roads, reference, origin, NOW_S)
        expected_s = np.array([best_s.get(each, math.inf) for each in ids]) - NOW_S
        for landmarks in (EXACT, STEERED):
            starts, ends = engine.network.require([origin] * len(ids)), np.arange(len(ids))
            questions = engine.questions(starts, ends, np.full(len(ids), NOW_S))
            questions["landmarks"], questions["keep_path"] = landmarks, True
            answers = engine.answer(questions)
            found_s, is_exact = answers.rows["duration_s"], answers.rows["exact"]
            assert found_s[is_exact] == pytest.approx(expected_s[is_exact], abs=0.01)
            assert (found_s >= expected_s - 0.01).all()
            assert np.isclose(found_s, expected_s, atol=0.01).mean() > 0.8
            for end in np.flatnonzero(found_s < math.inf):
                row = answers.rows[end]
                path = Path(answers.arcs(end), row["start_share"], row["end_share"])
                driven_s = timed(engine, path, NOW_S, reference.max_wait_s).duration_s
                assert driven_s == pytest.approx(found_s[end], abs=0.01)
            by_patches += answers.rows["patched"].sum()
    assert by_patches > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_landmarks_tree_pays_for_its_turns(seed):
    roads = with_turns(seed)
    network, depart_s = prepare(roads), 9 * 3200.0  # one of the samples
    turns, roadway = network.turns, lay_out(network.metric)
    junction = int(np.diff(network.graph.first_out).argmax())
    root = int(turns.first_vertex[junction])
    summary = np.frombuffer(Ctrap(network).summarize(root, 0.5, 0.1), np.uint8)
    summaries = view_summaries(summary, [root], network.vertex_count)

    def along_tree_s(vertex):
        if vertex == root:
            return depart_s
        if (slot := predecessors(summaries, 0, vertex, depart_s)[0]) == 255:
            return math.inf
        entry = turns.first_in[vertex] + slot
        before_s = along_tree_s(int(turns.in_tail[entry]))
        return typical_arrival_s(roadway, roadway.edges[turns.in_edge[entry]], before_s)

    place = np.searchsorted(roads.node_id, network.nodes.id[: network.junction_count])
    expected_s = arrivals_s(roads, place[junction], MONDAY_S + depart_s)[place] - MONDAY_S
    by_vertex_s = list(map(along_tree_s, range(network.vertex_count)))
    found_s = np.minimum.reduceat(by_vertex_s, turns.first_vertex[:-1])
    assert found_s == pytest.approx(expected_s, abs=0.2)


def test_vehicles_share_one_map_and_each_has_its_own_roads():
    car = roads_of([(1, 2, 10), (2, 3, 10), (3, 4, 10), (1, 4, 50)])
    truck = replace(car, is_open=np.array([True, False, True, True]), travel_s=2 * car.travel_s)
    car, truck = prepare_vehicles({"car": car, "truck": truck}).values()
    assert car.road_map is truck.road_map
    (node,) = car.require(2)
    assert (len(car.arcs_from(node)), len(truck.arcs_from(node))) == (1, 0)
    assert truck.best_s(np.arange(4)) == pytest.approx(2 * car.best_s(np.arange(4)))


def test_a_timed_restriction_marks_only_the_edges_that_complete_it():
    roads = roads_of([(0, 2, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (3, 5, 1)])
    network = prepare(replace(roads, restrictions=(Restriction((0, 2, 3, 4), False, 7),)))

    def last_edge(*ids):
        nodes = network.require(ids).tolist()
        arcs = [network.arcs_between(*pair)[0] for pair in pairwise(nodes)]
        return network.edges_along(arcs)[-1]

    assert network.timed_turns.tolist() == [[last_edge(0, 2, 3, 4), 7]]
    assert last_edge(0, 2, 3, 4) not in (last_edge(1, 2, 3, 4), last_edge(2, 3, 4))
