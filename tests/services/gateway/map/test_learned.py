"""A served store with learned speeds, over HTTP and on the page."""

import httpx
import pytest
from playwright.sync_api import expect

from tests.support import fleet
from tests.support.osm import node_id
from tests.support.page import visit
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


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned")
    (folder / "fixes.csv").write_text(fleet.table([("EFGH", 8, 15)] * 40))
    files = GRID.write(folder / "grid.osm"), "--traces", folder / "fixes.csv"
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
