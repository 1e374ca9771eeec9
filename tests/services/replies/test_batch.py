"""A worker's batch, written without the models, against each request alone and through them."""

import json
import random
from zoneinfo import ZoneInfo

from cflat.trips.engine import Engine
from cflat_schemas import Reply
from cflat_services.replica.replica import Replica
from cflat_services.replies.questions import answer_question, version_of
from cflat_services.replies.shortcut import usual_replies
from cflat_services.transport.messages import parse_request, to_json
from tests.support.system import closure
from tests.support.trips import batched

# Per field, usual values, and values that may be refused.
USUAL = {
    "id": [0, -7, 2**63 - 1, "", "12", 'é "\\\n\u2028😀', "x" * 256],
    "depart_at": [
        "2027-01-04T08:00:00Z",
        "2027-01-04T08:09:59.9999996Z",
        "2027-01-04 08:10:00.25",
        "2027-03-14T01:58:00",
        "2027-11-07T05:58:00Z",
        "2027-07-01T23:59+05:45",
        "2027-01-04",
    ],
    "mode": ["fast", "exact"],
    "include": [[], ["geometry"], ["nodes"], ["geometry", "nodes"]],
    "landmarks": [1, 3, 10**30],
    "max_wait_s": [0, 1e9, 59.5],
}
ODD = {
    "id": [None, True, 1.0, 2**70, "x" * 257, "\ud800", []],
    "depart_at": [None, 1799049600, "1799049600", "202701040800", "1960-01-01", "2027-03-14T02:30"],
    "mode": [None, "FAST", 0],
    "include": [None, "nodes", ["roads"], {}],
    "landmarks": [0, True, "2", 2.0, 2.5],
    "max_wait_s": [-1, True, "5", float("nan"), float("inf"), 10**400],
    "origin": [
        {},
        {"node": -5},
        {"node": 2**63},
        {"node": "1"},
        {"node": True},
        {"lat": 0, "lon": 0},
    ],
    "destination": [None, {"node": 1.0}, {"node": 1, "lat": 0, "lon": 0}, {"lat": True, "lon": 1}],
    "type": ["matrix"],
}


def bodies_for(network, count, odd_share):
    chance = random.Random(1)

    def stop():
        node = chance.randrange(network.node_count)
        if chance.random() < 0.6:
            return {"node": network.nodes.id.item(node)}
        lat, lon = (each + chance.gauss(0, 0.0005) for each in network.position(node))
        aims = [{}, {}, {"heading_deg": chance.randint(0, 360)}, {"radius_m": 4000}]
        return {"lat": lat, "lon": lon} | chance.choice(aims)

    for _ in range(count):
        fields = {"origin": stop(), "destination": stop()}
        fields |= {name: chance.choice(USUAL[name]) for name in USUAL if chance.random() < 0.5}
        members = list(fields.items())
        if chance.random() < odd_share:  # perhaps a second member of one name
            name = chance.choice(list(ODD))
            members.append((name, chance.choice(ODD[name])))
        chance.shuffle(members)
        yield ("{" + ",".join(json.dumps(dict([each]))[1:-1] for each in members) + "}").encode()


def compare(engine, count):
    """Return the replies to usual requests, once they and some odd ones have proved equal."""
    for odd_share in (0.7, 0):
        bodies = list(bodies_for(engine.network, count, odd_share))
        replies = batched(engine, bodies, 5)
        for body, reply in zip(bodies, replies, strict=True):
            if reply is not None or not odd_share:
                request = parse_request(body)
                assert not isinstance(request, Reply), body
                alone = answer_question(engine, request, version_of(engine, 5))
                assert reply == to_json(alone).encode(), body
    requests = dict(enumerate(map(parse_request, bodies)))
    usual = dict(usual_replies(engine, requests, version_of(engine, 5)))
    assert len(usual) > count / 20
    assert {each["method"] for each in usual.values() if "geometry" in each} >= {"exact"}
    return list(map(json.loads, replies))


def test_replies_equal_the_models_under_live_traffic(system, city):
    system.report(closure(city.bridges[0].nodes, "07:50", "08:12", both_directions=True))
    slowdown = {"type": "slowdown", "factor": 1.5}
    system.report(closure(city.bridges[1].nodes, ends=None, id='jam "é"', effect=slowdown))
    engine, _ = Replica(system.bus, system.store).catch_up(system.redis.get("cflat:traffic:head"))
    replies = compare(engine, 600)
    assert any(each.get("disruptions") and "nodes" not in each for each in replies)


def test_replies_equal_the_models_on_a_map_whose_clocks_change(streets, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00.123456Z")
    ways = {"ABC": 'name=Straße "des" 17. Juni', "BD": "oneway=yes", "EF": ""}
    town = streets("A---B---C\n    |\n    D   E-F", ways=ways)
    town.network.zone = ZoneInfo("America/New_York")
    replies = compare(Engine(town.snapshot), 300)
    assert {each["status"] for each in replies} == {"ok", "no_route"}
    assert any(each["warnings"] and "snapped" in each for each in replies)
