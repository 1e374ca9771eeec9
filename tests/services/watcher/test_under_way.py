from tests.core.graph.test_ordinary_roads import VALLEY, WAYS
from tests.support.osm import node_id


def test_a_vehicle_that_says_where_it_is_stays_in_its_tunnel(streets, watching):
    valley = streets(VALLEY, WAYS)
    town = watching(valley.store, node_id)
    fix = dict(zip(["lat", "lon"], valley.map.point(12, 0.6), strict=True))
    assert town.watch(fix, "H")["snapped"]["origin"]["name"] == "Street"
    assert town.watch(fix, "H")["snapped"]["origin"]["name"] == "Street"
    assert town.watch("B", "H")["nodes"] == list(map(node_id, "BCDH"))
    assert town.watch(fix, "H")["snapped"]["origin"]["name"] == "M"
