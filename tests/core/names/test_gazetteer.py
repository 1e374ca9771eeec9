import random
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import cflat
from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.names.spelling import LIKELY, fold
from cflat.stops.distances import apart_m
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_bench.searching import SLIPS, measure_search, with_slip
from tests.support.osm import OsmMap, tags_of
from tests.support.places import VILLAGES
from tests.support.spelling import closest

WHEN = datetime(2027, 1, 4, 8)  # noqa: DTZ001
SHARED = Path(__file__).parents[4] / "shared" / "data" / "osm"


def imported(folder: Path, source: Path, **options) -> cflat.Router:
    import_network(Store(folder / "store"), Sources.of(source, speeds=["none"], **options))
    return cflat.open(folder / "store")


@pytest.fixture(scope="module")
def router(tmp_path_factory):
    folder = tmp_path_factory.mktemp("villages")
    return imported(folder, VILLAGES.write(folder / "map.osm"), profiles=["car", "truck"])


@pytest.mark.parametrize(
    ("text", "kind", "label"),
    [
        ("back ln", "street", "Back Lane, Ashby"),
        ("Bcak Lane", "street", "Back Lane, Ashby"),
        ("back l", "street", "Back Lane, Ashby"),
        ("muehlweg", "street", "Mühlweg, Ashby"),
        ("verdi", "street", "Via Giuseppe Verdi, Brook End"),
        ("high street", "street", "Main Street, Ashby"),
        ("главная", "street", "Main Street, Ashby"),
        ("main st, brook end", "street", "Main Street, Brook End"),
        ("Brook Main Street", "street", "Main Street, Brook End"),
        ("market sq", "street", "Market Square, Ashby"),
        ("12 Main St", "address", "Main Street 12, Ashby"),
        ("Main Street 20 A, 10115 Ashby, GB", "address", "Main Street 20a, Ashby"),
        ("12 Main St Apt 4, Ashby, NY 10002", "address", "Main Street 12, Ashby"),
        ("12 Main St, 10002", "address", "Main Street 12, Ashby"),
        ("Via Verdi 4, 20094", "address", "Via Giuseppe Verdi 4, Brook End"),
        ("Via Verdi 4", "address", "Via Giuseppe Verdi 4, Brook End"),
        ("Main St & Mühlweg", "crossing", "Main Street & Mühlweg, Ashby"),
        ("corner of verdi and main", "crossing", "Via Giuseppe Verdi & Main Street, Brook End"),
        ("Mühlweg / mai", "crossing", "Mühlweg & Main Street, Ashby"),
        ("crust & crumb", "poi", "Crust & Crumb, Main Street, Ashby"),
        ("ashby north station", "station", "Ashby North, Main Street, Ashby"),
        ("station ashby no", "station", "Ashby North, Main Street, Ashby"),
        ("ashby", "town", "Ashby"),
    ],
)
def test_the_first_place_is_the_one_meant(router, text, kind, label):
    first = router.search(text)[0]
    assert (first.kind, first.label) == (kind, label)
    assert list(router.route(label, "Ashby", WHEN).places.values())[0] == first  # noqa: RUF015


def test_a_road_is_found_by_each_of_its_refs(router):
    assert [router.search(text)[0].name for text in ("b27", "E5")] == ["B 27", "E 5"]


def test_near_orders_namesakes(router):
    for letter, towns in ("A", ["Ashby", "Brook End"]), ("L", ["Brook End", "Ashby"]):
        found = router.search("main street", VILLAGES.position(letter), kind="street")
        assert [each.town for each in found] == towns
        assert found[0].distance_m < 200 < 1000 < found[1].distance_m


@pytest.mark.parametrize("text", ["", " & ", "zzyzx", "Back Lane & Via Verdi"])
def test_what_the_map_lacks_is_no_stop(router, text):
    assert all(place.kind != "crossing" for place in router.search(text))
    with pytest.raises(cflat.UnknownPlaceError):
        router.route(text, "Ashby", WHEN)


@pytest.mark.parametrize(
    ("text", "error", "candidates"),
    [
        ("Main Street", cflat.AmbiguousPlaceError, {"Main Street"}),
        ("Main Street 12", cflat.AmbiguousPlaceError, {"Main Street 12", "Main Street"}),
        ("Back Lane & Main St", cflat.AmbiguousPlaceError, {"Back Lane & Main Street"}),
        ("Back Lane, Paris", cflat.UnknownPlaceError, {"Back Lane"}),
        ("Back Road", cflat.UnknownPlaceError, {"Back Lane"}),
        ("Mühl", cflat.UnknownPlaceError, {"Mühlweg"}),
    ],
)
def test_a_doubtful_name_is_refused_with_its_candidates(router, text, error, candidates):
    with pytest.raises(error) as refusal:
        router.route("Ashby", text, WHEN)
    assert {each.name for each in refusal.value.candidates} == candidates
    assert refusal.value.candidates[0].label in str(refusal.value)


def test_an_address_lands_on_its_own_street(router):
    by_position = router.route(VILLAGES.position("H"), "Brook End", WHEN)
    by_name = router.route("Main Street 12, Ashby", "Brook End", WHEN)
    assert (by_position.snapped.origin.name, by_name.snapped.origin.name) == (
        "Back Lane",
        "Main Street",
    )
    assert apart_m(by_name.snapped.origin[:2], VILLAGES.position("A", "B", 50)) < 1
    house = by_name.places["Main Street 12, Ashby"]
    assert apart_m((house.lat, house.lon), VILLAGES.position("H")) < 0.1
    assert router.route(house, "Brook End", WHEN).snapped == by_name.snapped


def test_the_kerb_is_on_the_side_of_the_house(router):
    """Number 12 is to the north, so a vehicle from the west must go round the block."""
    lengths_m = [
        router.route(
            VILLAGES.position("A"), cflat.NamedStop("12 Main St, Ashby", approach=side), WHEN
        ).distance_m
        for side in ("opposite", "curb")
    ]
    assert lengths_m[0] == pytest.approx(50, abs=1)
    assert lengths_m[1] > 140


def test_a_street_stop_is_where_the_vehicle_may_drive(router):
    stop = router.route("Ashby", "Mühlweg", WHEN, vehicle="truck").snapped.destination
    assert stop.osm_way == VILLAGES.way_id("BE")


def test_a_missing_number_is_estimated_and_the_route_says_so(router):
    route = router.route("Main Street 16, Ashby", "Back Lane 7", WHEN)
    estimate, street = route.places.values()
    assert apart_m((estimate.lat, estimate.lon), VILLAGES.position("H", "I", 50)) < 0.1
    assert (estimate.kind, street.kind) == ("address", "street")
    assert "between 12 and 20" in route.warnings[0]
    assert "no number 7" in route.warnings[1]


def test_a_number_beyond_the_known_ones_takes_the_nearest_if_that_is_near(router):
    near, far = (router.search(f"Main Street {number}, Ashby")[0] for number in (9, 90))
    assert apart_m((near.lat, near.lon), VILLAGES.position("H")) < 0.1
    assert (near.warning, far.kind) == ("the map has no number 9; this is 12", "street")


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("back ln", None),
        ("Bcak Lane", "Back Lane, Ashby"),
        ("Giuseppe", "Via Giuseppe Verdi, Brook End"),
    ],
)
def test_a_route_says_what_it_made_of_a_name_that_is_not_as_typed(router, text, label):
    warnings = router.route("Mühlweg", text, WHEN).warnings
    assert list(warnings) == ([f"{text!r} is taken for {label!r}"] if label else [])


def test_tables_take_names(router):
    stops = ["Back Lane", "Main Street", "Via Verdi"]
    table = router.matrix(stops, depart_at=WHEN, skip_bad_stops=True)
    assert table.duration_s[0, 2] == pytest.approx(router.route(*stops[::2], WHEN).duration_s)
    assert {(bad.position, bad.error.code) for bad in table.bad_stops} == {(1, "ambiguous_place")}
    assert list(router.isochrones("Back Lane", [60], WHEN).places) == ["Back Lane"]
    assert list(router.departures(*stops[::2], WHEN, WHEN).places) == stops[::2]


def test_a_street_ends_at_its_towns_boundary(tmp_path):
    """The centre of Easton is the nearest to all of it."""
    town = OsmMap(
        """
        P-----Q-----R
        | A---B---C |
        |     | X   |
        S-----T-----U
        """,
        {"AB": "name=Long Road", "BC": "name=Long Road"}
        | dict.fromkeys(["QPST", "QT", "QRUT"], "highway=proposed"),
        {"X": "place=village, name=Easton"},
        [
            (
                [("outer", side), ("outer", "QT")],
                tags_of(f"type=boundary, boundary=administrative, admin_level=8, name={name}"),
            )
            for side, name in (("QPST", "Weston"), ("QRUT", "Easton"))
        ],
    )
    found = imported(tmp_path, town.write(tmp_path / "map.osm")).search("long road")
    assert [each.town for each in sorted(found, key=lambda each: each.lon)] == ["Weston", "Easton"]


def test_a_table_of_edges_may_name_its_streets(tmp_path):
    edges, nodes = tmp_path / "edges.csv", tmp_path / "nodes.csv"
    rows = "1,2,9,Elm St\n2,1,9,Elm St\n2,3,9,Oak Ave\n3,2,9,Oak Ave\n3,4,9,\n4,3,9,\n"
    edges.write_text(f"from,to,seconds,name\n{rows}")
    nodes.write_text("id,lat,lon\n1,50,8\n2,50,8.001\n3,50.001,8.001\n4,50.002,8.001\n")
    router = imported(tmp_path, edges, nodes=str(nodes))
    assert router.route("elm street & oak avenue", 4, WHEN).nodes == [2, 3, 4]
    with pytest.raises(cflat.InputError, match="no names to search"):
        imported(tmp_path, edges, nodes="none").search("elm")


def test_a_name_that_a_later_row_replaces_is_no_street(tmp_path):
    edges, nodes = tmp_path / "edges.csv", tmp_path / "nodes.csv"
    edges.write_text("from,to,seconds,name\n1,2,9,Elm St\n1,2,8,Ash Lane\n2,3,9,Oak Ave\n")
    nodes.write_text("id,lat,lon\n1,50,8\n2,50,8.001\n3,50.001,8.001\n")
    router = imported(tmp_path, edges, nodes=str(nodes))
    assert router.search("elm") == []
    assert router.search("ash lane")[0].lon == pytest.approx(8.0005)


@pytest.mark.parametrize("name", ["format-2", "format-5"])
def test_a_store_of_an_older_format_has_its_streets(name):
    opened = load(Store(Path(__file__).parents[1] / "store" / name))
    ways = opened.network.ways
    for street in {ways.text(each) for each in ways.name} - {""}:
        assert opened.gazetteer.search(street)[0].name == street


@pytest.fixture(scope="module")
def monaco(tmp_path_factory):
    if not (SHARED / "monaco.osm.pbf").exists():
        pytest.skip("needs ../shared/data")
    imported(folder := tmp_path_factory.mktemp("monaco"), SHARED / "monaco.osm.pbf")
    return load(Store(folder / "store"))


def test_the_index_finds_what_comparing_every_name_finds(monaco):
    ways, rng = monaco.network.ways, random.Random(1)
    names = sorted({ways.text(each) for each in np.unique(ways.name)} - {""})
    for name in rng.sample(names, 40):
        text = with_slip(name, rng.choice(SLIPS), rng)
        wanted = {fold(each) for cost, each in closest(text, names)[:1] if cost <= LIKELY}
        assert wanted <= {fold(each.place.name) for _, each in monaco.gazetteer.streets(text)}


def test_real_names_with_a_slip_are_found_first(monaco):
    figures = measure_search(monaco.gazetteer, monaco.network.ways, 100, 0)
    assert figures["found_first"] >= 0.95
    assert figures["taken_for_another"] == 0
