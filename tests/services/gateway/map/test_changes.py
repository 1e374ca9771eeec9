"""The page closes the road that was meant, once, can undo that, and says what is out of order."""

import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from cflat.importers import read_network
from tests.support.networks import make_store
from tests.support.osm import OsmMap, node_id
from tests.support.page import PHONE, centre, marker, set_place, visit
from tests.support.system import closure, eventually
from tests.support.threaded import services_for

AVENUE = "highway=primary, oneway=yes, name="
CORRIDOR = OsmMap(
    """
    GHIJ
    ABCD
    EFKL
    """,
    ways={
        "GHIJ": "name=Side Street",
        "ABCD": f"{AVENUE}East Avenue",
        "LKFE": f"{AVENUE}West Avenue",
        **dict.fromkeys(["GAE", "HBF", "ICK", "JDL"], "name=Crossing"),
    },
    spacing_m=8,
)
# Its blocks are 1.6 km long, so the three roads lie within three pixels when the page opens.
CORRIDOR.cells = {name: (200 * column, row) for name, (column, row) in CORRIDOR.cells.items()}
HUGE = 2**62  # added to each id, which a JavaScript number then can't hold
on_both_devices = pytest.mark.parametrize(
    "page", [{}, PHONE], ids=["mouse", "touch"], indirect=True
)


def closed(services):
    """Return the roads of each disruption, in letters."""
    return [
        sorted("".join(chr(node - HUGE - node_id("\0")) for node in run) for run in each["nodes"])
        for each in services.in_force()
    ]


@pytest.fixture
def services(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")  # a Monday, 08:50 in Berlin
    roads = read_network(CORRIDOR.write(tmp_path / "corridor.osm"))
    roads = replace(roads, node_id=roads.node_id + HUGE)
    with services_for(make_store(tmp_path / "store", roads, "BC2", "Europe/Berlin")) as services:
        yield services


def on(road, **fields):
    return closure([HUGE + node_id(name) for name in road], "07:00", None, **{"id": road} | fields)


def drive(page, services, road):
    """Show the trip from just inside its first block to just inside its last."""
    ends = CORRIDOR.position(*road[:2], 20), CORRIDOR.position(*road[:-3:-1], 20)
    page.goto("about:blank")
    visit(page, services.url, ends)


def along(page, share, aside_px=0):
    """Return a place on the screen between the two stops, once the map is at rest."""
    expect(page.locator(".leaflet-pan-anim")).to_have_count(0)
    (x, y), (other_x, _) = (centre(marker(page, name)) for name in "AB")
    return x + share * (other_x - x), y + aside_px


def press(page, place, at_s=None):
    """It can be dated, so that the pause between two doesn't depend on the machine's load."""
    device, spot = page.context.new_cdp_session(page), dict(zip("xy", place, strict=True))
    when = {"timestamp": at_s or time.time()}
    if page.viewport_size == PHONE["viewport"]:
        for kind, points in ("touchStart", [spot]), ("touchEnd", []):
            device.send("Input.dispatchTouchEvent", when | {"type": kind, "touchPoints": points})
    else:
        for kind in "mousePressed", "mouseReleased":
            click = {"type": kind, "button": "left", "clickCount": 1}
            device.send("Input.dispatchMouseEvent", when | spot | click)


def named(page, name):
    return page.get_by_role("button", name=name).first


def poll(page):
    """The page asks for the status when it comes into view, as it does every two seconds."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def lose_replies(page, count):
    """The next changes are made, but the page never hears of that."""

    def lose(route):
        if route.request.method != "POST" or len(lost) == count:
            return route.fallback()
        lost.append(route.fetch())
        return route.abort("connectionreset")

    lost = []
    page.route("**/v1/disruptions", lose)
    return lost


@on_both_devices
def test_a_press_on_the_route_closes_its_own_road_and_direction(page, services):
    for road, name in ("ABCD", "East Avenue"), ("LKFE", "West Avenue"):
        drive(page, services, road)
        for share, aside_px in (0.2, -4), (0.8, 4), (0.4, 0):
            press(page, along(page, share, aside_px))
            expect(page.get_by_role("dialog").locator("h2")).to_contain_text(name)
            if aside_px:
                page.keyboard.press("Escape")
                expect(page.get_by_role("dialog")).to_have_count(0)
        press(page, centre(named(page, "Close it now")))
        expect(page.locator("#changes")).to_contain_text(f"Closed {name}")
    assert sorted(closed(services)) == [["BC"], ["KF"]]


def test_on_a_two_way_road_the_route_s_direction_is_offered_and_undo_reopens_it(page, services):
    services.report(on("KF"))
    drive(page, services, "LKFE")
    set_place(page, "A", CORRIDOR.position("I", "H", 100))
    set_place(page, "B", CORRIDOR.position("H", "I", 100))
    expect(page.locator(".headline")).to_contain_text("1.4 km")
    press(page, along(page, 0.25, 3))
    expect(page.get_by_role("dialog")).to_contain_text("Going west, as the route does")
    named(page, "Close it now").click()
    expect(page.locator("#changes")).to_contain_text("Closed Side Street, going west")
    expect(page.locator("#changes .warning")).to_have_count(0)
    assert sorted(closed(services)) == [["IH"], ["KF"]]
    named(page, "Undo").click()
    expect(page.locator("#changes")).to_contain_text("Undone")
    assert closed(services) == [["KF"]]


@pytest.mark.parametrize(
    "page", [{"viewport": {"width": 1200, "height": 520}}, PHONE], indirect=True
)
def test_a_slow_double_click_on_the_map_presses_nothing_that_has_moved_under_it(page, services):
    drive(page, services, "ABCD")
    # With the road near the top, the map moves to make room, and the popup comes under the pointer.
    x, y = along(page, 0.5)
    press(page, (x, y), time.time() - 5)  # well before the dated presses below
    expect(page.get_by_role("dialog")).to_be_visible()
    along(page, 0)
    aim = centre(named(page, "Close it now"))
    page.keyboard.press("Escape")
    (x, y), top = along(page, 0.5), page.locator("#map").bounding_box()["y"]
    assert aim[1] < y
    page.mouse.move(x, y + 30)
    page.mouse.down()
    page.mouse.move(aim[0], aim[1] + 30, steps=4)
    page.wait_for_timeout(100)  # or the map would glide on
    page.mouse.up()
    assert along(page, 0.5) == pytest.approx(aim, abs=2)
    assert top < aim[1]

    first_s = time.time() - 2
    press(page, aim, first_s)
    expect(page.get_by_role("dialog")).to_be_visible()
    along(page, 0)
    assert centre(named(page, "Close it now")) == pytest.approx(aim, abs=8)
    press(page, aim, first_s + 0.4)
    page.get_by_label("How long").select_option("until lifted")
    press(page, aim, first_s + 2)
    expect(page.locator("#changes")).to_contain_text("Closed East Avenue")
    assert [each["ends_at"] for each in services.in_force()] == [None]


@on_both_devices
def test_a_slow_double_click_lifts_one_and_undo_brings_it_back_whole(page, services):
    corners = [CORRIDOR.point(*each) for each in [(150, -1), (250, -1), (250, 0.5), (150, 0.5)]]
    area = {"polygon": [{"lat": lat, "lon": lon} for lat, lon in corners]}
    works = {"where": area, "effect": {"type": "slowdown", "factor": 3}, "description": "Works"}
    works |= {"ends_at": "2027-02-01T00:00:00Z"}
    services.report(on("A", **works), on("AB"), on("BC"), on("CD"))
    before = services.in_force()
    drive(page, services, "LKFE")
    page.get_by_role("tab", name="Disruptions").click()
    named(page, "Lift").evaluate("(button) => button.scrollIntoView({block: 'center'})")
    aim = centre(named(page, "Lift"))
    first_s = time.time() - 1
    press(page, aim, first_s)
    expect(page.locator("#disruptions li")).to_have_count(3)
    assert centre(named(page, "Lift")) == pytest.approx(aim, abs=15)
    press(page, aim, first_s + 0.4)
    page.get_by_role("button", name="Lift CD").press("Enter")
    expect(page.locator("#changes")).to_contain_text("1 earlier change")
    expect(page.locator("#disruptions li")).to_have_count(2)
    assert closed(services) == [["AB"], ["BC"]]

    press(page, centre(named(page, "Undo")))
    expect(page.locator("#disruptions li")).to_have_count(3)
    page.get_by_text("1 earlier change").click()
    named(page, "Undo").press("Enter")
    expect(page.locator("#disruptions li")).to_have_count(4)
    assert services.in_force() == before


def test_lost_replies_make_one_closure_and_leave_a_lifting_undoable(page, services):
    drive(page, services, "ABCD")
    lost = lose_replies(page, 2)
    press(page, along(page, 0.1))  # the trip starts on this block, so it stays on the route
    for count in (1, 2):
        named(page, "Close it now").click()
        eventually(lambda count=count: page.wait_for_timeout(10) or len(lost) == count)
        expect(page.locator("form [aria-busy]")).to_have_count(0)
    expect(page.get_by_role("dialog")).to_contain_text("Pressing again is safe")
    expect(page.locator("#changes")).to_contain_text("may or may not count")

    page.get_by_role("dialog").press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(page.locator("#answer")).to_contain_text("A lies inside the closure of East Avenue")
    press(page, along(page, 0.25))
    expect(page.get_by_role("dialog")).to_contain_text("closed")
    page.get_by_label("How long").select_option("until lifted")
    named(page, "Close it now").click()
    expect(page.locator("#changes .warning")).to_have_count(0)
    assert [each["ends_at"] for each in services.in_force()] == [None]

    lose_replies(page, 1)
    page.get_by_role("tab", name="Disruptions").click()
    named(page, "Lift").click()
    expect(page.locator("#disruptions")).to_contain_text("None is in force")
    named(page, "Undo").click()
    expect(page.locator("#disruptions li")).to_contain_text("Closed: East Avenue")


def test_the_light_says_what_won_t_work_as_each_service_goes(page, services):
    drive(page, services, "ABCD")
    light, notices = page.locator("#health"), page.locator("#outage")
    expect(light).to_have_class("well")
    expect(notices).to_be_hidden()
    losses = {
        "consumer": "No consumer is running, so no road can be closed or reopened",
        "watcher": "No watcher is running, so watched trips get no updates",
        "resummarizer": "No re-summarizer is running, so trips that meet a disruption take longer",
        "worker": "No worker is running, so no route can be found",
    }
    for count, (role, loss) in enumerate(losses.items(), 1):
        services.stop(role)
        poll(page)
        expect(notices).to_contain_text(loss)
        expect(light).to_contain_text(f"{count} warning")
        expect(light).to_have_class("" if role == "worker" else "ailing")
        if role == "consumer":
            press(page, along(page, 0.5))
            named(page, "Close it now").click()
            expect(page.get_by_role("dialog")).to_contain_text("No consumer is running.")
            expect(page.locator("body")).not_to_contain_text("cflat serve")
            expect(page.locator("#changes")).to_be_hidden()

    page.route("**/v1/status", lambda route: route.abort("timedout"))  # as when Redis hangs
    poll(page)
    expect(notices).to_contain_text("The gateway gets no answer from Redis")
    page.unroute("**/v1/status")
    services.bus.redis.shutdown(nosave=True)
    poll(page)
    expect(notices).to_contain_text("The gateway cannot reach Redis")
    expect(notices).to_contain_text("No route can be found and no road closed")
    services.stop("gateway")
    poll(page)
    expect(notices).to_contain_text("The server doesn't answer. No route can be found")
    expect(light).to_have_text("No connection")


def test_a_repeating_closure_shows_its_hours_and_whether_it_holds_then(page, services):
    services.report(on("BC", repeats="Mo 10:00-12:00"))
    before = services.in_force()
    drive(page, services, "ABCD")
    page.get_by_role("tab", name="Disruptions").click()
    hours, idle = page.locator(".hours"), page.locator(".sign-post.idle")
    expect(hours).to_have_text("Only Mon 10:00\N{EN DASH}12:00 · Doesn't hold at 08:50")
    expect(idle).to_have_count(1)
    page.get_by_label("Time of day").fill(str(10 * 3600))
    expect(hours).to_contain_text("Holds at 10:00")
    expect(idle).to_have_count(0)
    page.get_by_label("Day of the trip").fill("2027-07-05")
    expect(hours).to_contain_text("Holds at Mon 5 Jul, 10:00")
    page.get_by_label("Day of the trip").fill("2027-07-06")
    expect(hours).to_contain_text("Doesn't hold at Tue 6 Jul, 10:00")
    named(page, "Lift").click()
    named(page, "Undo").click()
    expect(page.locator("#changes")).to_contain_text("Undone")
    assert services.in_force() == before


def test_a_change_that_the_store_lacks_counts_and_is_said_to_be_unsafe(page, services):
    drive(page, services, "ABCD")
    notes = services.store.root / "notes"
    notes.rename(notes.with_name("away"))
    notes.write_text("in the way")
    press(page, along(page, 0.5))
    named(page, "Close it now").click()
    expect(page.locator("#changes")).to_contain_text("not yet safe")
    expect(page.locator("#outage")).to_contain_text("changes count, but may not be safe")
    assert closed(services) == [["BC"]]
