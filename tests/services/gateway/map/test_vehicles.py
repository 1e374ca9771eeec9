"""One `cflat serve` for a car and a truck, as apps, OSRM's clients and the page see it."""

import httpx
import pytest
import shapely
from playwright.sync_api import expect

from cflat_services.gateway.map.congestion import BARRED
from tests.support.osm import letters, node_id
from tests.support.page import pixel, visit
from tests.support.system import PATIENCE_S, closure, running, trip
from tests.support.vehicles import BY_C, BY_E, TOWN, UNDER_THE_BRIDGE

TRIP = trip(node_id("S"), node_id("T"), include=["nodes"])
ENDS = ";".join("{1},{0}".format(*TOWN.position(each)) for each in "ST")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    network = TOWN.write(folder / "town.osm"), "--store", folder / "store"
    options = "--vehicle", "car", "--vehicle", "truck", "--workers", 1, "--builders", 0
    with (
        running("serve", *network, *options, CFLAT_NOW="2027-01-04T08:00:00Z") as url,
        httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False) as client,
    ):
        yield client


def ask(town, kind, **fields):
    return town.post(f"/v1/{kind}", json=fields).json()


def routes(town, **fields):
    return [ask(town, "route", **TRIP | fields, vehicle=name) for name in ("car", "truck")]


def test_both_obey_one_set_of_closures(town):
    def paths():
        return [letters(each["nodes"]) for each in routes(town)]

    assert paths() == [UNDER_THE_BRIDGE, BY_C]
    for road, expected in ("CD", [UNDER_THE_BRIDGE, BY_E]), ("AX", [BY_E, BY_E]):
        town.post("/v1/disruptions", json=closure(map(node_id, road), id=road)).raise_for_status()
        assert paths() == expected
    town.post("/v1/disruptions", json=[{"id": road, "cleared": True} for road in ("CD", "AX")])
    assert paths() == [UNDER_THE_BRIDGE, BY_C]


def test_a_live_speed_makes_no_truck_as_quick_as_a_car(town):
    ends = {"origin": {"node": node_id("C")}, "destination": {"node": node_id("D")}}
    quick = closure(map(node_id, "CD"), effect={"type": "speed", "kmh": 200})
    town.post("/v1/disruptions", json=quick).raise_for_status()
    kmh = [3.6 * each["distance_m"] / each["duration_s"] for each in routes(town, **ends)]
    town.post("/v1/disruptions", json={"id": quick["id"], "cleared": True})
    assert kmh == pytest.approx([200, 89], rel=1e-3)


def test_every_kind_of_request_takes_the_vehicle(town):
    start, end, moment = TRIP["origin"], TRIP["destination"], TRIP["depart_at"]
    lat, lon = TOWN.position("X")
    questions = {
        "matrix": {"origins": [start], "destinations": [end], "depart_at": moment},
        "departures": {"origin": start, "destination": end, "earliest": moment, "latest": moment},
        "isochrone": {"origin": start, "durations_s": [1800], "depart_at": moment},
        "nearest": {"position": {"lat": lat, "lon": lon}},
    }
    for name, route in zip(("car", "truck"), routes(town), strict=True):
        matrix, window, reach, near = (
            ask(town, k, **q, vehicle=name) for k, q in questions.items()
        )
        durations_s = matrix["durations_s"][0][0][0], window["durations_s"][0]
        assert durations_s == pytest.approx([route["duration_s"]] * 2, abs=0.01)
        area = shapely.geometry.shape(reach["isochrones"]["features"][0]["geometry"])
        assert area.contains(shapely.Point(lon, lat)) == (name == "car")
        assert (near["points"][0]["distance_m"] < 1) == (name == "car")
    for kind, question in (questions | {"route": TRIP, "watch": TRIP}).items():
        response = town.post(f"/v1/{kind}", json=question | {"vehicle": "van"})
        assert (response.status_code, response.json()["error"]["code"]) == (400, "unknown_vehicle")


def test_osrms_profile_picks_the_vehicle(town):
    car, truck = (each["distance_m"] for each in routes(town))
    for profile, expected in {"driving": car, "mine": car, "truck": truck, "hgv": truck}.items():
        route = town.get(f"/route/v1/{profile}/{ENDS}").json()["routes"][0]
        table = town.get(f"/table/v1/{profile}/{ENDS}?annotations=distance").json()
        assert (route["distance"], table["distances"][0][1]) == pytest.approx([expected] * 2, abs=1)
    refused = town.get(f"/route/v1/bike/{ENDS}")
    assert (refused.status_code, refused.json()["code"]) == (400, "InvalidValue")
    assert "car, truck" in refused.json()["message"]


def test_the_page_offers_the_vehicles_and_keeps_the_choice(town, page):
    car, truck = (f"{each['distance_m'] / 1000:.1f} km" for each in routes(town))
    visit(page, str(town.base_url), map(TOWN.position, "ST"))
    expect(page.locator(".headline")).to_contain_text(car)
    page.get_by_label("Vehicle").select_option("truck")
    page.wait_for_url("**vehicle=truck")
    page.reload()
    expect(page.locator(".headline")).to_contain_text(truck)
    expect(page.get_by_label("Vehicle")).to_have_value("truck")


def test_the_roads_are_described_and_coloured_for_the_chosen_vehicle(town):
    key, (lat, lon) = town.get("/map/about").json()["key"], TOWN.position("A", "X", 20)
    x, y = (pixel(lat, lon, 12) // 512).astype(int)
    for name, is_barred in ("car", False), ("truck", True):
        road = town.get(f"/map/{key}/road/17", params={"lat": lat, "lon": lon, "vehicle": name})
        assert {each["is_barred"] for each in road.json()} == {is_barred}
        levels = town.get(f"/map/{key}/traffic/12/{x}/{y}", params={"vehicle": name}).content
        assert (BARRED in levels) == is_barred
        assert min(levels) > 0
    assert "car, truck" in town.get(f"/map/{key}/traffic/12/{x}/{y}?vehicle=bus").text
