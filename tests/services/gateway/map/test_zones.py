"""The page on a map in two time zones."""

import re

from playwright.sync_api import expect

from tests.support.borders import Border
from tests.support.page import visit
from tests.support.threaded import services_for


def test_a_stops_times_and_its_window_are_on_its_own_clock(page, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:00:00Z")
    border = Border("Portugal and Spain", tmp_path, speeds=["free-flow"])
    assert border.store.current().map.timezone == "Europe/Lisbon"
    with services_for(border.store) as services:
        visit(page, services.url, map(border.map.position, "BCD"))  # a block takes 20 minutes
        expect(page.locator("#times")).to_have_text("07:00 → 08:40 UTC+1")
        page.get_by_role("button", name="Add a stay or a window at B").click()
        field = page.get_by_label("Earliest arrival at B", exact=True)
        field.fill("8:30")
        field.press("Enter")
        call = page.locator("#stops > li").nth(1)
        expect(call).to_contain_text(re.compile(r"08:20 UTC\+1.*waits 10 min.*leaves 08:30"))
        expect(page.locator("#times")).to_have_text("07:00 → 08:50 UTC+1")
