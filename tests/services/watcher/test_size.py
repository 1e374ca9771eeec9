from cflat.importers import read_network
from tests.support.networks import make_store
from tests.support.osm import letters, node_id
from tests.support.vehicles import BY_C, BY_E, TOWN


def test_a_watched_trip_is_never_sent_under_a_low_bridge(watching, tmp_path):
    roads = read_network(TOWN.write(tmp_path / "town.osm"))
    watched = watching(make_store(tmp_path / "store", roads), node_id)
    assert watched.watch("S", "T", size={"height_m": 3.2})["status"] == "ok"
    assert watched.updates() == []
    watched.close("CD")
    assert [letters(each["nodes"]) for each in watched.updates()] == [BY_E]
    watched.lift("CD")
    assert [letters(each["nodes"]) for each in watched.updates()] == [BY_C]
