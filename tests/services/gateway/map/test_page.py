"""The page in headless Chromium, as a user works it, against real services.

These tests share a browser and its servers. test_changes.py has closing, lifting and outages.
"""

import re
import threading
from datetime import datetime, timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.networks import make_store, roads_of
from tests.support.osm import OsmMap
from tests.support.page import centre, marker, set_place, visit
from tests.support.system import closure, eventually, running

MARKUP = "<img src=x onerror=alert(1)>"
TOKEN = "open-sesame"
TOWN = OsmMap(
    """
    S--A-------B--T
       |       |
       C-------D
    """,
    ways={
        "SA": {"name": "West Road", "turn:lanes:forward": "through|right"},
        "AB": {"name": MARKUP, "toll": "yes"},
        "BT": {"name": "East Road", "destination": MARKUP},
        "ACDB": {"name": "Low Lane"},
    },
    spacing_m=100,
)
JAMMED_PIXELS = """() => [...document.querySelectorAll('#map canvas')].reduce((sum, canvas) => {
    const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return sum + new Uint32Array(data.buffer).filter((pixel) => pixel === 0xff2d27c0).length;
}, 0)"""

# A place where the chosen route lies over an alternative, and under no marker
SHARED_POINT = """() => {
    const line = document.querySelector('.line.chosen');
    for (let px = 0; px < line.getTotalLength(); px += 2) {
        const {x, y} = line.getPointAtLength(px).matrixTransform(line.getScreenCTM());
        const stack = document.elementsFromPoint(x, y);
        if (stack.some((each) => each.matches('.alternative'))
            && !stack.some((each) => each.matches('.handle'))) return [x, y];
    }
}"""


@pytest.fixture(scope="module")
def town(browser, tmp_path_factory):
    """In Berlin, on the Saturday before the clocks go forward, and behind a token."""
    folder = tmp_path_factory.mktemp("town")
    network = TOWN.write(folder / "town.osm"), "--speeds", "modelled", "--store", folder / "store"
    settings = {"CFLAT_NOW": "2027-03-27T11:00:00Z", "CFLAT_TOKEN": TOKEN}
    with running("serve", *network, "--workers", 1, "--builders", 0, **settings) as url:
        yield url


@pytest.fixture
def commute(city):
    return [
        (city.roads.lat[n].round(5), city.roads.lon[n].round(5)) for n in (city.home, city.work)
    ]


def stops_on(page):
    """Ask the page's own state, since the address may lag by a moment."""
    stops = page.evaluate("import('./map/files/state.js').then(({state}) => state.stops)")
    return [{"lat": stop["lat"], "lon": stop["lon"]} for stop in stops]


def answer(site, page, time="07:50", **fields):
    """Ask the API itself about the page's stops."""
    origin, *_, destination = stops_on(page)
    times = {} if "arrive_by" in fields else {"depart_at": f"2027-01-04T{time}:00Z"}
    question = {"origin": origin, "destination": destination, **times, **fields}
    return site.post("/v1/route", json=question).raise_for_status().json()


def minutes(seconds):
    return f"{round(seconds / 60)} min"


def clock_times(reply):
    depart, arrive = (datetime.fromisoformat(reply[key]) for key in ("depart_at", "arrive_at"))
    return [each.replace(second=0, microsecond=0) for each in (depart, arrive + timedelta(0, 30))]


def shown_s(reply):
    """A headline's minutes are those between its clock times."""
    depart, arrive = clock_times(reply)
    return (arrive - depart).total_seconds()


def expect_route(page, reply):
    times = "{:%H:%M} → {:%H:%M}".format(*clock_times(reply))
    expect(page.locator(".headline")).to_have_text(
        f"{minutes(shown_s(reply))}{times}{reply['distance_m'] / 1000:.1f} km"
    )


def drag(page, locator, to):
    page.mouse.move(*centre(locator))
    page.mouse.down()
    page.mouse.move(*to, steps=4)
    page.mouse.up()


def on_screen(page, stops, lat, lon):
    """Find a position from where the first two markers are."""
    (x, y), (other_x, other_y) = (centre(marker(page, name)) for name in "AB")
    (a_lat, a_lon), (b_lat, b_lon) = stops
    across, down = (lon - a_lon) / (b_lon - a_lon), (lat - a_lat) / (b_lat - a_lat)
    return x + across * (other_x - x), y + down * (other_y - y)


def test_it_opens_with_a_trip_whose_stops_move_by_mouse_and_keys(page, site):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(site.url)
    expect(page.locator("#duration")).to_be_visible()
    expect_route(page, answer(site, page))
    first = stops_on(page)
    x, y = centre(page.locator("#map"))
    drag(page, marker(page, "A"), (x - 40, y))
    drag(page, marker(page, "B"), (x + 60, y + 90))
    marker(page, "B").press("Shift+ArrowUp")
    assert centre(marker(page, "B")) == pytest.approx((x + 60, y + 30), abs=2)
    assert all(stop not in first for stop in stops_on(page))
    expect_route(page, reply := answer(site, page))

    expect(page).to_have_url(re.compile("{lat},{lon}".format(**stops_on(page)[1])))
    page.reload()
    expect_route(page, reply)
    assert all(url.startswith(site.url) for url in asked)


def test_the_time_changes_the_route_and_the_congestion(page, site, commute):
    visit(page, site.url, commute)
    page.get_by_label("Time of day").fill(str(8 * 3600))
    expect_route(page, rush := answer(site, page, "08:00"))
    eventually(lambda: page.evaluate(JAMMED_PIXELS) > 100)
    page.get_by_label("Time of day").fill(str(3 * 3600))
    expect_route(page, night := answer(site, page, "03:00"))
    eventually(lambda: page.evaluate(JAMMED_PIXELS) == 0)

    expect(page.locator("#chart-caption")).to_contain_text(
        f"Quickest {minutes(night['duration_s'])}"
    )
    points = page.locator("#chart .curve").get_attribute("points").split()
    rules = [float(rule.get_attribute("y1")) for rule in page.locator("#chart .grid").all()]
    levels_s = [60 * int(text.split()[0]) for text in page.locator(".level").all_text_contents()]
    read_s = np.interp(
        [float(point.split(",")[1]) for point in points], rules[::-1], levels_s[::-1]
    )
    assert len(read_s) == 97
    assert read_s[[12, 32]] == pytest.approx([night["duration_s"], rush["duration_s"]], rel=0.02)
    page.locator("#chart").click(position={"x": float(points[36].split(",")[0]), "y": 30})
    expect(page.get_by_label("Time of the trip")).to_have_value("09:00")
    page.get_by_label("What the time means").select_option("Arrive by")
    expect_route(page, answer(site, page, arrive_by="2027-01-04T09:00:00Z"))


def test_a_closed_road_shows_the_detour_beside_the_old_route_until_lifted(
    page, site, city, commute
):
    visit(page, site.url, commute, "&depart=2027-01-04T08:00:00Z")
    usual, span = answer(site, page, "08:00"), list(city.bridges[0].nodes[1:3])
    old_line = page.locator(".line.chosen").get_attribute("d")
    bridge = city.roads.lat[span].mean(), city.roads.lon[span].mean()
    page.mouse.click(*on_screen(page, commute, *bridge))
    page.get_by_role("button", name="Close from 08:00").click()
    expect(page.locator("#comparison")).to_be_visible()
    expect_route(page, detour := answer(site, page, "08:00", include=["nodes"]))
    lost = minutes(shown_s(detour) - shown_s(usual))
    expect(page.locator("#comparison")).to_contain_text(
        re.compile(f"{lost} longer than the old route, because of the .*{city.bridges[0].name}")
    )
    expect(page.locator("#changes")).to_contain_text("The trip on show goes round it")
    assert not set(span) <= set(detour["nodes"])
    assert len(page.locator(".line.before").get_attribute("d").split("L")) == len(
        old_line.split("L")
    )
    (closed,) = site.get("/v1/disruptions").json()["disruptions"]
    assert (closed["starts_at"][11:16], closed["ends_at"][11:16]) == ("08:00", "09:00")

    page.get_by_role("tab", name="Disruptions 1").click()
    expect(page.locator("#disruptions li")).to_contain_text("08:00 to 09:00")
    page.get_by_role("button", name="Lift").click()
    expect(page.locator("#disruptions")).to_contain_text("None is in force")
    expect(page.locator(".line.before, .sign-post")).to_have_count(0)
    expect_route(page, usual)


def test_what_others_report_shows_unasked_and_as_text(page, site, city, commute):
    visit(page, site.url, commute)
    report = closure(city.bridges[0].nodes, "07:00", id=f"../{MARKUP}", source=MARKUP)
    report |= {"description": MARKUP, "effect": {"type": "delay", "seconds": 60}}
    (receipt,) = site.post("/v1/disruptions", json=report).json()
    expect(page.locator("#answer")).to_contain_text(
        f"Meets the delay on {city.bridges[0].name} ({MARKUP})"
    )
    page.locator(".sign-post").click()
    expect(page.locator("#disruptions h2")).to_have_text(f"1 min delay: {city.bridges[0].name}")
    expect(page.locator("#disruptions li")).to_contain_text(f"from {MARKUP} · ../{MARKUP}")
    expect(page.locator("img")).to_have_count(0)
    page.get_by_role("tab", name="Disruptions").press("End")
    (worker,) = site.get("/v1/status").json()["workers"]
    expect(page.locator("#system")).to_contain_text(f"Traffic{receipt['traffic']}")
    expect(page.locator("#system")).to_contain_text(worker["name"])
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    page.get_by_role("button", name="Lift").click()
    expect(page.locator("#disruptions")).to_contain_text("None is in force")


def test_alternatives_and_an_area_to_avoid(page, site, city, commute):
    visit(page, site.url, commute)
    page.get_by_label("Alternatives").check()
    others = answer(site, page, alternatives=2)["alternatives"]
    expect(page.locator(".line.alternative")).to_have_count(len(others))
    page.mouse.click(*page.evaluate(SHARED_POINT))
    expect(page.get_by_role("dialog")).to_contain_text("as the route does")
    page.keyboard.press("Escape")
    page.locator("#choices button").nth(1).click()
    expect_route(page, others[0])

    page.get_by_label("Alternatives").uncheck()
    page.get_by_label("An area", exact=True).check()
    span = list(city.bridges[0].nodes)
    bridge = on_screen(page, commute, city.roads.lat[span].mean(), city.roads.lon[span].mean())
    drag(page, page.get_by_label("The area to avoid"), bridge)
    site.post("/v1/disruptions", json=closure(span, "10:00", "11:00")).raise_for_status()
    over, around = (answer(site, page, time)["distance_m"] for time in ("07:50", "10:00"))
    assert around > over + 500
    shown = page.locator(".headline .quiet")
    eventually(lambda: 1000 * float(shown.inner_text().removesuffix(" km")) > over + 500)


def test_further_stops_their_matrix_and_the_reach_of_the_first(page, site, commute):
    visit(page, site.url, commute)
    page.mouse.click(*centre(page.locator("#map")))
    page.get_by_role("button", name="Stop here").click()
    page.get_by_role("button", name="Add a stay or a window at B").click()
    page.get_by_label("Minutes spent at B").fill("20")
    page.keyboard.press("Enter")
    stops = stops_on(page)
    expect_route(page, answer(site, page, via=[{"stop": stops[1], "stay_s": 1200}]))
    expect(page.locator("#steps h2")).to_have_text(["A to B", "B to C"])

    page.get_by_role("tab", name="Matrix").click()
    c_to_a = answer(site, page, origin=stops[2], destination=stops[0], mode="exact")
    expect(page.locator("#matrix td")).to_have_count(9)
    expect(page.locator("#matrix td").nth(6)).to_contain_text(minutes(c_to_a["duration_s"]))

    page.get_by_role("tab", name="Reach").click()
    page.get_by_label("From A, within").select_option("6 min")
    expect(page.locator("#bands li")).to_have_text(["2 min", "4 min", "6 min"])
    far, middling, near = (band.bounding_box() for band in page.locator(".band").all())
    assert far["width"] > middling["width"] > near["width"]
    assert 0 < centre(marker(page, "A"))[0] - near["x"] < near["width"]


def test_mistakes_and_outages_are_told_plainly_on_a_small_screen(page, site, commute):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(f"{site.url}/#stops=1,2;x&depart=never&area=1")
    expect(page.locator("#duration")).to_be_visible()
    expect(page.locator(".headline")).to_be_in_viewport(ratio=1)
    set_place(page, "A", (31, -40))
    expect(page.locator("#answer .problem")).to_contain_text("A is 108.3 km from the network")
    expect(page.locator(".line")).to_have_count(0)
    page.context.set_offline(True)
    set_place(page, "A", commute[0])
    expect(page.locator("#outage")).to_contain_text("The server doesn't answer")
    page.context.set_offline(False)
    expect_route(page, answer(site, page))
    expect(page.locator("#outage")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_real_map_is_credited_and_closing_by_keyboard_asks_for_the_token(page, town):
    visit(page, town, [TOWN.point(1, 0), TOWN.point(13, 0)])
    expect(page.locator("#credits")).to_contain_text("modelled · © OpenStreetMap contributors")
    expect(page.locator(".steps")).to_contain_text(MARKUP)
    page.get_by_label("Tolls").check()
    page.get_by_text("Directions").click()
    expect(page.locator(".steps")).to_contain_text("Low Lane")
    expect(page.get_by_label("Lane 2 of 2 from the left").locator(".valid")).to_have_text("→")
    page.get_by_label("Tolls").uncheck()

    page.locator("#map").press("Enter")
    expect(page.get_by_role("dialog").locator("h2")).to_have_text(f"{MARKUP} 800 m")
    for token, told in ("", "This needs the token."), ("wrong", "The token is wrong."):
        page.get_by_role("dialog").get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text(told)
    page.get_by_role("dialog").get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator(".steps")).to_contain_text("Low Lane")
    page.get_by_role("tab", name="Disruptions").click()
    expect(page.locator("#disruptions li")).to_contain_text(f"Closed: {MARKUP}12:00 to 13:00")
    expect(page.locator("img")).to_have_count(0)
    page.get_by_role("button", name="Lift").click()
    eventually(
        lambda: not httpx.get(f"{town}/v1/disruptions", trust_env=False).json()["disruptions"]
    )


def test_times_are_the_network_s_on_a_day_that_lacks_an_hour(page, town):
    visit(page, town, [TOWN.point(1, 0), TOWN.point(13, 0)])
    expect(page.get_by_label("Time of the trip")).to_have_value("12:00")
    page.get_by_label("Day of the trip").fill("2027-03-28")
    expect(page).to_have_url(re.compile("depart=2027-03-28T10:00"))
    page.get_by_label("Time of day").fill(str(2 * 3600 - 300))
    expect(page.get_by_label("Time of the trip")).to_have_value("01:55")
    page.get_by_label("Time of day").press("ArrowRight")
    expect(page.locator("#times")).to_contain_text("03:00 →")
    page.get_by_label("Time of day").press("End")
    expect(page.get_by_label("Time of the trip")).to_have_value("23:55")

    time = page.get_by_label("Time of the trip")
    for typed, day, instant in [
        ("130", "Sun 28 Mar", "03-28T00:30"),
        ("2.30", "Sun 28 Mar", "03-28T01:30"),  # which the clocks skip
        ("tue 5 pm", "Tue 30 Mar", "03-30T15:00"),
    ]:
        time.fill(typed)
        time.press("Enter")
        expect(page).to_have_url(re.compile(f"depart=2027-{instant}"))
        expect(page.locator("#when .day")).to_have_text(day)
    time.fill("25:00")
    time.press("Enter")
    expect(time).to_have_js_property("validationMessage", "Give a time like 8:30, or Tue 8:30.")
    expect(page.locator("#times")).to_contain_text("17:00 →")


def test_a_network_without_coordinates_or_workers_says_so(page, served, tmp_path):
    store = make_store(tmp_path / "store", roads_of([(1, 2, 60), (2, 1, 60)]))
    with running("gateway", "--store", store.root, "--redis", served.queue, "--prefix", "x") as url:
        page.goto(url)
        expect(page.get_by_text("This network has no coordinates")).to_be_visible()
        expect(page.locator("#outage")).to_contain_text("No worker is running")
        expect(page.get_by_role("tab")).to_have_text(["Disruptions", "System"])
        expect(page.locator("#system")).to_contain_text("2 nodes, 2 arcs")


@pytest.fixture
def other_site(npm_packages):
    handler = partial(SimpleHTTPRequestHandler, directory=Path(__file__).parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/leaflet_routing_machine.html"
        server.shutdown()


def test_leaflet_routing_machine_works_unchanged_from_another_origin(
    page, other_site, site, town, commute
):
    def plan(url, *waypoints):
        return page.evaluate("(given) => plan(...given)", [f"{url}/route/v1", waypoints])

    page.goto(other_site)
    (route, *_) = plan(town, *map(TOWN.position, "STC"))
    told = [step["text"] for step in route["instructions"]]
    assert told[0] == "Head east on West Road"
    assert "You have arrived at your 1st destination" in " ".join(told)
    assert "Low Lane" in " ".join(told)
    assert route["summary"]["totalDistance"] == pytest.approx(1400 + 1300, abs=5)
    at_stops = [tuple(route["coordinates"][index].values()) for index in route["waypointIndices"]]
    assert at_stops == [pytest.approx(TOWN.position(name), abs=1e-5) for name in "STC"]
    expect(page.locator(".leaflet-routing-alt").first).to_contain_text(told[0])

    page.reload()
    counts = []
    for ends in commute, commute[::-1]:
        origin, destination = ({"lat": lat, "lon": lon} for lat, lon in ends)
        question = {"origin": origin, "destination": destination, "alternatives": 1}
        ours = site.post("/v1/route", json=question).json()
        expected_s = [each["duration_s"] for each in [ours, *ours["alternatives"]]]
        shown_s = [each["summary"]["totalTime"] for each in plan(site.url, *ends)]
        assert shown_s == pytest.approx(expected_s, abs=0.1)
        counts.append(len(shown_s))
    assert max(counts) == 2
    expect(page.locator(".leaflet-overlay-pane path").first).to_be_attached()
