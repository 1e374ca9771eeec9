"""Our own API, through a running `cflat serve`."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

import cflat
from cflat_services.gateway import limits
from tests.support.system import closure, eventually, exchange, trip


def metrics(site):
    families = text_string_to_metric_families(site.get("/metrics").text)
    return {(each.name, *each.labels.values()): each.value for f in families for each in f.samples}


def events(response):
    lines = response.iter_lines()
    return (json.loads(line.removeprefix("data: ")) for line in lines if line.startswith("data: "))


@pytest.mark.parametrize("name", [None, 7, "7", 'a "b",\n\u2028é'])
def test_a_reply_is_the_queues_own(served, city, name):
    request = trip(city.home, city.work, id=name, include=["nodes", "geometry"])
    over_http, queued = (
        served.post("/v1/route", json=request),
        exchange(served.redis, "requests", request),
    )
    assert over_http.json() | {"version": None} == queued | {"version": None}
    assert over_http.headers["content-type"] == "application/json"


def test_many_callers_with_one_id_each_get_their_own_reply(served, city_store):
    def duration_s(node):
        return served.post("/v1/route", json=trip(node, 0, id=1, mode="exact")).json()["duration_s"]

    nodes, at_s = range(1, 2000, 10), datetime(2027, 1, 4, 8, tzinfo=UTC).timestamp()
    router, count = cflat.open(city_store.root), len(nodes)
    expected = router.route_many(list(nodes), [0] * count, [at_s] * count, exact=True).duration_s
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(duration_s, nodes)) == pytest.approx(expected, abs=0.001)


def test_a_closure_is_obeyed_listed_and_lifted(site, city):
    bridge, commute = city.bridges[0].nodes, trip(city.home, city.work, include=["nodes"])
    message = closure(bridge, id="a/b?c", source="the city", description="<b>")
    (receipt,) = site.post("/v1/disruptions", json=message).json()
    assert (receipt["status"], receipt["arcs"]) == ("in_force", len(bridge) - 1)
    assert bridge[1] not in site.post("/v1/route", json=commute).json()["nodes"]

    (listed,) = site.get("/v1/disruptions").json()["disruptions"]
    assert (listed["state"], listed["description"]) == ("planned", "<b>")
    (line,) = listed["geometry"]["coordinates"]
    assert line == [pytest.approx([city.roads.lon[n], city.roads.lat[n]]) for n in bridge]

    path = "/v1/disruptions/a%2Fb%3Fc"
    assert site.delete(path).json()[0]["status"] == "unknown"
    assert site.delete(path, params={"sorce": "the city"}).status_code == 400
    assert site.delete(path, params={"source": "the city"}).json()[0]["status"] == "lifted"
    assert bridge[1] in site.post("/v1/route", json=commute).json()["nodes"]


@pytest.mark.parametrize("kind", ["nodes", "line"])
def test_a_closure_is_read_back_and_changed_under_its_id(site, city, kind):
    nodes, path = city.bridges[0].nodes, "/v1/disruptions/a%2Fb?source=us"
    line = [{"lat": city.roads.lat[node], "lon": city.roads.lon[node]} for node in nodes]
    hours = {"repeats": "Mo-Fr 08:00-09:00", "description": "Market", "both_directions": True}
    message = closure(nodes, id="a/b", source="us", ends="23:00", **hours)
    message |= {"where": {"line": line}} if kind == "line" else {}
    assert site.get(path).status_code == 404
    (first,) = site.post("/v1/disruptions", json=message).json()
    report = site.get(path).json()["report"]
    assert {name: report[name] for name in hours} == hours
    assert site.post("/v1/disruptions", json=report).json() == [first]  # with no new version

    def crosses(at):
        route = site.post("/v1/route", json=trip(city.home, city.work, at, include=["nodes"]))
        return nodes[1] in route.json()["nodes"]

    assert (crosses("08:10"), crosses("12:10")) == (False, True)
    changes = {"repeats": "Mo 12:00-13:00", "ends_at": None, "description": "Parade"}
    (second,) = site.post("/v1/disruptions", json=report | changes).json()
    assert (second["arcs"], second["roads"]) == (first["arcs"], [city.bridges[0].name])
    assert site.get(path).json()["report"] == report | changes
    assert (crosses("08:10"), crosses("12:10")) == (True, False)
    assert site.delete(path).json()[0]["roads"] == first["roads"]


def test_a_street_is_closed_by_name_or_refused_with_its_candidates(site, city):
    bridge = city.bridges[0]
    message = closure(bridge.nodes) | {"where": {"street": bridge.name.upper()}}
    (receipt,) = site.post("/v1/disruptions", json=message).json()
    assert (receipt["roads"], receipt["arcs"]) == ([bridge.name], 2 * (len(bridge.nodes) - 1))
    assert site.get("/v1/disruptions/bridge").json()["report"]["where"] == message["where"]

    message["where"] = {"street": bridge.name, "from": bridge.name[:-3]}
    error = site.post("/v1/disruptions", json=message).json()["error"]
    assert (error["code"], error["field"]) == ("unknown_place", "from")
    assert error["candidates"][0]["name"] == bridge.name


def test_a_malformed_item_stops_a_list_but_one_that_matches_no_road_does_not(site, city):
    good, stray = closure(city.bridges[0].nodes), closure([-1, -2], id="stray")
    refused = site.post("/v1/disruptions", json=[good, good | {"ends": 1}])
    assert refused.status_code == 400
    assert refused.json()["error"]["message"] == "item 1: ends: unknown field"
    assert site.get("/v1/disruptions").json()["disruptions"] == []
    assert site.post("/v1/disruptions", json=stray).status_code == 400
    receipts = site.post("/v1/disruptions", json=[stray, good]).json()
    assert [receipt["status"] for receipt in receipts] == ["error", "in_force"]


def test_that_there_is_no_route_is_an_answer(site, city):
    closures = [closure(b.nodes, ends=None, id=b.name, both_directions=True) for b in city.bridges]
    site.post("/v1/disruptions", json=closures)
    response = site.post("/v1/route", json=trip(city.home, city.work))
    assert (response.status_code, response.json()["status"]) == (200, "no_route")


@pytest.mark.parametrize(
    ("call", "body", "code", "words"),
    [
        ("route", {"origin": {"node": 1}}, "bad_request", "destination: Field required"),
        ("route", trip(1, 2, depart="08:00"), "bad_request", "depart: unknown field"),
        ("route", trip(1, -5), "unknown_node", "-5"),
        ("route", trip(1, 2, origin={"lat": 0, "lon": 0}), "off_map", "0.0,0.0"),
        ("route", trip(1, 2, via=[{"stop": {"node": 1}}] * 501), "bad_request", "via: "),
        ("route", trip(1, 2, type="matrix"), "bad_request", "type"),
        ("matrix", {"origins": [{"node": 1}] * 1001}, "bad_request", "limit is 1,000,000"),
        ("nearest", {"position": {"lat": 30, "lon": -40}, "number": 0}, "bad_request", "number"),
        ("isochrone", {"origin": {"node": 1}, "durations_s": [-1]}, "bad_request", "durations_s"),
        ("watch", trip(1, -5), "unknown_node", "-5"),
        ("watch", trip(1, 2, alternatives=1), "bad_request", "alternatives"),
        ("disruptions", closure([1]), "bad_request", "where.nodes"),
    ],
)
def test_bad_input_is_named(served, call, body, code, words):
    response = served.post(f"/v1/{call}", json=body | {"id": "mine"})
    refusal = response.json()
    assert (response.status_code, refusal["id"], refusal["error"]["code"]) == (400, "mine", code)
    assert words in refusal["error"]["message"]


@pytest.mark.parametrize("path", ["/v1/route", "/v1/disruptions", "/route/v1/car"])
@pytest.mark.parametrize(
    "body",
    [b"", b"null", b"[1]", b'{"id": "\\ud800"}', b"\xff", b"[" * 5000, b'[{"id": NaN}]'],
    ids=lambda body: repr(body[:16]),
)
def test_a_body_that_is_no_message_is_refused(served, path, body):
    json_type = {"Content-Type": "application/json"}
    assert served.post(path, content=body, headers=json_type).status_code == 400


def test_a_large_body_is_refused_before_it_has_come(served):
    head = b"POST /v1/route HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
    size = limits.MAX_QUESTION_BYTES + 1
    declared = served.exchange(head + b"Content-Length: %d\r\n\r\n" % size)
    chunked = served.exchange(
        head + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n" % size + b" " * size
    )
    for response in declared, chunked:
        assert response.startswith(b"HTTP/1.1 413")
        assert b"2,097,152 bytes" in response


def test_a_large_head_is_refused(served):
    long_url = b"GET /table/v1/car/%b HTTP/1.1\r\n\r\n" % (b"0" * limits.MAX_URL_BYTES)
    assert b"URL is over 65,535 bytes" in served.exchange(long_url)
    endless = b"GET /live HTTP/1.1\r\nCookie: ".ljust(limits.MAX_HEAD_BYTES + 1, b"x")
    assert b"head is over 131,072 bytes" in served.exchange(endless)


def test_a_watch_sends_updates_until_its_client_goes(site, city):
    bridge, commute = city.bridges[0].nodes, trip(city.home, city.work, include=["nodes"], id="t")
    with site.stream("POST", "/v1/watch", json=commute) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        replies = events(response)
        assert bridge[1] in next(replies)["nodes"]
        site.post("/v1/disruptions", json=closure(bridge))
        update = next(replies)
        assert (update["id"], update["update"], bridge[1] in update["nodes"]) == ("t", True, False)
        assert site.redis.hlen("cflat:watch:records") == metrics(site)["cflat_http_watches",] == 1
    eventually(lambda: site.redis.hlen("cflat:watch:records") == 0)
    assert metrics(site)["cflat_http_watches",] == 0


def test_a_trip_that_cannot_be_watched_gets_one_event(served):
    with served.stream("POST", "/v1/watch", json=trip(1, 2, "03:00")) as response:
        assert [reply["watched"] for reply in events(response)] == [False]


def test_a_gateway_that_stops_ends_its_watches(own_gateway, served, monkeypatch):
    monkeypatch.setattr("cflat_services.gateway.events.KEEP_ALIVE_S", 0.01)
    site = own_gateway(staffed=True)
    with site.stream("POST", "/v1/watch", json=trip(1, 2)) as response:
        lines = filter(None, response.iter_lines())
        assert [next(lines)[:6], next(lines)[:1]] == ["data: ", ":"]
        site.stop.set()
        assert "the gateway is stopping" in list(lines)[-1]
    eventually(lambda: served.redis.hlen("cflat:watch:records") == 0)


def test_a_route_never_starts_a_watch(served):
    reply = served.post("/v1/route", json=trip(1, 2, id="t", watch=True)).json()
    assert (reply["status"], reply["id"], reply["watched"]) == ("ok", "t", False)
    assert served.redis.hlen("cflat:watch:records") == 0


def test_metrics_count_calls_and_never_paths(served):
    served.post("/v1/route", json=trip(1, 2))
    before = metrics(served)
    served.post("/v1/route", json=trip(1, 2))
    assert served.get("/no/such/call").json()["error"]["code"] == "not_found"
    after = metrics(served)
    requests, count = "cflat_http_requests_total", "cflat_http_request_duration_seconds_count"
    for series in (requests, "route", "200"), (count, "route"), (requests, "other", "404"):
        assert after[series] == before.get(series, 0) + 1
    assert (after["cflat_workers",], after["cflat_queue_length",]) == (1, 0)
    (worker,) = served.get("/v1/status").json()["workers"]
    assert after["cflat_worker_version", "summaries", worker["name"]] >= 2
