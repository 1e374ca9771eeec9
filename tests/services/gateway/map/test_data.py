"""What the server gives the page: its files, the roads' tiles, and their speeds."""

import math
from datetime import datetime

import numpy as np
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from scipy.spatial import KDTree

from cflat.building.importing import import_roads
from cflat.importers import read_network
from cflat.importers.city.plan import RoadClass
from cflat.store.snapshot import load
from cflat.store.store import Store
from cflat_services.gateway.map import routes
from cflat_services.gateway.map.side_streets import side_streets
from tests.support.networks import make_store, roads_of
from tests.support.osm import OsmMap
from tests.support.page import pixel
from tests.support.system import closure

LIVE = 128


class Viewer:
    def __init__(self, store, bus):
        app = FastAPI()
        app.include_router(routes(store, bus))
        self.http = TestClient(app)
        self.about = self.http.get("/map/about").json()

    def get(self, path, time=None, **query):
        if time:
            query["at_s"] = datetime.fromisoformat(f"2027-01-04T{time}Z").timestamp()
        return self.http.get(f"/map/{self.about['key']}/{path}", params=query)

    def tiles(self, zoom):
        (west, south), (east, north) = (pixel(*end, zoom) // 512 for end in self.about["bounds"])
        return [
            (x, y)
            for x in range(int(west), int(east) + 1)
            for y in range(int(north), int(south) + 1)
        ]

    def lines(self, zoom):
        """Return the ends of all lines in the world's pixels, and their ranks."""
        rows = [
            np.frombuffer(self.get(f"roads/{zoom}/{x}/{y}").content, "<i2").reshape(-1, 5)
            / [8, 8, 8, 8, 1]
            + [512 * x, 512 * y, 512 * x, 512 * y, 0]
            for x, y in self.tiles(zoom)
        ]
        return np.concatenate(rows)[:, :4], np.concatenate(rows)[:, 4]

    def levels(self, zoom, time):
        tiles = (self.get(f"traffic/{zoom}/{x}/{y}", time).content for x, y in self.tiles(zoom))
        return np.frombuffer(b"".join(tiles), np.uint8).astype(int)


def arc_ends(roads, zoom):
    points = pixel(roads.lat, roads.lon, zoom)
    return np.hstack([points[roads.tail], points[roads.head]])


def middle(roads, nodes):
    return {"lat": roads.lat[list(nodes)].mean(), "lon": roads.lon[list(nodes)].mean()}


@pytest.fixture
def viewer(system):
    return Viewer(system.store, system.bus)


def test_the_tiles_hold_every_road_where_it_lies(viewer, city):
    lines, _ = viewer.lines(14)
    either_way = np.concatenate([lines, lines[:, [2, 3, 0, 1]]])
    arcs = arc_ends(city.roads, 14)
    is_in_one_tile = (arcs[:, :2] // 512 == arcs[:, 2:] // 512).all(axis=1)
    assert KDTree(either_way).query(arcs[is_in_one_tile], p=np.inf)[0].max() <= 0.26


def test_a_road_across_many_tiles_is_cut_to_each_that_it_touches(system, tmp_path):
    places = {1: (50.0, 8.0), 2: (50.02, 8.05)}
    viewer = Viewer(make_store(tmp_path / "s", roads_of([(1, 2, 60)], places)), system.bus)
    lines, _ = viewer.lines(16)
    start, end = (pixel(*place, 16) for place in places.values())
    along = (end - start) / math.dist(start, end)
    points = lines.reshape(-1, 2) - start
    assert abs(points @ [along[1], -along[0]]).max() < 0.4
    spans = sorted(map(sorted, (points @ along).reshape(-1, 2).tolist()))
    firsts, lasts = np.array(spans).T
    assert (firsts[1:] < lasts[:-1]).all()
    assert (firsts[0], lasts.max()) == pytest.approx((0, math.dist(start, end)), abs=0.4)
    assert 5 < len(lines) < len(viewer.tiles(16))


def test_a_crowded_zoom_leaves_out_minor_roads_and_a_click_passes_over_them(
    viewer, city, monkeypatch
):
    monkeypatch.setattr("cflat_services.gateway.map.tiles.CROWDED_LINES", 1000)
    assert viewer.lines(10)[1].max() < viewer.lines(15)[1].max() == 3
    streets = np.flatnonzero(city.road_class == RoadClass.STREET)[:2000:100]
    for street in np.column_stack([city.roads.tail, city.roads.head])[streets].tolist():
        place = middle(city.roads, street)
        assert set(map(str, street)) <= set(viewer.get("road/18", **place).json()[0]["nodes"])
        assert all(road["free_flow_kmh"] > 30 for road in viewer.get("road/10", **place).json())


@pytest.mark.parametrize("time", ["03:00", "08:10", "17:40"])
def test_a_level_is_the_slower_direction_s_share_of_free_flow(viewer, city, time):
    roads, clock_s = city.roads, 3600 * int(time[:2]) + 60 * int(time[3:])
    times = zip(
        *(np.split(a, roads.first_point[1:-1]) for a in (roads.point_s, roads.travel_s)),
        strict=True,
    )
    percent = [100 * min(s) / np.interp(clock_s, at_s, s, period=86_400) for at_s, s in times]
    arcs = arc_ends(roads, 14)
    tree = KDTree(np.concatenate([arcs, arcs[:, [2, 3, 0, 1]]]))
    matches = tree.query_ball_point(viewer.lines(14)[0], 0.26, p=np.inf)
    pairs = [
        (level, min(percent[arc % len(arcs)] for arc in found))
        for level, found in zip(viewer.levels(14, time), matches, strict=True)
        if found
    ]
    levels, expected = np.array(pairs).T
    assert len(pairs) > len(matches) / 2
    assert levels == pytest.approx(expected, abs=0.51)


def test_a_disruption_shows_while_it_holds_and_until_it_is_lifted(viewer, city, system):
    nodes = city.bridges[0].nodes
    typical = {time: viewer.levels(11, time) for time in ("07:59", "08:30", "09:00")}
    system.report(closure(nodes, "08:00", "09:00"))
    assert (viewer.levels(11, "07:59") == typical["07:59"]).all()
    assert (viewer.levels(11, "09:00") == typical["09:00"]).all()
    closed = viewer.levels(11, "08:30")
    changed = closed != typical["08:30"]
    assert set(closed[changed]) == {LIVE}
    directions = viewer.get("road/16", "08:30", **middle(city.roads, nodes[1:3])).json()
    is_onward = [
        each["nodes"].index(str(nodes[1])) < each["nodes"].index(str(nodes[2]))
        for each in directions
    ]
    assert [each["live_kmh"] == 0 for each in directions] == is_onward != [True, True]

    system.report(closure(nodes, both_directions=True, effect={"type": "slowdown", "factor": 4}))
    slowed = viewer.levels(11, "08:30")[changed] - LIVE
    assert slowed == pytest.approx(typical["08:30"][changed] / 4, abs=1)
    system.report({"id": "bridge", "cleared": True})
    assert (viewer.levels(11, "08:30") == typical["08:30"]).all()


def test_a_name_is_offered_the_straight_part_of_its_road_and_never_upside_down(system, streets):
    town = streets(
        """
        A-----B---C
                  D-E
        """,
        ways={"DCBA": "name=Long Lane", "DE": "name=Short Street"},
        corner=(52.5, 13.39),  # within one tile
    )
    viewer = Viewer(town.store, system.bus)
    ((x, y),) = viewer.tiles(15)
    ((text, *middle, angle, room_px),) = viewer.get(f"names/15/{x}/{y}").json()
    a, c = (pixel(*town.position(name), 15) % 512 for name in "AC")
    assert (text, angle) == ("Long Lane", 0)
    assert [*middle, room_px] == pytest.approx([*(a + c) / 2, math.dist(a, c)], abs=0.5)


def test_ids_keep_their_digits_and_the_date_line_splits_nothing(system, tmp_path):
    west, east = 2**64 - 2, 2**64 - 1
    roads = roads_of([(west, east, 60)], {west: (-16.8, 179.999), east: (-16.8, -179.999)})
    viewer = Viewer(make_store(tmp_path / "fiji", roads), system.bus)
    (_, least), (_, most) = viewer.about["bounds"]
    assert most - least == pytest.approx(0.002)
    for lon in (179.9995, -179.9995):
        (road,) = viewer.get("road/17", lat=-16.8, lon=lon).json()
        assert road["nodes"] == [str(west), str(east)]


def test_a_route_s_segment_gives_its_own_direction_first_or_is_refused(viewer, city):
    ends = list(map(str, city.bridges[0].nodes[1:3]))
    for tail, head in ends, ends[::-1]:
        found = viewer.get("segment", tail=tail, head=head).json()
        assert [each["nodes"][each["picked"] :][:2] for each in found] == [
            [tail, head],
            [head, tail],
        ]
    for head in (tail, 2**64 - 1, 2**64, "x"):
        assert viewer.get("segment", tail=tail, head=head).is_client_error


def test_a_page_of_a_replaced_network_gets_no_tiles_of_the_new_one(system, tmp_path):
    places = {1: (50.0, 8.0), 2: (50.01, 8.0)}
    store = make_store(tmp_path / "s", roads_of([(1, 2, 60)], places))
    store.backend.poll_s = 0
    viewer = Viewer(store, system.bus)
    import_roads(store, roads_of([(2, 1, 60)], places), "other")
    assert viewer.get("roads/1/0/0").status_code == 404
    viewer.about = viewer.http.get("/map/about").json()
    assert (viewer.about["source"], viewer.get("roads/1/0/0").status_code) == ("other", 200)


@pytest.mark.parametrize("source", ["generated city 1", "generated country 1", "generated.csv"])
def test_a_generated_network_is_labelled_so(system, tmp_path, source):
    import_roads(store := Store(tmp_path / "labelled"), roads_of([(1, 2, 60)]), source)
    assert Viewer(store, system.bus).about["is_generated"] == (source != "generated.csv")


def test_a_place_or_time_out_of_range_is_refused(viewer):
    assert viewer.get("roads/19/0/0").content == viewer.get("traffic/19/0/0").content == b""
    assert viewer.get("road/19", lat=90, lon=180).json() == []
    for refused in (
        viewer.get("roads/20/0/0"),
        viewer.get(f"roads/9/{10**30}/0"),
        viewer.get("traffic/9/0/0", at_s="nan"),
        viewer.get("traffic/9/0/0", at_s=1e18),
        viewer.get("road/9", lat="nan", lon=0),
    ):
        assert refused.is_client_error


def test_the_page_has_a_strict_policy_and_only_its_own_files(viewer):
    page = viewer.http.get("/")
    rules = [rule.split() for rule in page.headers["Content-Security-Policy"].split(";")]
    assert {"default-src", "frame-ancestors", "base-uri"} <= {name for name, *_ in rules}
    assert {source for _, *sources in rules for source in sources} == {"'self'", "'none'"}
    assert viewer.http.get("/", headers={"If-None-Match": page.headers["ETag"]}).status_code == 304
    for name in ("files.py", "..%2Ffiles.py", "page"):
        assert viewer.http.get(f"/map/files/{name}").status_code == 404


def test_leaflet_is_served_as_its_makers_published_it(viewer, npm_packages):
    for name, theirs in ("leaflet.js", "leaflet-src.esm.js"), ("leaflet.css", "leaflet.css"):
        published = (npm_packages / "leaflet" / "dist" / theirs).read_bytes()
        assert viewer.http.get(f"/map/files/{name}").content == published


def test_side_streets_come_in_order_along_the_street_and_a_bridge_is_none(tmp_path):
    ways = {
        "ABCD": "Main",
        "EC": "Second",
        "FD": "First",
        "GB": "Third",
        "HI": "Bridge",
        "EF": "Back",
    }
    town = OsmMap(
        """
          A
        H-|-I
        G-B
          C-E
          D-F
        """,
        {way: f"name={name}" for way, name in ways.items()},
    )
    store = make_store(tmp_path / "store", read_network(town.write(tmp_path / "town.osm")))
    network = load(store).network
    assert side_streets(network, "Main", *town.position("B")) == ["First", "Second", "Third"]
    assert side_streets(network, "Main", 0, 0) == []
