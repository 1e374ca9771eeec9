"""Batches of generated traces in a generated city, and on a real map."""

import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from cflat.importers import read_network
from cflat.metric.prepare import prepare
from cflat.runtime.budget import checking
from cflat.store.snapshot import load
from cflat.traces.matching import batch, line_graph
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import Traces
from cflat_bench.matching.generated import draw_drive, traces_of
from cflat_bench.matching.score import overlaps_m
from cflat_bench.matching.speed import some_traces
from tests.support.highway_code import HighwayCode


@pytest.fixture(scope="module")
def network(city_store):
    return load(city_store).network


def generated(network, interval_s, noise_m, count=20):
    random = np.random.default_rng(5)
    drives = [draw_drive(network, random) for _ in range(count)]
    return traces_of(network, drives, interval_s, noise_m, random), [each.arcs for each in drives]


def score(network, matches, true_arcs):
    common, both = overlaps_m(network, matches, true_arcs).sum(axis=0)
    return common / both


def parts_of(matches):
    return [matches.arcs[first:end] for first, end in pairwise(matches.first_arc)]


@pytest.mark.parametrize(
    ("interval_s", "noise_m", "least"), [(1, 4, 0.98), (5, 15, 0.97), (30, 8, 0.9)]
)
def test_known_paths_are_found(network, interval_s, noise_m, least):
    traces, true_arcs = generated(network, interval_s, noise_m)
    assert score(network, match_traces(network, traces), true_arcs) > least


def test_confidence_falls_as_traces_get_worse(network):
    good, poor = generated(network, 5, 4)[0], generated(network, 60, 20)[0]
    moved = replace(good, lat=good.lat + 0.003, lon=good.lon + 0.003)
    sure, less, least = (match_traces(network, t).confidence.mean() for t in (good, poor, moved))
    assert 1 > sure > 0.95 > less > least > 0


@pytest.mark.parametrize("noise_m", [5, 40, 300])
def test_any_match_is_connected_and_its_fixes_lie_on_it_in_order(network, noise_m):
    traces, graph, nodes = generated(network, 4, noise_m)[0], network.graph, network.nodes
    matches = match_traces(network, traces)
    for arcs in parts_of(matches):
        assert (graph.arc_head[arcs[:-1]] == graph.arc_tail[arcs[1:]]).all()

    fixes = np.flatnonzero(matches.fix_part >= 0)
    part, place, share = (each[fixes] for each in matches[6:9])
    assert (np.diff(place + share) >= 0).all()
    assert (np.searchsorted(matches.first_arc, place, "right") - 1 == part).all()
    owner = np.searchsorted(traces.first_fix, fixes, "right")
    assert (np.searchsorted(matches.first_part, part, "right") == owner).all()

    tail, head = graph.arc_tail[matches.arcs[place]], graph.arc_head[matches.arcs[place]]
    north, east = (
        ours[tail] + share * (ours[head] - ours[tail]) - given[fixes]
        for ours, given in ((nodes.lat, traces.lat), (nodes.lon, traces.lon))
    )
    away_m = 111_195 * np.hypot(north, east * np.cos(np.radians(traces.lat[fixes])))
    assert matches.fix_away_m[fixes] == pytest.approx(away_m, abs=0.01)


def test_threads_chunks_and_a_growing_lattice_change_nothing(network, monkeypatch):
    traces = generated(network, 2, 8)[0]
    whole = match_traces(network, traces)
    alone = match_traces(network, some_traces(traces, 3, 4))
    assert np.array_equal(alone.arcs, whole.arcs[slice(*whole.first_arc[whole.first_part[3:5]])])
    monkeypatch.setattr(batch, "CHUNK_FIXES", 500)
    monkeypatch.setattr(batch, "STATES_PER_OBSERVATION", 0)
    for ours, theirs in zip(match_traces(network, traces, 3), whole, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_batch_may_be_empty_or_hold_empty_traces(network):
    for first_fix in [0], [0, 0, 0]:
        nothing = Traces(["x"] * (len(first_fix) - 1), np.array(first_fix), *np.empty((3, 0)))
        assert match_traces(network, nothing).first_part.tolist() == first_fix


def test_long_searches_come_to_checkpoints(network):
    nodes, checks = np.random.default_rng(0).choice(network.node_count, 1000), []
    places = network.nodes.lat[nodes], network.nodes.lon[nodes]
    with checking(lambda: checks.append(None)):
        match_traces(network, Traces([""], np.array([0, 1000]), np.full(1000, np.nan), *places))
    assert len(checks) > 5


def test_traces_that_run_backwards_break_no_rule_of_a_real_map(shared_data):
    path = shared_data / "osm" / "reisterstown.osm.pbf"
    network, code = prepare(read_network(path)), HighwayCode(path)
    traces, _ = generated(network, 5, 8, 100)
    first_fix = len(traces.lat) - traces.first_fix[::-1]
    backwards = Traces(
        traces.ids, first_fix, -traces.time_s[::-1], traces.lat[::-1], traces.lon[::-1]
    )
    for arcs in parts_of(match_traces(network, backwards)):
        route = [network.segments(arcs)[0][0], *(head for _, head in network.segments(arcs))]
        assert (code.wrong_way_steps(route), code.broken_relations(route)) == ([], set())


def test_a_host_makes_a_stored_networks_line_graph_once(city_store, network, monkeypatch):
    line_graph.line_graph_of(network)
    monkeypatch.setattr(line_graph, "AT_ONCE", 100)
    own = line_graph.line_graph_of(copy.copy(network))
    monkeypatch.setattr(line_graph, "_own_arrays", None)
    mapped = line_graph.line_graph_of(load(city_store).network)
    assert all(map(np.array_equal, own[1:], mapped[1:]))
