import bz2
import gzip

import pytest

from cflat.importers import read_network
from tests.support.osm import OsmMap


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("2 1 1 86400\n0 1 1 0 5\n", "edges.csv"),
        ("from,to,seconds\n0,1,5\n", "city.tpgr"),
        ("2027 01 04 0800\nto\tfrom\tseconds\n1\t0\t5\n", "export"),
        (gzip.compress("2 1 1 86400\n0 1 1 0 5\n".encode("utf-16")), "city.osm"),
    ],
    ids=["tpgr", "edges", "edges under a title of numbers", "compressed UTF-16"],
)
def test_content_decides_the_format(write, arcs, content, name):
    assert arcs(read_network(write(content, name))) == [(0, 1, [(0, 5)])]


OTHER_FORMATS = {
    "XML or HTML": "<!DOCTYPE html><html>Not found</html>",
    "JSON": '{"type": "FeatureCollection"}',
    "bzip2": bz2.compress(b"from,to,seconds"),
    "binary data": bytes(range(256)),
}


@pytest.mark.parametrize("kind", OTHER_FORMATS)
def test_another_format_is_named(write, refusal, kind):
    path = write(OTHER_FORMATS[kind], "city.tpgr")
    assert f"{kind} is not a format that is read" in refusal(read_network, path)


@pytest.mark.parametrize("content", [b"", b" \r\n", b"\xef\xbb\xbf", gzip.compress(b"", mtime=0)])
def test_an_empty_file_is_refused(write, refusal, content):
    assert "the file is empty" in refusal(read_network, write(content))


def test_a_map_takes_no_nodes_file(write, refusal):
    paths = write(OsmMap("A-B", "AB").xml()), write("id,lat,lon\n", "nodes.csv")
    assert "has its own coordinates; leave the nodes file out" in refusal(read_network, *paths)


def test_only_a_map_takes_a_profile(write, refusal):
    paths = write("from,to,seconds\n0,1,5\n"), None, write("", "car.toml")
    assert "a profile is only for OpenStreetMap" in refusal(read_network, *paths)


def test_manhattan_is_read(shared_data):
    roads = read_network(shared_data / "manhattan/edges.csv", shared_data / "manhattan/nodes.csv")
    assert (len(roads.node_id), len(roads.tail), len(roads.point_s)) == (4091, 9452, 9452 * 24)
    assert roads.point_s[:24].tolist() == list(range(0, 86_400, 3600))
    assert roads.travel_s[:3].tolist() == [1, 2, 10]


def test_new_york_is_read(shared_data):
    roads = read_network(shared_data / "nyc/nyc.tpgr.xz", shared_data / "nyc/nodes.csv.gz")
    assert (len(roads.node_id), len(roads.tail)) == (264_346, 730_100)
    assert roads.first_point[-1] == len(roads.travel_s) == 5_257_466
    assert (roads.head[2], roads.travel_s[2]) == (1362, 29.1)
    assert (roads.lat[1], roads.lon[1]) == (41.086098, -73.530538)
