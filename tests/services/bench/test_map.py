import json
import sys

import numpy as np
import osmium
import pytest

from cflat.errors import InputError
from cflat.importers import read_network
from cflat_bench.commands.map import bench_map
from cflat_bench.map_copies import write_copies
from cflat_bench.osrm import NO_ROUTE, agreement
from tests.support.osm import OsmMap, restriction

TOWN = OsmMap(
    """
    A---B---C
    |   |   |
    D---E---F
    """,
    ways="AB BC BE ADE EFC",
    relations=[restriction("no_right_turn", "AB", "B", "BE")],
)


@pytest.fixture
def pbf(tmp_path):
    with osmium.SimpleWriter(tmp_path / "town.osm.pbf") as writer:
        osmium.apply(TOWN.write(tmp_path / "town.osm"), writer)
    return tmp_path / "town.osm.pbf"


def test_copies_lie_side_by_side_each_with_its_own_roads_and_restrictions(pbf, tmp_path):
    write_copies(pbf, tmp_path / "copies.osm.pbf", 3)
    one, three = read_network(pbf), read_network(tmp_path / "copies.osm.pbf")
    assert (len(three.node_id), len(three.restrictions)) == (18, 3)
    assert three.length_m == pytest.approx(np.tile(one.length_m, 3), abs=0.02)
    assert np.ptp(three.lon) == pytest.approx(3 * np.ptp(one.lon))


def test_the_import_is_measured_at_both_sizes(pbf, capsys):
    bench_map(pbf, copies=4, repeats=1, as_json=True)
    figures = json.loads(capsys.readouterr().out)["import"]
    given, copies = figures["map"], figures["copies"]
    assert (figures["nodes"], figures["arcs"], copies["count"]) == (6, 14, 4)
    assert copies["file_bytes"] > given["file_bytes"]
    assert figures["growth"]["memory"] == copies["peak_bytes"] / given["peak_bytes"]


def test_ratios_are_of_the_trips_that_both_routers_answer():
    ours = [(0, 0), (104, 10), (200, 10), (50, 5), NO_ROUTE, NO_ROUTE]
    theirs = [(0, 0), (100, 10), (100, 20), NO_ROUTE, (50, 5), NO_ROUTE]
    figures = agreement(np.array(ours), np.array(theirs))
    assert figures["routed_by"] == {"both": 3, "cflat": 1, "osrm": 1, "neither": 1}
    assert list(figures["length"]["within"].values()) == [1 / 3, 2 / 3, 2 / 3, 2 / 3]
    assert figures["length"]["percentiles"]["p50"] == 1.04
    assert figures["duration"]["percentiles"]["p1"] == 0.5


def test_osrm_agrees_on_a_small_town(pbf, capsys):
    pytest.importorskip("osrm.osrm_ext", reason="needs osrm-bindings")
    bench_map(pbf, timing=False, osrm=True, trips=50, as_json=True)
    figures = json.loads(capsys.readouterr().out)["osrm"]
    assert figures["routed_by"]["both"] == 50
    assert figures["length"]["percentiles"]["p50"] == pytest.approx(1, abs=0.01)


def test_a_missing_osrm_is_named_before_anything_is_measured(pbf, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "osrm", None)
    with pytest.raises(InputError, match="pip install osrm-bindings"):
        bench_map(pbf, osrm=True)
    assert capsys.readouterr().err == ""


def test_only_a_pbf_is_measured(tmp_path):
    with pytest.raises(InputError, match="not a plain PBF"):
        bench_map(TOWN.write(tmp_path / "town.osm"))
