"""The generated city's streets by name: over HTTP and on the queue."""

from cflat_client import Client
from cflat_schemas import NamedStop, Request, SearchRequest

BRIDGES = {"origin": {"place": "Mill Bridge"}, "destination": {"place": "iron brigde"}}


def test_a_search_is_the_same_by_get_by_post_and_on_the_queue(served):
    asked = {"text": "mill br", "limit": 2}
    got = served.get("/v1/search", params=asked | {"near": "30,-40"}).json()
    asked["near"] = {"lat": 30, "lon": -40}
    assert got == served.post("/v1/search", json=asked).json()
    first = got["places"][0]
    assert (first["name"], first["kind"]) == ("Mill Bridge", "street")
    with Client(served.queue, timeout_s=120) as client:
        assert client.ask(SearchRequest(**asked)).places[0].model_dump(exclude_none=True) == first


def test_a_bad_search_is_refused(served):
    for query in "", "text=a&near=1", "text=a&near=91,0", "text=a&limit=0", "text=a&kind=shop":
        reply = served.get(f"/v1/search?{query}")
        assert (reply.status_code, reply.json()["error"]["code"]) == (400, "bad_request")


def test_a_route_says_what_its_names_were_taken_for(served):
    reply = served.post("/v1/route", json=BRIDGES).json()
    assert reply["places"]["iron brigde"]["name"] == "Iron Bridge"
    assert reply["warnings"][0].startswith("'iron brigde' is taken for 'Iron Bridge")
    assert [each["name"] for each in reply["snapped"].values()] == ["Mill Bridge", "Iron Bridge"]
    stops = list(BRIDGES.values())
    table = served.post("/v1/matrix", json={"origins": stops}).json()
    assert table["places"] == reply["places"]
    assert table["durations_s"][0][0][1] > 0


def test_a_doubtful_name_is_refused_with_its_candidates(served):
    reply = served.post("/v1/route", json=BRIDGES | {"via": [{"stop": {"place": "Mill Brid"}}]})
    error = reply.json()["error"]
    assert (reply.status_code, error["code"]) == (400, "unknown_place")
    assert error["message"].startswith("via.0: ")
    assert error["candidates"][0]["name"] == "Mill Bridge"


def test_a_trip_by_name_can_be_watched(served):
    stops = {role: NamedStop(**stop) for role, stop in BRIDGES.items()}
    with Client(served.queue, timeout_s=120) as client:
        replies = client.watch(Request(id="by name", **stops))
        first = next(replies)
        replies.close()
    assert (first.status, first.watched, len(first.places)) == ("ok", None, 2)
