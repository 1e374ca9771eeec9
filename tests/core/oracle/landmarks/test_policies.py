import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from cflat import InputError
from cflat.graph.adjacency import owners
from cflat.importers import read_network
from cflat.metric.prepare import prepare
from cflat.oracle.landmarks import path_cover
from cflat.oracle.landmarks.names import POLICIES, format_name, parse_name, shrink
from cflat.oracle.landmarks.policies import candidates, choose_landmarks
from cflat.store.snapshot import load, load_network
from cflat.store.store import Store
from tests.support.networks import random_roads, roads_of
from tests.support.osm import OsmMap, letters


@pytest.mark.parametrize(
    ("name", "quotas"),
    [
        ("BC1K", [("BC", 1000)]),
        ("sr250", [("SR", 250)]),
        ("BC8K+R8K", [("BC", 8000), ("R", 8000)]),
        ("40", [("BC", 40)]),
    ],
)
def test_names(name, quotas):
    assert parse_name(name) == quotas
    assert parse_name(format_name(parse_name(name))) == quotas


@pytest.mark.parametrize("name", ["", "BC", "XY10", "BC0", "BC-5", "BC1K+", "R1.5K"])
def test_a_bad_name_is_refused_with_examples(name):
    with pytest.raises(InputError, match="like BC1K"):
        parse_name(name)


def test_a_mixture_shrinks_in_proportion():
    assert format_name(shrink(parse_name("BC6K+R2K"), 100)) == "BC75+R25"
    assert format_name(shrink(parse_name("BC6+R2"), 100)) == "BC6+R2"


@pytest.fixture(scope="module")
def network(city_store):
    return load(city_store).network


@pytest.mark.parametrize("name", [*(f"{each}50" for each in POLICIES), "KB20+IR20+SK5+KC5"])
def test_a_seed_decides_a_set_of_distinct_landmarks(network, name):
    first, again, other = (choose_landmarks(network, parse_name(name), seed) for seed in (1, 1, 2))
    assert len(set(first)) == 50
    assert first == again != other


def test_a_seed_gives_the_sets_that_it_always_gave():
    store = Store(Path(__file__).parents[2] / "store" / "format-2")
    network = load_network(store, store.current().network)
    for name, chosen in {
        "R5": [0, 36, 17, 7, 26],
        "SR5": [0, 36, 17, 26, 18],
        "BC5": [16, 21, 32, 43, 30],
        "BC3+R2+SR2": [16, 21, 32, 44, 20, 39, 13],
    }.items():
        assert choose_landmarks(network, parse_name(name), 7) == chosen


@pytest.mark.parametrize("policy", POLICIES)
def test_any_count_of_landmarks_can_be_had(policy):
    for roads in (random_roads(0, side=4), roads_of([(1, 2, 5)]), roads_of([(1, 1, 5)])):
        network = prepare(roads)
        eligible = set(candidates(network).tolist())
        for count in range(1, len(eligible) + 1):
            for name, wanted in ((f"{policy}{count}", count), (f"R2+{policy}{count}", count + 2)):
                chosen = choose_landmarks(network, parse_name(name), count)
                assert len(chosen) == len(set(chosen) & eligible) == min(wanted, len(eligible))


@pytest.mark.parametrize("policy", ["SK", "KC", "KB"])
def test_without_kahip_its_policies_are_refused_by_name(policy, monkeypatch):
    monkeypatch.setitem(sys.modules, "kahip", None)
    with pytest.raises(InputError, match=f"{policy} needs .*pip install kahip"):
        parse_name(f"BC10+{policy}10")
    assert parse_name("IR10")


@pytest.mark.parametrize("policy", ["SR", "IR", "KC"])
def test_sparse_landmarks_keep_their_distance(network, policy):
    def closest_pairs(name):
        chosen = choose_landmarks(network, parse_name(name), 0)
        points = np.column_stack([network.nodes.lat[chosen], network.nodes.lon[chosen]])
        return np.percentile(KDTree(points).query(points, k=2)[0][:, 1], 10)

    assert closest_pairs(f"{policy}50") > 1.5 * closest_pairs("R50")


def test_betweenness_finds_the_bottleneck(draw):
    town = draw("""
        A   F   H
        |   |   |
        B---X---I
        |       |
        C       J
    """)
    (landmark,) = choose_landmarks(town.network, parse_name("BC1"), 0)
    assert chr(town.network.nodes.id[landmark]) == "X"


def test_a_path_cover_is_what_plain_greedy_choice_takes(network, monkeypatch):
    monkeypatch.setattr(path_cover, "ROUTES_PER_LEVEL", 128)
    eligible, taken = candidates(network), choose_landmarks(network, parse_name("BC2"), 0)
    routes = path_cover._sample_routes(network, eligible, np.random.default_rng(0))
    spares = np.zeros((len(routes.weight), network.vertex_count))
    for route, path in enumerate(np.split(routes.vertex, routes.first[1:-1])):
        spares[route, path] = np.arange(len(path), 0, -1) * routes.weight[route]
    chosen = list(taken)
    for _ in range(12):
        totals = np.maximum(spares[:, eligible], spares[:, chosen].max(1, keepdims=True)).sum(0)
        chosen.append(eligible[totals.argmax()])
    found = path_cover.cover_routes(network, eligible, 12, taken, np.random.default_rng(0))
    assert taken + found == chosen


def test_routes_meet_a_path_cover_sooner_than_the_busiest_junctions(network):
    turns, random = network.turns, np.random.default_rng(5)
    graph = csr_array((network.metric.edge_best_s, turns.edge_head, turns.first_out))
    ends = random.choice(candidates(network), (2, 300))
    onward = dijkstra(graph.T, indices=ends[1], return_predecessors=True)[1]

    def steps_to_landmarks(name):
        landmarks, steps = set(choose_landmarks(network, parse_name(name), 0)), 0
        for vertex, after in zip(ends[0], onward, strict=True):
            while vertex >= 0 and vertex not in landmarks:
                vertex, steps = after[vertex], steps + 1
        return steps

    assert steps_to_landmarks("PC20") < 0.9 * steps_to_landmarks("BC20")


@pytest.fixture(scope="module")
def villages():
    """Four villages of 5 by 5 junctions in a ring. Each is entered at its nodes 2 and 22."""
    streets = [(n, n + 1) for n in range(25) if n % 5 < 4] + [(n, n + 5) for n in range(20)]
    pairs = [(100 * v + a, 100 * v + b) for v in range(4) for a, b in streets]
    pairs += [(100 * v + 22, 100 * ((v + 1) % 4) + 2) for v in range(4)]
    return prepare(roads_of([(*ends, 10) for pair in pairs for ends in (pair, pair[::-1])]))


@pytest.mark.parametrize("seed", range(3))
def test_the_partitioning_policies_find_the_villages(villages, seed):
    def chosen(name):
        return villages.nodes.id[choose_landmarks(villages, parse_name(name), seed)]

    assert sorted(chosen("KC4") // 100) == sorted(chosen("KB4") // 100) == [0, 1, 2, 3]
    assert set(chosen("SK4") % 100) <= {2, 22}
    high_street = {2, 7, 12, 17, 22}
    assert set(chosen("KB4") % 100) <= high_street
    assert not set(chosen("KC4") % 100) <= high_street


@pytest.mark.parametrize("seed", range(4))
def test_an_important_landmark_moves_to_a_main_road_by_its_class(tmp_path, seed):
    town = OsmMap(
        """
        A---B---C---D
        |   |   |   |
        E---F---G---H
        |   |   |   |
        I---J---K---L
        """,
        ways=dict.fromkeys(["FEABCDH", "EIJKLHG", "BFJ", "CGK"], "maxspeed=70")
        | {"FG": "highway=secondary, maxspeed=20"},
    )
    network = prepare(read_network(town.write(tmp_path / "town.osm")))
    junctions = owners(network.turns.first_vertex)[
        choose_landmarks(network, parse_name("IR1"), seed)
    ]
    assert letters(network.nodes.id[junctions]) in "FG"


def test_without_road_classes_the_fastest_roads_are_important():
    ladder = [(n, n + 2) for n in range(18)] + [(n, n + 1) for n in range(0, 20, 2)]
    arcs = [(*ends, 5 if p == (8, 9) else 50) for p in ladder for ends in (p, p[::-1])]
    network = prepare(roads_of(arcs, {n: (n % 2 / 1000, n // 2 / 1000) for n in range(20)}))
    chosen = [choose_landmarks(network, parse_name("IR1"), seed)[0] for seed in range(8)]
    assert set(network.nodes.id[chosen]) <= {8, 9}
