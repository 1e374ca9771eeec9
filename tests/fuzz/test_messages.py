"""From a message's bytes to its reply, by the ways that the services and OSRM's API go."""

import asyncio
import base64
import json
from pathlib import Path
from types import SimpleNamespace

import openlr
import pytest
from pydantic import ValidationError

from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.incidents.ledger import apply_report
from cflat.metric.checks import check_entry
from cflat.names.place import NamedStop
from cflat.openlr.binary import read_reference
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat.trips.engine import Engine
from cflat_schemas import Cancel, Receipt, Reply
from cflat_services.gateway.osrm.errors import OsrmError
from cflat_services.gateway.osrm.lines import encoded
from cflat_services.gateway.osrm.options import refusal_of
from cflat_services.gateway.osrm.services import SERVICES
from cflat_services.gateway.osrm.url import departure_in, fields_of
from cflat_services.replies.questions import answer_questions
from cflat_services.tracker.tracking import Tracking
from cflat_services.transport.messages import parse_queued, parse_report, to_json
from cflat_services.transport.positions import parse_positions
from tests.support.places import VILLAGES
from tests.support.references import reference_point, straight_reference
from tests.support.trips import batched

STORE = Path(__file__).parents[1] / "core" / "store" / "format-3"
NOW, NOW_S, LATER = "2027-01-04T08:00:00Z", 1_799_049_600, "2027-01-04T08:30:00Z"


@pytest.fixture
def engine(monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", NOW)
    return Engine(load(Store(STORE)))


def stops(network):
    """Return a road's two nodes, and three positions."""
    places = (network.position(node) for node in (0, 5, network.node_count - 1))
    return *network.segments([0])[0], *({"lat": lat, "lon": lon} for lat, lon in places)


def answered(engine, question):
    (reply,) = answer_questions(engine, [question], 1)
    assert reply.error is None or reply.error.code != "internal"
    return to_json(reply)


def test_requests(fuzz, engine):
    def read(body):
        (quick,), question = batched(engine, [body], 1), parse_queued(body)
        is_answered = not isinstance(question, Reply | Cancel)
        reply = answered(engine, question) if is_answered else to_json(question)
        assert quick in (None, reply.encode())
        json.loads(reply, parse_constant=pytest.fail)

    tail, head, here, there, far = stops(engine.network)
    trip = {"id": "r1", "origin": here | {"heading_deg": 90}, "destination": {"node": head}}
    plain = [
        trip | {"depart_at": NOW, "mode": "fast", "landmarks": 2, "max_wait_s": 60},
        {"id": 7, "origin": {"node": tail}, "destination": far | {"radius_m": 50}, "include": []},
    ]
    others = [
        trip | {"via": [{"stop": there, "stay_s": 60}], "include": ["steps"], "arrive_by": LATER},
        trip | {"via": [{"stop": there, "earliest": NOW, "latest": LATER}], "depart_at": NOW},
        trip | {"via": [{"stop": there, "latest": NOW}], "reorder": True, "open_end": "origin"},
        trip | {"alternatives": 2, "avoid": {"tolls": True, "areas": [[here, there, far]]}},
        {"type": "matrix", "origins": [here, there], "destinations": [far], "depart_at": NOW},
        trip | {"type": "departures", "earliest": NOW, "latest": LATER, "step_s": 900},
        {"type": "isochrone", "origin": here, "durations_s": [20, 60]},
        {"type": "nearest", "position": here, "number": 2},
        {"type": "search", "text": "12a Main St & Oak Ave, Ashby", "near": here, "limit": 3},
        trip | {"destination": {"place": "Main Street 12", "approach": "curb"}},
        {"type": "match", "points": [here | {"at": 5}, there | {"at": NOW}], "include": ["steps"]},
        {"id": "r1", "cancel": True},
    ]
    samples = list(map(json.dumps, plain * 3 + others))
    assert not any(isinstance(parse_queued(each.encode()), Reply) for each in samples)
    fuzz(read, samples, 2000, refusal=())


def test_disruptions(fuzz, engine):
    tail, head, here, there, far = stops(engine.network)
    request = parse_queued(json.dumps({"origin": {"node": tail}, "destination": far}).encode())

    def read(body):
        report, in_force = parse_report(body), {}
        if not isinstance(report, Receipt):
            report = apply_report(
                in_force,
                report,
                engine.network,
                NOW_S,
                expire=True,
                gazetteer=engine.snapshot.open_gazetteer,
            )
        to_json(report)
        for entry in in_force.values():
            check_entry(entry)
            answered(Engine(engine.snapshot, in_force.values(), engine), request)

    network = engine.network
    name, *others = sorted({network.road_of(arc)[0] or "?" for arc in range(20)})
    reference = straight_reference(*map(network.position, network.require([tail, head])))
    window = {"id": "d1", "starts_at": NOW, "ends_at": LATER, "updated_at": NOW}
    places_and_effects = [
        ({"nodes": [tail, head]}, {"type": "slowdown", "factor": 3}),
        ({"osm_way": 1}, {"type": "speed", "kmh": 15, "limit": True, "fade_s": 60}),
        ({"line": [here, there]}, {"type": "delay", "seconds": 300}),
        ({"point": here, "heading_deg": 90}, {"type": "closed"}),
        ({"polygon": [here, there, far]}, {"type": "delay", "seconds": 30}),
        ({"street": name, "direction": "north", "near": here}, {"type": "closed"}),
        ({"street": name, "from": others[0], "to": others[-1]}, {"type": "delay", "seconds": 9}),
        ({"openlr": reference, "road": "A 1; Main St"}, {"type": "closed"}),
        ({"openlr": read_reference(reference).model_dump()}, {"type": "closed"}),
    ]
    samples = [window | {"where": where, "effect": effect} for where, effect in places_and_effects]
    samples += [{"speeds": [[tail, head, 12.5]], "measured_at": NOW, "hold_s": 60, "fade_s": 9}]
    samples += [{"openlr": [[reference, 12.5]]}]
    fuzz(read, list(map(json.dumps, [*samples, {"id": "d1", "cleared": True}])), 1500, refusal=())


def test_openlr_references(fuzz):
    points = [reference_point(50, 8, 10, 200), reference_point(50.001, 8, 190)]
    corners = [openlr.Coordinates(*each) for each in ((8, 50), (8.01, 50.01), (8, 50.01))]
    sides = openlr.Orientation(1), openlr.SideOfRoad(1)
    locations = [
        openlr.LineLocationReference(points, 0.1, 0.2),
        openlr.PoiWithAccessPointLocationReference(points, 0.5, 8, 50, *sides),
        openlr.ClosedLineLocationReference(points, openlr.LineAttributes(*points[0][2:5])),
        openlr.CircleLocationReference(corners[0], 300),
        openlr.GridLocationReference(*corners[:2], 2, 3),
        openlr.PolygonLocationReference(corners),
    ]
    samples = [bytes(openlr.binary_encode(each, is_base64=False)) for each in locations]
    fuzz(lambda data: read_reference(base64.b64encode(data[:1500]).decode()), samples, 1000)


def test_positions(fuzz, engine):
    tracking, (_, _, *places) = Tracking(Store(STORE)), stops(engine.network)

    def read(body):
        tracking.take(parse_positions(body)[0], NOW_S, sights=True)
        for report in tracking.reports(NOW_S):
            assert not isinstance(parse_report(to_json(report).encode()), Receipt)

    drive = [at | {"vehicle_id": 7, "at": NOW_S - 90 + 40 * n} for n, at in enumerate(places)]
    samples = drive, places[0] | {"vehicle_id": "van", "at": NOW}
    fuzz(read, list(map(json.dumps, samples)), 400, refusal=())


def test_osrm_urls(fuzz, engine):
    async def ask(question, _):
        reply = json.loads(answered(engine, question))
        if reply["status"] != "ok":
            raise OsrmError("NoRoute", reply["error"]["message"])
        return reply

    async def work(function, *arguments):
        return function(*arguments)

    def read(url):
        path, _, query = url.partition(b"?")
        name, profile, coordinates, *_ = *path.decode(errors="replace").split("/"), "", ""
        service = SERVICES.get(name, SERVICES["route"])
        try:
            options = service.options.model_validate(
                departure_in(profile) | fields_of(coordinates, query)
            )
            exchange = SimpleNamespace(ask=ask, work=work)
            json.dumps(runner.run(service.answer(options, exchange)), allow_nan=False)
        except ValidationError as error:
            refusal_of(error).response()
        except OsrmError as error:
            error.response()

    points = [(each["lon"], each["lat"]) for each in stops(engine.network)[2:]]
    path = ";".join(f"{lon},{lat}" for lon, lat in points)
    line = encoded(points, "polyline6").replace("?", "@")  # which would end the path
    samples = [
        f"route/car@{NOW}/{path}?steps=true&bearings=90,170;;&radiuses=50;unlimited;&waypoints=0;2",
        f"route/car/polyline6({line}).json?annotations=speed,nodes&continue_straight=true",
        f"table/car/{path}?sources=0;1&annotations=distance&fallback_speed=5&scale_factor=2",
        f"nearest/car/{path.partition(';')[0]}?number=3&depart_at=2027-01-04T08:00+01:00",
    ]
    with asyncio.Runner() as runner:
        fuzz(read, samples, 1000, refusal=())


def test_names(fuzz, tmp_path):
    import_network(Store(tmp_path / "store"), Sources.of(VILLAGES.write(tmp_path / "map.osm")))
    opened = load(Store(tmp_path / "store"))

    def read(content):
        text = content.decode(errors="replace")
        opened.gazetteer.search(text, VILLAGES.position("A"))
        opened.gazetteer.locate(opened.network, NamedStop(text))

    samples = ["Main Street 20a, 10115 Ashby, GB", "corner of Mühlweg & Main St", "12 Главная ул."]
    fuzz(read, samples, 400, InputError)
