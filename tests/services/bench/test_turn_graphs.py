import pytest

from cflat.importers import read_network
from cflat_bench.turn_graphs import compare_forms
from tests.support.osm import OsmMap

GRID = """
    A-J-B-K-C
    |   |   |
    D-L-E-M-F
    |   |   |
    G-N-H-O-I
"""


def test_both_forms_give_the_same_durations(tmp_path):
    ways = dict.fromkeys(["AJBKC", "FMELD", "GNHOI"], "oneway=yes")
    town = OsmMap(GRID, ways=ways | dict.fromkeys(["ADG", "BEH", "CFI"], ""))
    forms = compare_forms(read_network(town.write(tmp_path / "town.osm")), "SR2", 50, 0)
    ours, split = forms["edge-based"], forms["split"]
    assert ours["mean_duration_s"] == pytest.approx(split["mean_duration_s"])
    assert ours["mean_duration_s"] > 0
    assert ours["edges"] != split["edges"]
