import osmium
import pytest

from cflat.importers import read_network
from cflat.importers.network import NetworkFile
from cflat.importers.osm import census
from cflat.importers.osm.profile_files import read_profile
from cflat.importers.osm.rules import Rules
from tests.support.osm import OsmMap

TOWN = OsmMap(
    """
    A---B---C   G
    |   |   |
    D---E---F   H
    """,
    {
        "ABC": "name=High Street",
        "AD": "oneway=yes",
        "DEF": "maxheight=3",
        "BE": "highway=footway, name=The Steps",
        "CF": "access=no",
    },
    {"G": "shop=bakery, name=Crumbs, addr:housenumber=1", "H": "addr:housenumber=2"},
)


def census_of(path, *vehicles):
    return census.take_census(NetworkFile(path).map, [Rules(read_profile(v)) for v in vehicles])


@pytest.mark.parametrize("suffix", ["osm", "osm.pbf"])
@pytest.mark.parametrize(
    ("vehicles", "ways", "arcs"), [(["car"], 3, 9), (["truck"], 2, 5), (["truck", "car"], 3, 9)]
)
def test_a_small_map_is_counted_exactly(tmp_path, suffix, vehicles, ways, arcs):
    with osmium.SimpleWriter(path := tmp_path / f"town.{suffix}") as writer:
        osmium.apply(TOWN.write(tmp_path / "drawn.osm"), writer)
    found = census_of(path, *vehicles)
    assert (found.ways, found.arcs, found.addresses, found.names) == (ways, arcs, 2, 2)


def test_each_sampled_block_stands_for_its_run():
    sample = census._sample(range(10_001), 1000)
    assert len(sample) <= 1000
    assert sum(weight for _, weight in sample) == 10_001
    assert sum(block * weight for block, weight in sample) == pytest.approx(10_001 * 5000, rel=1e-3)


def test_a_real_map_is_counted_within_a_tenth(shared_data):
    roads = read_network(path := shared_data / "osm/liechtenstein.osm.pbf")
    found = census_of(path, "car")
    assert (found.ways, found.arcs) == pytest.approx((len(roads.ways.id), len(roads.tail)), rel=0.1)
