"""A dispatcher plans a tour and closes streets on the page, by names alone."""

import re

import pytest
from playwright.sync_api import expect

from cflat.importers import read_network
from tests.support.networks import make_store
from tests.support.osm import AT_36_KMH, OsmMap
from tests.support.page import PHONE, centre, marker, set_place, visit
from tests.support.threaded import services_for

MARKUP = "<img src=x onerror=alert(1)> Yard; 50%, & Co"
NAMES = {
    "ABCD": "High Street",
    "EFGH": "Low Road",
    "AE": "Depot Lane",
    "BF": "Mill Lane",
    "CG": "Hill Lane",
    "DH": MARKUP,
}
# A block takes two minutes.
TOWN = OsmMap(
    """
    A-B-C-D
    | | | |
    E-F-G-H
    """,
    {way: f"{AT_36_KMH}, name={name}" for way, name in NAMES.items()},
    spacing_m=600,
)
DASH = "\N{EN DASH}"


@pytest.fixture
def services(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:00:00Z")  # a Monday, 08:00 in Berlin
    roads = read_network(TOWN.write(tmp_path / "town.osm"))
    with services_for(make_store(tmp_path / "store", roads, "BC2", "Europe/Berlin")) as services:
        yield services


def named(page, name):
    return page.get_by_role("button", name=name).first


def enter(page, label, text, key="Enter"):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press(key)


def expect_stops(page, *names):
    expect(page.get_by_label("Place of")).to_have_count(len(names))
    for field, name in zip(page.get_by_label("Place of").all(), names, strict=True):
        expect(field).to_have_value(name)


def minute(clock):
    return 60 * int(clock[:2]) + int(clock[3:])


def expect_sound_timetable(page):
    """The headline, the stops' times and the legs' minutes all agree."""
    expect(page.locator("#answer[aria-busy]")).to_have_count(0)
    times = page.locator(".time strong").all_inner_texts()
    assert page.locator("#times").inner_text() == f"{times[0]} → {times[-1]}"
    assert page.locator("#duration").inner_text() == f"{minute(times[-1]) - minute(times[0])} min"
    for row, start, end in zip(page.locator("#stops > li").all(), times, times[1:], strict=False):
        leaves = re.search(r"leaves (\S+)", row.inner_text())
        drive_min = minute(end) - minute(leaves[1] if leaves else start)
        expect(row.locator(".drive")).to_contain_text(re.compile(f"^{drive_min} min"))


def test_a_tour_is_typed_timed_reordered_shared_and_undone(page, services):
    page.goto(services.url)
    search = page.get_by_role("combobox", name="Search")
    search.fill("lane")
    expect(page.get_by_role("search").get_by_role("status")).to_have_text("3 places")
    search.press("ArrowUp")
    last = page.get_by_role("search").get_by_role("option").last
    expect(search).to_have_attribute("aria-activedescendant", last.get_attribute("id"))
    enter(page, "Search for a street, address or place", "depto lane")
    named(page, "Start here").click()
    set_place(page, "B", "yard")
    for count, text in enumerate(["mill la", "hill lane"], 3):
        enter(page, "Add a stop", text)
        expect(page.get_by_label("Place of")).to_have_count(count)
    page.get_by_label("Return to A").check()
    expect_stops(page, "Depot Lane", MARKUP, "Mill Lane", "Hill Lane")

    named(page, "Add a stay or a window at C").click()
    enter(page, "Minutes spent at C", "5")
    enter(page, "Latest arrival at C", "805")
    expect(page.locator("#answer")).to_contain_text("Misses the window at C")
    named(page, "Add a stay or a window at D").click()
    enter(page, "Earliest arrival at D", "8.40")
    expect(page.locator("#stops > li").nth(3)).to_contain_text(re.compile("waits.*leaves 08:40"))
    expect_sound_timetable(page)

    named(page, "Best order").click()
    expect(page.locator("#order-note")).to_contain_text("late at no stop instead of 1")
    expect_stops(page, "Depot Lane", "Mill Lane", MARKUP, "Hill Lane")
    expect_sound_timetable(page)
    entries = page.locator("#stops :is(.time, .link, .remarks)")
    timetable = entries.all_text_contents()
    page.reload()
    expect(entries).to_have_text(timetable)
    expect_stops(page, "Depot Lane", "Mill Lane", MARKUP, "Hill Lane")

    named(page, "Order of B").press("ArrowDown")
    named(page, "Order of D").drag_to(named(page, "Order of A"))
    expect_stops(page, "Hill Lane", "Depot Lane", MARKUP, "Mill Lane")
    named(page, "Remove C").click()
    expect_stops(page, "Hill Lane", "Depot Lane", "Mill Lane")
    # A whole drag is one change, and its stop goes by the street that it ends on.
    named(page, "Fit the trip").click()
    page.evaluate("new Promise(requestAnimationFrame)")  # in which Leaflet begins to zoom
    expect(page.locator(".leaflet-zoom-anim, .leaflet-pan-anim")).to_have_count(0)
    page.mouse.move(*centre(marker(page, "A")))
    page.mouse.down()
    page.mouse.move(*centre(marker(page, "B")), steps=8)
    page.mouse.up()
    expect_stops(page, "Depot Lane", "Depot Lane", "Mill Lane")
    for _ in range(4):
        page.go_back()
    expect_stops(page, "Depot Lane", "Mill Lane", MARKUP, "Hill Lane")
    expect(entries).to_have_text(timetable)
    expect(page.locator("img")).to_have_count(0)


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_a_street_is_closed_by_names_changed_and_said_to_miss_the_trip(page, services):
    visit(page, services.url, [TOWN.position("A", "B", 300), TOWN.position("D", "C", 300)])
    expect(page.locator(".headline")).to_be_in_viewport(ratio=1)
    expect_stops(page, "High Street", "High Street")
    note, form = page.locator("#changes"), page.locator("#closure")

    def change(label, text):
        named(page, "Change Closed").click()
        enter(page, label, text)
        expect(form).to_be_empty()

    page.get_by_role("tab", name="Disruptions").click()
    named(page, "Close a street").click()
    page.get_by_label("Street", exact=True).fill("high")
    form.get_by_role("option", name="High Street").click()
    page.get_by_label("Between").click()
    expect(form.get_by_role("listbox").get_by_role("option")).to_have_count(4)
    page.get_by_label("Between").fill("Bill Lane")
    enter(page, "And", "Hill Lane", "Tab")
    form.get_by_label("Direction").select_option("Going west")
    enter(page, "Reason", MARKUP)
    expect(form).to_contain_text("Which do you mean by “Bill Lane”?")
    assert not services.in_force()
    named(page, "Mill Lane").click()
    named(page, "Close it").click()
    expect(note).to_contain_text("Closed High Street, going west")
    expect(note).to_contain_text("It misses the trip on show, which drives the other way.")

    named(page, "Change Closed").click()
    form.get_by_label("Direction").select_option("Both ways")
    named(page, "Save").click()
    expect(page.locator("#comparison")).to_contain_text(f"of the closure of High Street ({MARKUP})")
    expect(note).to_contain_text("goes round it")
    change("Time of the start", "8:30")
    expect(note).to_contain_text("which passes at 08:01, before it starts")
    expect(page.locator("#comparison")).to_have_count(0)
    named(page, "Undo").click()
    expect(page.locator("#disruptions li")).to_contain_text(f"08:00 to 09:00 · {MARKUP}")

    named(page, "Change Closed").click()
    form.get_by_label("Only at certain hours").check()
    form.get_by_label("Wednesday").uncheck()
    enter(page, "Each day from", "22", "Tab")
    enter(page, "Each day until", "5")
    expect(note).to_contain_text("which passes at 08:01, outside its hours")
    expect(page.locator(".hours")).to_contain_text(f"Mon{DASH}Tue, Thu{DASH}Fri 22:00{DASH}05:00")
    change("Reason", "Night works")
    (closed,) = services.in_force()
    assert (closed["repeats"], closed["ends_at"]) == ("Mo-Tu,Th-Fr 22:00-05:00", None)
    assert (closed["roads"], closed["description"]) == (["High Street"], "Night works")
    assert closed["segments"] == 2

    named(page, "Close a street").click()
    enter(page, "Street", "Low Road", "Tab")
    named(page, "Close it").click()
    expect(note).to_contain_text("It misses the trip on show, which doesn't take this road.")
    expect(page.locator("img")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_a_closure_is_chosen_without_a_guess_and_judged_by_every_pass(page, services):
    ends = [TOWN.position("A", "B", 300), TOWN.position("D", "C", 300)]
    visit(page, services.url, ends, "&return&depart=2027-01-04T07:00:00Z")
    form, listed = page.locator("#closure"), page.locator("#disruptions-list")
    page.get_by_role("tab", name="Disruptions").click()
    named(page, "Close a street").click()
    enter(page, "Street", "Hihg Street", "Tab")
    named(page, "Close it").click()
    expect(form).to_contain_text("The map has no street “Hihg Street”. Do you mean this one?")
    named(page, "High Street").click()
    enter(page, "Between", "Mill Lane", "Tab")
    named(page, "Close it").click()
    expect(form.locator(".candidate")).to_have_count(2)
    assert not services.in_force()
    named(page, re.compile("m to the west")).click()
    named(page, "Close it").click()
    expect(listed).to_contain_text("1.2 km")

    # The way out passes before it starts, and only the way back is diverted.
    named(page, "Change Closed").click()
    enter(page, "And", "Hill Lane", "Tab")
    enter(page, "Time of the start", "8:04")
    expect(listed).to_contain_text("08:04 to 09:00")
    expect(listed).to_contain_text("The trip on show goes round it.")
    page.reload()
    page.get_by_role("tab", name="Disruptions").click()
    expect(listed).to_contain_text("The trip on show goes round it.")
    enter(page, "Time of the trip", "Tue 8:00")
    expect(listed).to_contain_text("which passes at 08:01, after it ends")


def test_the_best_order_counts_the_last_stops_window_and_stay(page, services):
    def tour(*visits):
        ends = [("A", "B"), ("B", "C"), ("C", "D"), ("D", "H")]
        places = ["{},{}".format(*TOWN.position(*each, 300)) for each in ends]
        stops = ";".join(places[index] + words for index, words in visits)
        page.goto(f"{services.url}/#stops={stops}&depart=2027-01-04T07:00:00Z")
        named(page, "Best order").click()

    note = page.locator("#order-note")
    # Serving C first would save a few minutes there, and lose more at D.
    tour((0, ""), (1, ",2"), (2, ",0,-08:04"), (3, ",0,-08:09"))
    expect(note).to_contain_text("No better order was found. The last stop stays last.")
    tour((0, ""), (2, ",30"), (1, ""))
    named(page, "Let it end anywhere").click()
    expect(note).to_contain_text(re.compile(r"Reordered: \d min quicker, counting the time at the"))
