import pytest

from cflat.importers import read_network
from tests.core.graph.test_ordinary_roads import VALLEY, WAYS
from tests.support.networks import make_store
from tests.support.osm import node_id


@pytest.mark.parametrize("vehicle", ["car", "van"])
def test_a_vehicle_that_says_where_it_is_stays_in_its_tunnel(streets, watching, tmp_path, vehicle):
    valley = streets(VALLEY, WAYS)
    roads = read_network(valley.map.write(tmp_path / "valley.osm"))
    town = watching(make_store(tmp_path / "store", {"car": roads, "van": roads}), node_id)
    fix = dict(zip(["lat", "lon"], valley.map.point(12, 0.6), strict=True))

    def road_at_fix():
        return town.watch(fix, "H", vehicle=vehicle)["snapped"]["origin"]["name"]

    assert road_at_fix() == road_at_fix() == "Street"
    assert town.watch("B", "H", vehicle=vehicle)["nodes"] == list(map(node_id, "BCDH"))
    assert road_at_fix() == "M"
