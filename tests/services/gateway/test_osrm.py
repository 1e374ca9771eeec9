"""OSRM's API, through routingpy and as its other clients call it."""

import json
import random
from itertools import pairwise, permutations

import pytest
import shapely
from routingpy import OSRM
from routingpy.exceptions import RouterApiError
from routingpy.utils import decode_polyline5

from cflat_services.gateway.osrm.lines import decoded, encoded
from tests.support.system import closure

HOME, WORK, SHOP = (-39.9735, 30.0052), (-40.0, 30.0), (-39.985, 29.99)
TWO, THREE = "-39.9735,30.0052;-40,30", "-39.9735,30.0052;-39.985,29.99;-40,30"
RUSH = "2027-01-04T08:00:00Z"


@pytest.fixture
def osrm(served):
    return OSRM(served.url, timeout=180)


@pytest.fixture
def on_bridge(city):
    ends = list(city.bridges[0].nodes[1:3])
    return f"{city.roads.lon[ends].mean()},{city.roads.lat[ends].mean()}"


def ours(site, *stops, **fields):
    origin, *via, destination = ({"lon": lon, "lat": lat} for lon, lat in stops)
    request = {"origin": origin, "destination": destination, "via": [{"stop": s} for s in via]}
    return site.post("/v1/route", json=request | fields).json()


def route(site, coordinates, query=""):
    return site.get(f"/route/v1/driving/{coordinates}?{query}").json()["routes"][0]


@pytest.mark.parametrize(
    ("geometries", "precision"), [(None, 1e-5), ("polyline6", 1e-6), ("geojson", 0)]
)
def test_routingpy_gets_our_route(osrm, served, geometries, precision):
    found = osrm.directions([HOME, WORK], geometries=geometries, overview="full", depart_at=RUSH)
    reply = ours(served, HOME, WORK, depart_at=RUSH, include=["geometry"])
    assert (found.duration, found.distance) == (int(reply["duration_s"]), int(reply["distance_m"]))
    line = reply["geometry"]["coordinates"]
    assert list(map(list, found.geometry)) == [pytest.approx(p, abs=precision) for p in line]


def test_routingpy_gets_a_matrix_whose_cells_are_exact_routes(osrm):
    stops = [HOME, WORK, SHOP]
    table = osrm.matrix(stops, sources=[2, 0], destinations=[1, 0], depart_at=RUSH)
    for row, origin in enumerate([SHOP, HOME]):
        for column, destination in enumerate([WORK, HOME]):
            exact = osrm.directions([origin, destination], depart_at=RUSH, mode="exact").raw
            cell = table.durations[row][column], table.distances[row][column]
            best = exact["routes"][0]
            assert cell == pytest.approx((best["duration"], best["distance"]), abs=0.11)
            assert [table.raw["sources"][row], table.raw["destinations"][column]] == exact[
                "waypoints"
            ]


@pytest.mark.parametrize(
    ("query", "starts", "ends"),
    [
        ("", 0, None),
        ("destination=last", 3, None),
        ("source=first&destination=last", 0, 3),
        ("roundtrip=false&source=first&destination=last", 0, 3),
        ("roundtrip=false&source=first", 0, None),
        ("roundtrip=false&destination=last", None, 3),
    ],
)
def test_a_trip_is_the_quickest_order_with_those_ends(served, query, starts, ends):
    stops, is_round = [SHOP, HOME, (-40.01, 30.01), WORK], "roundtrip" not in query

    def through(order):
        return ";".join("{},{}".format(*stops[n]) for n in [*order, *order[:is_round]])

    url = f"/trip/v1/driving/{';'.join(map('{0[0]},{0[1]}'.format, stops))}?steps=true&{query}"
    response = served.get(url).json()
    (found,), waypoints = response["trips"], response["waypoints"]
    order = sorted(range(4), key=lambda index: waypoints[index]["waypoint_index"])
    allowed = [o for o in permutations(range(4)) if starts in (None, o[0]) and ends in (None, o[3])]
    assert tuple(order) in allowed
    assert found == route(served, through(order), "steps=true")
    assert found["duration"] == min(route(served, through(o))["duration"] for o in allowed)
    assert [each["trips_index"] for each in waypoints] == [0] * 4
    assert [each["location"] for each in waypoints] == [pytest.approx(s, abs=2e-3) for s in stops]


def test_there_is_no_trip_between_two_stops_inside_one_closure(site):
    corners = [(29.99, -40.01), (30.01, -40.01), (30.01, -39.99), (29.99, -39.99)]
    where = {"polygon": [{"lat": lat, "lon": lon} for lat, lon in corners]}
    site.post("/v1/disruptions", json={"id": "x", "where": where, "effect": {"type": "closed"}})
    response = site.get("/trip/v1/driving/-40,30;-40.004,30.004")
    assert (response.status_code, response.json()["code"]) == (400, "NoTrips")


def test_routingpy_may_use_all_its_options(osrm):
    options = {"radiuses": [500, 500], "bearings": [[0, 180], [90, 45]], "continue_straight": True}
    found = osrm.directions([HOME, WORK], alternatives=3, steps=True, annotations=True, **options)
    assert 1 <= len(found) <= 3
    assert len({each.raw["geometry"] for each in found}) == len(found)
    with pytest.raises(RouterApiError, match="NoSegment"):
        osrm.directions([HOME, (0, 0)], radiuses=[500, 500])


@pytest.mark.parametrize(("waypoints", "legs"), [("", 2), ("0;1;2", 2), ("0;2", 1)])
def test_legs_steps_and_annotations_add_up_to_the_route(served, waypoints, legs):
    query = f"steps=true&annotations=true&geometries=geojson&overview=full&waypoints={waypoints}"
    found = route(served, THREE, query)
    assert found["duration"] == pytest.approx(
        ours(served, HOME, SHOP, WORK)["duration_s"], abs=0.01
    )
    assert len(found["legs"]) == legs
    line = found["geometry"]["coordinates"][:1]
    for leg in found["legs"]:
        kinds = [step["maneuver"]["type"] for step in leg["steps"]]
        assert (kinds[0], kinds[-1], {"depart", "arrive"} & {*kinds[1:-1]}) == (
            "depart",
            "arrive",
            set(),
        )
        assert all("modifier" in step["maneuver"] for step in leg["steps"][1:-1])
        for name in "duration", "distance", "weight":
            assert sum(step[name] for step in leg["steps"]) == pytest.approx(leg[name], abs=1)
            assert sum(leg["annotation"][name]) == pytest.approx(leg[name], abs=2)
        began = len(line)
        for step in leg["steps"][:-1]:
            own = step["geometry"]["coordinates"]
            assert own[0] == line[-1] == step["maneuver"]["location"]
            line += own[1:]
        assert (
            len(leg["annotation"]["speed"])
            == len(leg["annotation"]["nodes"]) - 1
            == len(line) - began
        )
    assert line == found["geometry"]["coordinates"]


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_options_gives_whole_routes_even_between_equal_stops(served, on_bridge, seed):
    pick = random.Random(seed).choice
    for _ in range(20):
        stops = [pick([on_bridge, *THREE.split(";")]) for _ in range(pick([2, 3, 5]))]
        ends = pick([range(len(stops)), [0, len(stops) - 1]])
        options = {
            "overview": pick(["simplified", "full", "false", "by_legs"]),
            "geometries": pick(["polyline", "polyline6", "geojson"]),
            "waypoints": ";".join(map(str, ends)),
            "exclude": pick(["none", "motorway", "toll,ferry"]),
            pick(["depart_at", "arrive_by"]): RUSH,
        }
        flags = "steps", "annotations", "alternatives", "continue_straight"
        options |= {flag: pick([True, False]) for flag in flags}
        response = served.get(f"/route/v1/car/{';'.join(stops)}", params=options).json()
        assert response["code"] == "Ok", (stops, options)
        for found in response["routes"]:
            assert len(found["legs"]) == len(response["waypoints"]) - 1 == len(ends) - 1
            assert ("geometry" in found) == (options["overview"] in ("simplified", "full"))
            for leg in found["legs"]:
                assert (len(leg["steps"]) >= 2) == options["steps"]
                assert ("annotation" in leg) == options["annotations"]


def test_approaches_pick_the_side_in_routes_and_tables(served, on_bridge):
    lon, lat = map(float, on_bridge.split(","))
    stops, arrivals = f"-40,30;{lon + 1e-4},{lat + 1e-4}", []
    for side in "curb", "opposite":
        query = f"approaches=unrestricted;{side}&depart_at={RUSH}"
        found = route(served, stops, f"{query}&steps=true&mode=exact")
        table = served.get(f"/table/v1/driving/{stops}?{query}").json()
        assert table["durations"][0][1] == pytest.approx(found["duration"], abs=0.1)
        arrivals.append(found["legs"][0]["steps"][-1]["maneuver"]["modifier"])
    assert arrivals == ["right", "left"]


def test_an_overview_is_simplified_unless_told_otherwise(served):
    full, simple = (
        shapely.linestrings(decode_polyline5(route(served, THREE, query)["geometry"]))
        for query in ("overview=full", "")
    )
    assert len(simple.coords) < len(full.coords)
    assert full.hausdorff_distance(simple) < full.length / 1000
    assert "geometry" not in route(served, THREE, "overview=false")
    assert all(leg["geometry"] for leg in route(served, THREE, "overview=by_legs")["legs"])


@pytest.mark.parametrize(
    "path",
    [
        f"car/{TWO}?depart_at=2027-01-04T04:00:00+01:00",
        f"car/{TWO}.json?depart_at=2027-01-04T04:00%2B01:00&hints=;&alternatives=true",
        f"car/{TWO}?depart_at=2027-01-04+03:00&approaches=unrestricted;&radiuses=unlimited;",
        f"car@2027-01-04T04:00+01:00/{TWO}?exclude=none",
        f"car-2027-01-04T03:00Z/{TWO.replace(',', '%2C').replace(';', '%3B')}",
        "car/polyline(okcvDji~rFn_@rdD)?depart_at=2027-01-04T03:00Z",
    ],
)
def test_a_trip_may_be_written_in_many_ways(served, path):
    night = ours(served, HOME, WORK, depart_at="2027-01-04T03:00:00Z")
    assert served.get(f"/route/v1/{path}").json()["routes"][0]["duration"] == night["duration_s"]
    assert night["duration_s"] < route(served, TWO)["duration"]


def test_a_polyline_is_read_and_written_as_googles_example_says():
    points = [(-120.2, 38.5), (-120.95, 40.7), (-126.453, 43.252)]
    assert decoded("polyline(_p~iF~ps|U_ulLnnqC_mqNvxq`@)") == points
    assert encoded(points, "polyline") == "_p~iF~ps|U_ulLnnqC_mqNvxq`@"
    extremes = [(-180, -90), (180, 90), (180, 90), (0.000016, -0.000016), (0, 0)]
    assert decoded(f"polyline6({encoded(extremes, 'polyline6')})") == extremes


def test_a_bearing_sets_the_direction_of_the_start(served, on_bridge):
    for bearing in 60, 240:
        first = route(served, f"{on_bridge};-40,30", f"steps=true&bearings={bearing},30;")["legs"][
            0
        ]
        assert first["steps"][0]["maneuver"]["bearing_after"] == pytest.approx(bearing, abs=30)


def test_a_bearings_range_is_honoured(served, on_bridge):
    def start(bearings, radius="unlimited"):
        query = f"steps=true&bearings={bearings};&radiuses={radius};"
        return served.get(f"/route/v1/driving/{on_bridge};-40,30?{query}").json()

    def heading(reply):
        return reply["routes"][0]["legs"][0]["steps"][0]["maneuver"]["bearing_after"]

    bridge = heading(start("60,30"))
    assert heading(start(f"{bridge + 80},85", 5)) == bridge
    assert start(f"{bridge + 20},10")["waypoints"][0]["distance"] > 5
    assert start(f"{bridge + 20},10", 5) == {
        "code": "NoSegment",
        "message": "Could not find a matching segment for coordinate 0",
    }


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_route_turns_round_at_a_stop_unless_it_must_continue_straight(served, on_bridge, repeats):
    stops = f"-40,30;{f'{on_bridge};' * repeats}-40,30"

    def turn_deg(query):
        legs = route(served, stops, f"steps=true&{query}")["legs"]
        arrival, departure = legs[0]["steps"][-1]["maneuver"], legs[-1]["steps"][0]["maneuver"]
        return (departure["bearing_after"] - arrival["bearing_before"] + 90) % 360 - 90

    assert turn_deg("") == turn_deg("continue_straight=false") == pytest.approx(180, abs=20)
    assert turn_deg("continue_straight=true") == pytest.approx(0, abs=20)
    (leg,) = route(served, stops, f"steps=true&waypoints=0;{repeats + 1}")["legs"]
    assert [step["maneuver"].get("modifier") for step in leg["steps"]].count("uturn") == 1


def test_vroom_reads_a_long_url_to_the_end_of_the_socket(served):
    stops = ";".join(f"{-40 + n / 1e5:.6f},30.000000" for n in range(1300))
    target = f"/table/v1/car/{stops}?annotations=duration,distance&sources=0"
    request = f"GET {target} HTTP/1.1\r\nHost: a\r\nAccept: */*\r\nConnection: close\r\n\r\n"
    assert len(request) > 26_000
    table = json.loads(served.exchange(request.encode()).partition(b"\r\n\r\n")[2])
    assert len(table["durations"][0]) == len(table["destinations"]) == 1300


@pytest.mark.parametrize("service", ["route", "table"])
@pytest.mark.parametrize("index", [0, 1, 2])
def test_vroom_learns_which_coordinate_is_off_the_map(served, service, index):
    stops = THREE.split(";")
    stops[index] = "-41.5,1e-05"
    response = served.get(f"/{service}/v1/car/{';'.join(stops)}?radiuses=35000;35000;35000")
    message = f"Could not find a matching segment for coordinate {index}"
    assert (response.status_code, response.json()) == (
        400,
        {"code": "NoSegment", "message": message},
    )


def test_without_a_radius_a_stop_snaps_from_any_distance(served):
    (point,) = served.get("/nearest/v1/car/-41,30").json()["waypoints"]
    assert point["distance"] > 90_000
    assert route(served, "-41,30;-40,30")["duration"] > 0


def test_nearest_lists_segments_by_distance(served, city):
    points = served.get("/nearest/v1/car/-40,30?number=5&generate_hints=false").json()["waypoints"]
    assert [one["distance"] <= other["distance"] for one, other in pairwise(points)] == [True] * 4
    for point in points:
        ends = [(city.roads.lon[node], city.roads.lat[node]) for node in point["nodes"]]
        assert shapely.linestrings(ends).distance(shapely.points(point["location"])) < 1e-6
        assert "hint" not in point
    assert served.get("/nearest/v1/car/-40,30?skip_waypoints=true").json() == {"code": "Ok"}


def test_closures_count_and_a_table_may_fill_its_gaps(site, city):
    closures = [closure(b.nodes, None, None, id=b.name, both_directions=True) for b in city.bridges]
    site.post("/v1/disruptions", json=closures)
    assert site.get(f"/route/v1/car/{TWO}").json()["code"] == "NoRoute"
    assert site.get(f"/table/v1/car/{TWO}").json()["durations"] == [[0, None], [None, 0]]
    query = "fallback_speed=10&scale_factor=2&annotations=distance,duration&skip_waypoints=true"
    table = site.get(f"/table/v1/car/{TWO}?{query}").json()
    crow_m = 2616.5  # 578 m north and 2,552 m east
    assert table["distances"][0] == pytest.approx([0, crow_m], abs=3)
    assert table["durations"][0] == pytest.approx([0, crow_m / 10 * 2], abs=1)
    assert (table["fallback_speed_cells"], "sources" in table) == ([[0, 1], [1, 0]], False)


@pytest.mark.parametrize(
    ("path", "code", "named"),
    [
        (f"tile/v1/car/{TWO}", "InvalidService", "tile"),
        (f"trip/v1/car/{TWO}?roundtrip=false", "NotImplemented", "source=first"),
        (f"trip/v1/car/{TWO}?source=last", "InvalidOptions", "source"),
        (f"trip/v1/car/{TWO}?waypoints=0;1", "InvalidOptions", "waypoints"),
        (f"trip/v1/car/{TWO};0,0?radiuses=;;9", "NoSegment", "coordinate 2"),
        (f"match/v1/car/{TWO}?timestamps=5", "InvalidOptions", "timestamps"),
        (f"match/v1/car/{TWO}?timestamps=5;4", "InvalidValue", "earlier"),
        (f"match/v1/car/{TWO}?timestamps=5;6", "NoMatch", "joins"),
        (f"match/v1/car/{TWO}?exclude=toll", "InvalidOptions", "exclude"),
        (f"match/v1/car/{THREE}?waypoints=0;1", "InvalidOptions", "waypoints"),
        ("match/v1/car/1,1;1,1.001", "NoSegment", "coordinate 0"),
        (f"route/v2/car/{TWO}", "InvalidVersion", "v1"),
        ("route/v1/car/", "InvalidUrl", "LON,LAT"),
        ("route/v1/car/-40,30", "InvalidOptions", "coordinates"),
        ("route/v1/car/-40,30;-40,91", "InvalidValue", "coordinates.1"),
        ("route/v1/car/-40,30;nan,1", "InvalidValue", "coordinates.1"),
        ("route/v1/car/-40,30;-40", "InvalidValue", "coordinates.1"),
        ("route/v1/car/polyline(okstD)", "InvalidValue", "polyline"),
        (f"route/v1/car/{TWO}.flatbuffers", "InvalidOptions", "format"),
        (f"route/v1/car/{TWO}?speed=3", "InvalidQuery", "speed"),
        (f"route/v1/car/{TWO}?steps=yes", "InvalidOptions", "steps"),
        (f"route/v1/car/{TWO}?approaches=left;", "InvalidOptions", "approaches"),
        (f"route/v1/car/{TWO}?snapping=any", "InvalidOptions", "snapping"),
        (f"route/v1/car/{TWO}?exclude=unpaved", "InvalidOptions", "exclude"),
        (f"route/v1/car/{TWO}?radiuses=5", "InvalidOptions", "radiuses"),
        (f"route/v1/car/{TWO}?bearings=361,10;", "InvalidOptions", "bearings"),
        (f"route/v1/car/{TWO}?depart_at=soon", "InvalidOptions", "depart_at"),
        (f"route/v1/car/{TWO}?depart_at={RUSH}&arrive_by={RUSH}", "InvalidOptions", "arrive_by"),
        (f"route/v1/car/{THREE}?waypoints=0;1", "InvalidOptions", "waypoints"),
        (f"route/v1/car/{THREE}?waypoints=0;2;3", "InvalidOptions", "waypoints"),
        (f"table/v1/car/{TWO}?sources=2", "InvalidOptions", "sources"),
        (f"table/v1/car/{TWO}?steps=true", "InvalidQuery", "steps"),
        (f"nearest/v1/car/{TWO}", "InvalidOptions", "coordinates"),
        ("nearest/v1/car/-40,30?exclude=toll", "InvalidOptions", "exclude"),
        ("nearest/v1/car/-40,30?number=101", "TooBig", "number"),
        pytest.param(f"route/v1/car/{'0,0;' * 502}0,0", "TooBig", "502", id="stops"),
        pytest.param(f"table/v1/car/{'0,0;' * 1000}0,0", "TooBig", "1,000,000", id="cells"),
    ],
)
def test_a_refusal_has_osrms_code_and_names_its_cause(served, path, code, named):
    response = served.get(f"/{path}")
    assert (response.status_code, response.json()["code"]) == (400, code)
    assert named in response.json()["message"]
