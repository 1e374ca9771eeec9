"""Each kind of fault is named. tests/fuzz/test_stores.py looks for those that would pass."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cflat.errors import StoreError
from cflat.metric.checks import check_entry, check_windows
from cflat.metric.disruption import harmless
from cflat.metric.speeds import SpeedBatch
from cflat.oracle.summaries.encode import Changes, encode
from cflat.oracle.summaries.layout import END, HEADER_BYTES
from cflat.oracle.summaries.patches import DETOUR
from cflat.store.checks.hierarchies import check_hierarchies
from cflat.store.checks.manifest import check_manifest
from cflat.store.checks.network import check_network
from cflat.store.checks.patches import checked_patch
from cflat.store.checks.summaries import check_summaries
from cflat.store.manifest import Manifest
from cflat.store.migrations.summaries import convert
from cflat.store.snapshot import load
from cflat.store.store import Store

FOLDER = Path(__file__).parent


@pytest.fixture(scope="module")
def opened():
    return load(Store(FOLDER / "format-2"))


def fault_of(check, *arguments):
    with pytest.raises(StoreError) as caught:
        check(*arguments)
    return str(caught.value)


def arrays_of(network):
    return network.map_arrays() | network.metric_arrays()


def changed(arrays, name, place, value):
    array = arrays[name].copy()
    array[place] = value
    return arrays | {name: array}


@pytest.mark.parametrize(
    ("name", "place", "value", "fault"),
    [
        ("turns.edge_head", 3, 53, "turns.edge_head[3] is not from 0 to 52"),
        ("turns.first_out", -1, 125, "turns.first_out does not run from 0 to 126"),
        ("graph.first_arc", 1, 0, "graph.first_arc[0] opens a range of fewer than 1"),
        ("turns.edge_slot", 7, 200, "turns.edge_slot[7] is not the edge's place"),
        ("functions.arc_worst_s", 5, -1, "functions.arc_worst_s[5] is not from 0"),
        ("functions.ratio", 2, math.nan, "functions.ratio[2] is not from 0"),
        ("turns.edge_link", 0, 9, "turns.edge_link[0] does not join"),
        ("turns.link_edge", 2, 3, "turns.link_edge[2] is no edge to start on"),
        ("metric.edge_turn_s", 4, -1, "metric.edge_turn_s[4] is not from 0"),
        ("nodes.lat", 1, 91, "nodes.lat[1] is not from -90 to 90"),
        ("ways.utf_8", 0, 255, "ways.utf_8[0] is not UTF-8"),
        ("index.arcs", (0, 0), -1, "index.arcs[0] has no arc"),
        ("index.first_box", 1, 0, "index.first_box[1] does not fit"),
    ],
)
def test_a_network(opened, name, place, value, fault):
    arrays = changed(arrays_of(opened.network), name, place, value)
    assert fault in fault_of(check_network, arrays, opened.manifest.network)


@pytest.mark.parametrize(
    ("name", "place", "value", "fault"),
    [
        ("rules.hours_json", 0, 0, "rules.hours_json is not a list of hours"),
        ("rules.hours_json", -4, ord("2"), "has a case without its condition"),
        ("rules.hours", 1, 1, "rules.hours[1] is not from 0 to 0"),
        ("rules.arc", 0, 4, "rules.arc[0] is not from 0 to 3"),
        ("rules.area_node", 0, -1, "rules.area_node[0] is not from 0 to 2"),
        ("timed.turns", (0, 1), 1, "timed.turns[0] is no ban"),
    ],
)
def test_timed_rules(streets, name, place, value, fault):
    ways = {"AB": "", "BC": "access:conditional=destination @ Su"}
    town = streets("A-B-C", ways, {"B": "barrier=gate, access:conditional=no @ Su"})
    arrays = changed(arrays_of(town.network), name, place, value)
    assert fault in fault_of(check_network, arrays, town.snapshot.manifest.network)


def test_a_curve_that_does_not_span_the_period():
    opened = load(Store(FOLDER / "format-1"))
    arrays = changed(arrays_of(opened.network), "functions.time_s", 0, 1)
    fault = fault_of(check_network, arrays, opened.manifest.network)
    assert "functions.time_s[0] does not start the period" in fault


def test_a_network_of_another_type_or_shape(opened):
    arrays, info = arrays_of(opened.network), opened.manifest.network
    head = arrays.pop("turns.edge_head")
    assert "turns.edge_head is missing" in fault_of(check_network, arrays, info)
    for other, fault in ((head.astype(">i4"), "has type >i4"), (head[1:], "has shape (125,)")):
        assert fault in fault_of(check_network, arrays | {"turns.edge_head": other}, info)


@pytest.mark.parametrize(
    ("name", "place", "value", "fault"),
    [
        ("parent", 3, 3, "parent[3] is not higher"),
        ("rank", slice(2), 0, "rank[0] is given twice"),
        ("holds_s", (0, -1), 9, "has no window that always holds"),
        ("bound_at", 5, 99, "bound_at[5] is not from 0"),
        ("spans", (1, 4), (0, 2, 1), "spans[1, 4] has more usual arcs"),
        ("spans", (0, 4), (10**6, 1, 1), "spans[0, 4] ends after the last arc"),
        ("scale", 2, np.nan, "scale[2] is not from 1"),
    ],
)
def test_hierarchies(opened, name, place, value, fault):
    arrays = changed(opened.hierarchies._asdict(), name, place, value)
    assert fault in fault_of(check_hierarchies, arrays, opened.network.turns)


def test_summaries(opened):
    graph, count = opened.network.turns, opened.network.vertex_count
    junction = int(np.diff(graph.first_in).argmax())
    degree = np.diff(graph.first_in)[junction]

    def summary(slots):
        first_slot = np.full(count, 255, np.uint8)
        first_slot[junction], rows = slots[0], range(1, len(slots))
        changes = np.array([(junction, 8 * n, slots[n]) for n in rows], np.int32).reshape(-1, 3)
        return np.frombuffer(encode(0, first_slot, Changes(*changes.T.copy())), np.uint8)

    for length in (0, 1, 3, 20):  # a code alone, records of each kind, and one that is moved
        before = ([0, 1] * 10)[:length]
        check_summaries(summary([*before, degree - 1]), graph)
        fault = fault_of(check_summaries, summary([*before, degree]), graph)
        assert f"vertex {junction} has a predecessor that the network lacks" in fault
    endless = summary([0, 1] * 10).copy()
    endless[HEADER_BYTES + 32 + 5 :][endless[HEADER_BYTES + 32 + 5 :] == END] = 0
    assert "cut off" in fault_of(check_summaries, endless, graph)
    assert "does not fit" in fault_of(check_summaries, summary([0])[:-8], graph)


def test_older_summaries(opened):
    shard = bytearray(Store(FOLDER / "format-2").get(opened.manifest.shards[0]))
    shard[HEADER_BYTES + 32 + 3] = 0x7F  # the top of the first entry's place in the pool
    assert "out of range" in fault_of(list, convert([bytes(shard)], [0], 53))


@pytest.mark.parametrize(
    "detours", [[(53, 0, 1, 0)], [(5, 0, 1, 99)], [(5, 0, 1, 0), (-1, 0, 1, 0)]]
)
def test_a_patch(opened, detours):
    arrays = {"2": np.frombuffer(np.array(detours, DETOUR).tobytes(), DETOUR)}
    assert "of landmark 2's patch names" in fault_of(checked_patch, arrays, 2, opened.network.turns)
    assert "3's patch is missing" in fault_of(checked_patch, arrays, 3, opened.network.turns)


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("network", "period_s", 0),
        ("network", "speeds", "guessed"),
        ("network", "timezone", "Mars/Olympus"),
        ("summaries", "landmarks", (53,)),
        ("summaries", "landmarks", (1, 1)),
        ("summaries", "day_like", (0,)),
        ("temporal", "behind", {8: 0}),
        ("temporal", "round", 2**63),
    ],
)
def test_a_manifest(opened, part, field, value):
    fields = opened.manifest.model_dump()
    (vehicle,) = fields["vehicles"]
    holders = fields["map"], vehicle, vehicle["summaries"], fields["temporal"]
    next(each for each in holders if field in each)[field] = value
    manifest = Manifest(**fields)
    assert f"{part}.{field}" in fault_of(check_manifest, manifest)


@pytest.mark.parametrize(
    ("field", "value"),
    [("factor", -1), ("starts_s", math.nan), ("delays_s", (1, 2)), ("delays_s", (math.nan,))],
)
def test_a_disruption(opened, field, value):
    disruption = harmless(opened.network).model_copy(update={field: value})
    assert field in fault_of(check_entry, disruption)


@pytest.mark.parametrize(
    ("field", "value"),
    [("ends_s", "soon"), ("heads", np.arange(3)), ("speeds_kmh", np.float32([1, math.nan]))],
)
def test_live_speeds(field, value):
    batch = SpeedBatch("a", "b", 1, 0, 1, 2, np.arange(2), np.arange(2), np.float32([0, 50]))
    check_entry(batch)
    assert field in fault_of(check_entry, replace(batch, **{field: value}))


@pytest.mark.parametrize("window", [(-1, (0, 1)), (8, (0, 1)), (0, (0, math.nan)), (0, (0, 1e9))])
def test_departures_to_patch_for(window):
    check_windows([(7, (0, 7200))], 8)
    assert "window[1]" in fault_of(check_windows, [(7, (0, 7200)), window], 8)
