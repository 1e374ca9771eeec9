"""A served map with learned speeds, a pond and a village, over HTTP and on the page."""

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import fleet
from tests.support.osm import node_id
from tests.support.page import centre, marker, visit
from tests.support.system import PATIENCE_S, running, trip

GRID = fleet.grid()
# The rows of pixels on the page that have the colour of roads with data
DRIVEN_ROWS = """() => [...document.querySelectorAll("canvas.leaflet-tile")].flatMap((canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const { top, height } = canvas.getBoundingClientRect(), rows = [];
  for (let at = 0; at < data.length; at += 4) {
    if (data[at] === 0x12 && data[at + 1] === 0xa5) rows.push(top + height * at / data.length);
  }
  return rows;
})"""
IS_WET = """([x, y]) =>
[...document.querySelectorAll(".leaflet-water-pane canvas")].some((canvas) => {
  const { left, top, width } = canvas.getBoundingClientRect(), scale = canvas.width / width;
  return canvas.getContext("2d").getImageData(scale * (x - left), scale * (y - top), 1, 1).data[3];
})"""


def scenery():
    """The pond fills the triangle of A, B and E."""
    corners = "".join(f'<nd ref="{node_id(letter)}"/>' for letter in "ABEA")
    lat, lon = GRID.position("F")
    return (
        f'<way id="900">{corners}<tag k="natural" v="water"/></way>'
        f'<node id="9" lat="{lat}" lon="{lon}"><tag k="place" v="village"/>'
        '<tag k="name" v="&lt;b>Little Fen"/></node>'
    )


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned")
    (folder / "fixes.csv").write_text(fleet.table([("EFGH", 8, 15)] * 40))
    (folder / "grid.osm").write_text(GRID.xml().replace("</osm>", f"{scenery()}</osm>"))
    files = folder / "grid.osm", "--traces", folder / "fixes.csv"
    with running("serve", *files, "--store", folder / "s", "--workers", 1, "--builders", 0) as url:
        yield url


@pytest.mark.parametrize("options", [{}, {"include": ["nodes"]}, {"id": "a", "watch": True}])
def test_a_reply_has_the_eta(url, options):
    question = trip(node_id("E"), node_id("H")) | options
    reply = httpx.post(f"{url}/v1/route", json=question, timeout=PATIENCE_S, trust_env=False).json()
    assert reply["eta"]["p10_s"] < reply["eta"]["p50_s"] < reply["eta"]["p90_s"]
    assert reply["eta"]["p50_s"] == pytest.approx(1200 / 15 * 3.6, rel=0.15)


def test_the_page_shows_the_eta_and_the_roads_with_data(page, url):
    visit(page, url, map(GRID.position, "AL"))
    expect(page.locator("#eta")).to_contain_text("from door to door")
    assert not page.evaluate(DRIVEN_ROWS)
    page.get_by_label("Roads with data (9%)").check()  # 3 of 34 blocks and directions
    page.wait_for_function(f"() => ({DRIVEN_ROWS})().length > 500")
    rows = page.evaluate(DRIVEN_ROWS)
    assert max(rows) - min(rows) < 20  # the one street from E to H


def test_water_and_names_are_drawn_where_they_lie(page, url):
    visit(page, url, map(GRID.position, "AF"))
    name = page.locator(".district-name span")
    expect(name).to_have_text("<b>Little Fen")
    a, f = (np.array(centre(marker(page, stop))) for stop in "AB")
    assert centre(name) == pytest.approx(f, abs=2)
    page.wait_for_function(IS_WET, arg=(a + 0.4 * (f - a)).tolist())
    assert not page.evaluate(IS_WET, (a + 0.6 * (f - a)).tolist())
