"""A route's own line is matched again: on the queue, over HTTP, and by OSRM's API."""

import numpy as np
import pytest

from cflat_client import Client
from cflat_schemas import MatchRequest
from cflat_schemas.matching import MAX_POINTS

START_S = 1_799_049_600


@pytest.fixture
def driven(served):
    """The route, and its points, of which the first and the last are nodes."""
    ends = {"origin": {"lat": 30.0052, "lon": -39.9735}, "destination": {"lat": 30, "lon": -40}}
    nodes = served.post("/v1/route", json=ends | {"include": ["nodes"]}).json()["nodes"]
    ends = {"origin": {"node": nodes[0]}, "destination": {"node": nodes[-1]}}
    include = ["nodes", "geometry", "annotations", "steps"]
    route = served.post("/v1/route", json=ends | {"include": include}).json()
    times_s = START_S + np.cumsum([0, *route["annotations"]["duration_s"]])
    line = zip(route["geometry"]["coordinates"], times_s.tolist(), strict=True)
    return route, [{"lat": lat, "lon": lon, "at": round(at)} for (lon, lat), at in line]


def osrm(site, points, query=""):
    coordinates = ";".join("{lon},{lat}".format(**each) for each in points)
    timestamps = ";".join(str(each["at"]) for each in points)
    return site.get(f"/match/v1/driving/{coordinates}?timestamps={timestamps}&{query}").json()


def with_a_gap(points):
    third = len(points) // 3
    return [*points[:third], *(each | {"at": each["at"] + 3600} for each in points[third + 3 :])]


def test_the_queue_and_http_give_the_routes_nodes(served, driven):
    route, points = driven
    reply = served.post("/v1/match", json={"id": "t", "points": points}).json()
    assert (reply["id"], reply["status"], reply["nodes"]) == ("t", "ok", route["nodes"])
    assert reply["distance_m"] == pytest.approx(route["distance_m"], abs=1)
    assert reply["confidence"] > 0.95
    assert "parts" not in reply
    with Client(served.queue, timeout_s=120) as client:
        assert client.ask(MatchRequest(points=points)).nodes == route["nodes"]


def test_a_trace_that_breaks_has_parts(served, driven):
    reply = served.post("/v1/match", json={"points": with_a_gap(driven[1])}).json()
    first, second = reply["parts"]
    assert reply["nodes"] == first["nodes"] + second["nodes"]
    assert second["first_point"] == first["last_point"] + 1


def test_a_trace_may_have_so_many_points_and_be_so_long(served, driven):
    near, far = driven[1][0], driven[1][-1] | {"at": START_S}

    def ask(points):
        return served.post("/v1/match", json={"points": points})

    assert ask([near] * MAX_POINTS).json()["status"] == "ok"
    assert "10000" in ask([near] * (MAX_POINTS + 1)).json()["error"]["message"]
    assert ask([near, far] * 2000).json()["error"]["code"] == "too_large"
    assert "points.1.at" in ask([near, near | {"at": START_S * 1000}]).json()["error"]["message"]
    nowhere = ask([{"lat": 1, "lon": 1, "at": "2027-01-04T08:00"}] * 2)
    assert (nowhere.status_code, nowhere.json()["status"]) == (200, "no_match")


def test_osrms_match_has_a_leg_between_each_two_tracepoints(served, driven):
    route, points = driven
    points[5] = points[5] | {"lat": 31}
    found = osrm(
        served, points, "steps=true&annotations=true&overview=full&geometries=geojson&tidy=true"
    )
    (matching,), tracepoints = found["matchings"], found["tracepoints"]
    assert tracepoints.pop(5) is None
    assert [each["waypoint_index"] for each in tracepoints] == list(range(len(points) - 1))
    assert len(matching["legs"]) == len(tracepoints) - 1
    assert matching["distance"] == pytest.approx(route["distance_m"], abs=2)
    assert matching["duration"] == pytest.approx(route["duration_s"], rel=0.2)
    for leg, start in zip(matching["legs"], tracepoints, strict=False):
        assert leg["steps"][0]["maneuver"]["location"] == start["location"]
        assert sum(leg["annotation"]["distance"]) == pytest.approx(leg["distance"], abs=0.11)
    refused = osrm(served, points, f"waypoints=0;5;{len(points) - 1}")
    assert (refused["code"], "coordinate 5" in refused["message"]) == ("NoMatch", True)


def test_osrms_waypoints_make_one_leg_with_the_routes_steps(served, driven):
    route, points = driven
    radiuses = ";".join(["10"] * len(points))
    found = osrm(served, points, f"steps=true&waypoints=0;{len(points) - 1}&radiuses={radiuses}")
    (leg,) = found["matchings"][0]["legs"]
    said = [step["maneuver"]["instruction"] for step in leg["steps"]]
    assert said == [step["instruction"] for step in route["steps"]]
    assert [each["waypoint_index"] for each in found["tracepoints"]] == [
        0,
        *[None] * (len(points) - 2),
        1,
    ]


def test_osrms_gaps_split_a_trace_unless_they_are_ignored(served, driven):
    points = with_a_gap(driven[1])
    split = osrm(served, points)
    assert (len(split["matchings"]), split["tracepoints"][-1]["matchings_index"]) == (2, 1)
    assert len(osrm(served, points, "gaps=ignore")["matchings"]) == 1
    assert osrm(served, points, f"waypoints=0;{len(points) - 1}")["code"] == "NoMatch"
