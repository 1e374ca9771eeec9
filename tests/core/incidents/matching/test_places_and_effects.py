import math

import pytest

from cflat.errors import InputError
from cflat.incidents.matching.report import match, warm_up
from cflat.metric.prepare import prepare
from cflat_schemas import Disruption
from tests.support.networks import roads_of
from tests.support.osm import letters, node_id, restriction

DELAY = {"type": "delay", "seconds": 60}
AROUND_B = [(3, -1), (5, -1), (5, 1), (3, 1)]


@pytest.fixture
def street(drawn):
    return drawn("A---B-------C---D", {"ABC": "name=Long Street", "CD": "ref=B 1, oneway=yes"})


def nodes(path):
    return {"nodes": list(map(node_id, path))}


def delays(matched):
    return dict(zip(map(letters, matched.segments), matched.delays_s, strict=True))


def test_a_way_is_taken_in_every_direction_that_it_has(street):
    assert set(street.takes({"osm_way": 1}).split()) == {"ABC", "CBA"}
    assert street.takes({"osm_way": 2}) == "CD"
    assert street.takes({"osm_way": 2**64 - 1}) == "no_match"


def test_a_way_through_a_split_junction_names_each_segment_once(drawn):
    relations = [restriction("no_right_turn", "AB", "B", "BD")]
    town = drawn("A---B---C\n    |\n    D", "AB BC BD CD", relations=relations)
    assert town.takes({"osm_way": town.map.way_id("BC")}) == "BC CB"


def test_a_polygon_takes_what_lies_in_it_or_crosses_it(street):
    def taken(corners):
        return set(map(letters, street.match({"polygon": street.places(corners)}).segments))

    assert taken(AROUND_B) == {"AB", "BA", "BC", "CB"}
    assert taken([(13, -1), (15, -1), (14, 1)]) == {"CD"}
    # An arch over B, with a foot on the road at either side of C
    arch = [(1, 1), (1, -2), (15, -2), (15, 1), (14, 1), (14, -1), (2, -1), (2, 1)]
    assert taken(arch) == {"AB", "BA", "CD"}


@pytest.mark.parametrize(
    ("corners", "code"),
    [
        ([(0, 1), (4, 1), (4, 3)], "no_match"),
        ([(0, 900), (4, 900), (4, 903)], "off_map"),
        ([(3, -1), (5, 1), (5, -1), (3, 1)], "bad_request"),
        ("AAA", "bad_request"),
    ],
)
def test_a_polygon_without_roads_or_without_a_shape_is_refused(street, corners, code):
    assert street.takes({"polygon": street.places(corners)}) == code


@pytest.mark.parametrize("limit", ["MAX_SEGMENTS", "MAX_EDGE_TESTS"])
def test_a_polygon_beyond_a_limit_is_refused(street, monkeypatch, limit):
    monkeypatch.setattr(f"cflat.incidents.matching.area.{limit}", 1)
    assert street.takes({"polygon": street.places(AROUND_B)}) == "too_large"


def test_a_delay_is_shared_by_length_and_holds_in_full_each_way(street):
    matched = street.match(nodes("ABC"), DELAY, both_directions=True)
    assert delays(matched) == pytest.approx({"AB": 20, "BC": 40, "CB": 40, "BA": 20}, abs=0.01)
    assert matched.factor == 1
    assert delays(street.match({"osm_way": 1}, DELAY)) == delays(matched)


def test_a_delay_in_an_area_is_paid_on_entering(street):
    matched = street.match({"polygon": street.places(AROUND_B)}, DELAY)
    assert delays(matched) == {"AB": 60, "CB": 60, "BA": 0, "BC": 0}
    assert matched.is_area


def test_a_match_tells_its_roads_and_counts_their_length_once(street):
    matched = street.match(nodes("ABCD"), both_directions=True, description="A parade")
    assert (matched.roads, matched.description) == (("Long Street", "B 1"), "A parade")
    assert matched.length_m == pytest.approx(400, abs=0.5)


def test_a_speed_of_zero_is_a_closure(street):
    limit = street.match(nodes("AB"), {"type": "speed", "kmh": 30, "limit": True, "fade_s": 60})
    assert (limit.factor, limit.speed_kmh, limit.is_limit, limit.fade_s) == (1, 30, True, 60)
    halt = street.match(nodes("AB"), {"type": "speed", "kmh": 0})
    assert (halt.factor, halt.speed_kmh) == (math.inf, None)


def on_bare_network(where, effect):
    network = prepare(roads_of([(1, 2, 10), (2, 3, 30)]))
    warm_up(network)
    return match(Disruption(id="d", where=where, effect=effect), network, 0)


def test_without_lengths_a_delay_is_shared_by_time():
    matched = on_bare_network({"nodes": [1, 2, 3]}, DELAY)
    assert (matched.delays_s, matched.length_m) == ((15, 45), None)


@pytest.mark.parametrize(
    ("where", "effect", "words"),
    [
        ({"nodes": [1, 2]}, {"type": "speed", "kmh": 30}, "needs lengths"),
        ({"point": {"lat": 1, "lon": 1}}, DELAY, "no coordinates"),
        ({"osm_way": 1}, DELAY, "OpenStreetMap"),
    ],
)
def test_what_a_network_lacks_is_named(where, effect, words):
    with pytest.raises(InputError, match=words):
        on_bare_network(where, effect)
