"""Whatever an import accepts must be a network that a store can load."""

import bz2
import gzip
import lzma
import math
from dataclasses import astuple
from zoneinfo import ZoneInfo

import numpy as np
import osmium
import pytest
import zstandard

from cflat.errors import StoreError
from cflat.graph.timed_rules import Hours
from cflat.importers import read_network
from cflat.importers.census import Census
from cflat.importers.network import NetworkFile
from cflat.importers.nodes import count_nodes
from cflat.importers.osm import values
from cflat.importers.osm.conditional.syntax import Subject, read_clauses
from cflat.importers.osm.profile_files import profile_text
from cflat.importers.speeds import apply_speeds
from cflat.importers.speeds.census import count_speeds
from cflat.importers.text import read_bytes, read_text
from cflat.metric.prepare import prepare
from cflat.metric.rule_windows import rule_windows
from cflat.store.checks.network import check_network
from cflat.store.manifest import NetworkInfo
from tests.support.osm import OsmMap, node_id, restriction
from tests.support.references import straight_reference

TPGR = """3 4 7 864000
0 1 1 0 600
1 2 3 0 300 288000 900.5 432000 310
2 0 2 10 50 864e2 70
1 0 1 0 6e2
"""
EDGES = [
    "from,to,seconds,length_m\n0,1,60,500\n1,2,30.5,250\n2,0,0,0\n1,0,60,500\n",
    'Roads\nsep=;\nFrom;To;"08:00";12:00 pm;24:00\n0;1;60,5;70;60\n1;2;"1.200,5";1100;1000\n',
]
NODES = ["id,lat,lon\n0,52.5,13.4\n1,52.501,13.4\n2,52.5,13.402\n1,52.501,13.4\n"]
TOWN = OsmMap(
    "A---B---C\n    |   |\n    D---E--F",
    ways={
        "AB": "maxspeed=30 mph, name=Straße, layer=1, maxheight=6'6\"",
        "BC": "highway=primary, oneway=yes, maxspeed:forward=50;DE:zone30",
        "BDE": "access:conditional=no @ (22:00-06:00); destination @ weight>1.5, surface=sett",
        "CE": "maxspeed=20, oneway:conditional=-1 @ (Mo-Fr 07:00-09:00)",
        "EF": "route=ferry, duration=00:20, motorcar=yes",
    },
    nodes={"B": "highway=traffic_signals", "D": "barrier=gate, maxwidth=2.5 m"},
    relations=[
        restriction("no_right_turn", "AB", "B", "BDE"),
        restriction("only_straight_on", "AB", "BC", "CE", "except=bicycle"),
    ],
)
A, B, C = map(node_id, "ABC")
SPEEDS = [
    f"{A},{B},30\n{B},{A},0\n{B},{C},45.5,1.2\n",
    f"way,from,to,direction,day,time,speed_mph\n1,,,forward,mon-fri,08:30,12\n,{B},{C},,sat,,20\n",
    "way;hour;kmh\n2;8;12,5\n2;17;30\n3;;25\n",
    f"year,month,day,hour,osm_start_node_id,osm_end_node_id,speed_kph_mean\n2020,1,6,8,{A},{B},9\n",
    f"{A},{B}{',30,45' * 1008}\n{B},{C}{',50' * 2016}\n",
    f"{straight_reference(TOWN.position('A'), TOWN.position('C'))},30\n",
]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="input"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def assert_loadable(roads):
    network = prepare(roads)
    info = NetworkInfo.model_construct(
        vertices=network.vertex_count,
        edges=network.edge_count,
        has_coordinates=network.has_coordinates,
        period_s=roads.period_s,
        timezone="UTC",
        speeds=roads.speeds,
    )
    try:
        check_network(network.map_arrays() | network.metric_arrays(), info)
    except StoreError as error:
        raise AssertionError(error) from None


def test_censuses(fuzz, saved):
    def count(data):
        path = saved(data)
        found = count_speeds(path, len(data), 100) + Census(nodes=count_nodes(path, len(data)))
        assert all(0 <= each < math.inf for each in astuple(found))
        assert 0 <= NetworkFile(path).census({"car": "car"}).arcs <= len(data)

    fuzz(count, [TPGR, *EDGES, *SPEEDS], 80)


def test_tpgr(fuzz, saved):
    def read(data):
        roads = read_network(path := saved(data, "input.tpgr"))
        if len(roads.node_id) < 100:
            assert_loadable(roads)
        _, arcs, _, period, *words = map(float, read_text(path).split())
        for arc in range(int(arcs)):
            tail, head, count = words[:3]
            points, words = words[3 : 3 + 2 * int(count)], words[3 + 2 * int(count) :]
            found_s = roads.travel_s[roads.first_point[arc] : roads.first_point[arc + 1]]
            assert (roads.tail[arc], roads.head[arc]) == pytest.approx((tail, head))
            assert found_s.max() == pytest.approx(max(points[1::2]) * 86_400 / period, abs=1e-5)

    fuzz(read, [TPGR], 300)


def test_edges(fuzz, saved):
    fuzz(lambda data: assert_loadable(read_network(saved(data))), EDGES, 250)


def test_nodes(fuzz, saved):
    edges = saved(EDGES[1], "edges.csv")
    fuzz(lambda data: assert_loadable(read_network(edges, saved(data))), NODES, 150)


def test_speeds(fuzz, saved):
    roads = read_network(saved(TOWN.xml(), "town.osm"))
    fuzz(lambda data: assert_loadable(apply_speeds(roads, [saved(data)])), SPEEDS, 100)


def test_maps(fuzz, saved, tmp_path):
    with osmium.SimpleWriter(
        osmium.io.File(tmp_path / "pbf", "pbf,pbf_compression=none")
    ) as writer:
        osmium.apply(str(saved(TOWN.xml(), "town.osm")), writer)
    samples = [TOWN.xml()] * 3 + [(tmp_path / "pbf").read_bytes()]
    fuzz(lambda data: assert_loadable(read_network(saved(data))), samples, 60)


def test_car_profiles(fuzz, saved):
    town = saved(TOWN.xml(), "town.osm")
    lines = (line for line in profile_text().splitlines(True) if line[0] != "#")
    fuzz(lambda data: assert_loadable(read_network(town, None, saved(data))), ["".join(lines)], 40)


def test_tag_values(fuzz):
    def read(data):
        text = data[:1024].decode(errors="replace")  # osmium refuses a longer one
        for number in (values.limit_kmh(text, {"urban": 50}), values.duration_s(text)):
            assert number is None or 0 < number < math.inf
        assert 0 <= (values.size(text) or 0) < math.inf
        for clause in read_clauses(text, Subject(["hgv"], {"weight": 2}, ["destination"])):
            hours = Hours(clause.hours[:2], (1,)[: len(clause.hours)])
            rule_windows(hours, ZoneInfo("Europe/Berlin"), (52.5, 13.4), (1.8e9, 1.8e9 + 10**6))

    samples = [
        "50",
        "30 mph;DE:zone30",
        "IT:urban",
        "6'6\"",
        "7500 kg",
        "1:20:30",
        "P1DT2H",
        "1,5 h",
    ]
    fuzz(read, [*samples, "no @ (Mo-Fr 22:00-06:00; Sa) ; yes @ weight>7.5 and height<=3 m"], 1500)


def test_compression(fuzz, saved):
    content = np.random.default_rng(0).bytes(300).hex().encode() * 3
    packers = gzip.compress, lzma.compress, zstandard.ZstdCompressor(write_checksum=True).compress

    def read(data):
        assert read_bytes(saved(data)).replace(content, b"") in (b"", data.replace(content, b""))

    fuzz(read, [pack(content) for pack in packers], 300)
    fuzz(lambda data: read_network(saved(data)), [bz2.compress(TOWN.xml().encode()), EDGES[0]], 30)
