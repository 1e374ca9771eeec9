import numpy as np
import pytest

from cflat.graph.period import DAY_S, WEEK_S
from cflat.metric.functions import CONSTANT, typical_s
from cflat.metric.prepare import prepare
from cflat.search.roadway import FAR, INDIRECT, lay_out, tail_in_slot, typical_arrival_s
from tests.support.networks import roads_of


@pytest.mark.parametrize("period_s", [DAY_S, WEEK_S])
def test_a_link_takes_what_its_arcs_do_whatever_their_functions(period_s):
    random = np.random.default_rng(0)
    even = [np.arange(points) * period_s / points for points in (24, 24, 24, 2, 48, 6, 12)]
    uneven = [np.append(0, np.arange(1, 24) * period_s / 25), np.array([700, 9000, 50_000])]
    kinds = [*even, *uneven, np.zeros(1)]

    def travel_time():
        return {time_s: random.uniform(30, 300) for time_s in kinds[random.integers(len(kinds))]}

    arcs = [(0, 1, travel_time()) for _ in range(30)]
    for inner in range(2, 62, 2):
        chain = (1, inner), (inner, inner + 1), (inner + 1, 0)
        arcs += [(*pair, travel_time()) for pair in chain]
    metric = prepare(roads_of(arcs, period_s=period_s)).metric
    graph, roadway = metric.graph, lay_out(metric)
    assert len(roadway.tables) > 1
    for records in (roadway.edges, roadway.pieces):
        assert CONSTANT in records["column"]
        assert records["column"].min() <= INDIRECT < 0 <= records["column"].max()

    edges_s = [0, period_s / 24, np.nextafter(period_s, 0), period_s - 40, period_s, 9 * period_s]
    for clock_s in map(float, [*edges_s, *random.uniform(0, 2 * period_s, 6)]):
        for link in range(len(graph.in_link)):
            expected_s = clock_s
            for arc in range(*graph.first_arc[link : link + 2]):
                expected_s += typical_s(metric.functions, arc, expected_s)
            found_s = typical_arrival_s(roadway, roadway.edges[link], clock_s)
            assert found_s == pytest.approx(expected_s, abs=1e-4)


def test_every_slot_gives_its_tail_however_many_there_are_and_however_far():
    count = 40_000
    ring = [(node, (node + 1) % count) for node in range(count)]
    pairs = [*ring, *ring, *((node, 0) for node in (9, 99, 999, 9999, 20_000))]
    pairs += list(enumerate(np.random.default_rng(0).permutation(count).tolist()))
    metric = prepare(roads_of([(*pair, 10) for pair in pairs])).metric
    roadway, turns = lay_out(metric), metric.turns
    in_degree = np.diff(turns.first_in)
    has_far = (roadway.tails_at.reshape(len(in_degree), -1)[:, :3] == FAR).any(axis=1)
    has_far &= in_degree >= 3
    assert has_far.any()
    for vertex in [*np.flatnonzero(has_far)[:20].tolist(), int(in_degree.argmax()), 5]:
        found = [tail_in_slot(roadway, vertex, slot) for slot in range(in_degree[vertex])]
        assert found == turns.in_tail[slice(*turns.first_in[vertex : vertex + 2])].tolist()
