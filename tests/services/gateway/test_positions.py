"""Positions over HTTP, through the processes of `cflat serve`."""

import asyncio
from contextlib import aclosing

import numpy as np

from cflat_client import AsyncClient
from cflat_schemas import Request, VehiclePosition
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import connect
from tests.support.system import eventually

NOW_S = 1_799_049_000
HERE = {"vehicle_id": "van", "lat": 30, "lon": -40, "at": NOW_S}
ENDS = {"origin": {"lat": 30.0052, "lon": -39.9735}, "destination": {"lat": 30, "lon": -40}}


def tracker(site):
    return processes(connect(site.queue), "tracker")[0]


def test_slow_vans_become_live_speeds_from_the_fleet(served, run):
    route = served.post("/v1/route", json=ENDS | {"include": ["geometry", "annotations"]}).json()
    times_s = 3 * np.cumsum([0, *route["annotations"]["duration_s"]])
    line = list(zip(route["geometry"]["coordinates"], times_s.tolist(), strict=True))
    positions = [
        {"vehicle_id": van, "lat": lat, "lon": lon, "at": NOW_S - 600 + since_s}
        for van in range(5)
        for (lon, lat), since_s in line
        if since_s < 600
    ]
    handled = tracker(served)["positions"] + len(positions)
    try:
        assert served.post("/v1/positions", json=positions).json()["queued"] == len(positions)
        eventually(lambda: tracker(served)["positions"] >= handled)
        (speeds,) = eventually(lambda: served.get("/v1/disruptions").json()["speeds"])
        assert speeds["source"] == "fleet"
        assert served.post("/v1/route", json=ENDS).json()["duration_s"] > route["duration_s"]
        status = run("status", "--redis", served.queue)
        assert "live section(s)" in status.out, status.err
        assert "cflat_tracked_vehicles" in served.get("/metrics").text
    finally:
        served.post("/v1/disruptions", json={"id": "speeds", "source": "fleet", "cleared": True})


def test_a_position_moves_a_trip_that_the_client_watches(served):
    async def watch_and_leap_ahead():
        async with asyncio.timeout(60), AsyncClient(served.queue) as client:
            request = Request(id="van 9", include=["geometry"], **ENDS)
            async with aclosing(client.watch(request)) as replies:
                first = await anext(replies)
                lon, lat = first.geometry.coordinates[-3]
                there = HERE | {"vehicle_id": "van 9", "lat": lat, "lon": lon}
                await client.send_positions(VehiclePosition(**there))
                return first, await anext(replies)

    first, update = asyncio.run(watch_and_leap_ahead())
    assert (update.id, update.update) == ("van 9", True)
    assert update.duration_s < first.duration_s / 2


def test_what_is_wrong_with_positions_is_said(served, own_gateway):
    refused = served.post("/v1/positions", json=[HERE, HERE | {"at": NOW_S * 1000}])
    assert (refused.status_code, refused.json()["error"]["message"][:11]) == (400, "item 1: at:")
    late = served.post("/v1/positions", json=HERE | {"at": "2027-01-04T06:50:00Z"})
    assert "over 15 minutes old" in late.json()["warnings"][0]
    assert "no tracker is running" in own_gateway().post("/v1/positions", json=HERE).text


def test_the_token_guards_positions_and_the_trips_that_show_them(own_gateway):
    site = own_gateway(b"secret")
    assert site.post("/v1/positions", json=HERE).status_code == 401
    assert site.post("/v1/watch", json=ENDS | {"vehicle_id": "van"}).status_code == 401

    site = own_gateway(b"secret", staffed=True)
    for headers, is_followed in ({}, False), ({"Authorization": "Bearer secret"}, True):
        with site.stream("POST", "/v1/watch", json=ENDS | {"id": "van"}, headers=headers) as events:
            next(lines := events.iter_lines())
            records = site.bus.redis.hvals("cflat:watch:records")
            assert any(b'"vehicle_id":"van"' in each for each in records) == is_followed
            lines.close()
