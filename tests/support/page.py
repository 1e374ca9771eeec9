"""Working the map's page in a browser."""

import numpy as np
from playwright.sync_api import expect

PHONE = {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True}


def visit(page, url, stops, more=""):
    page.goto(f"{url}/#stops={';'.join(f'{lat},{lon}' for lat, lon in stops)}{more}")
    expect(page.locator("#duration")).to_be_visible()


def centre(locator):
    while not (box := locator.bounding_box()):  # the page has just drawn it anew
        locator.wait_for()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def set_place(page, name, text):
    """Type over a stop, and take the first place on offer."""
    field = page.get_by_label(f"Place of {name}")
    field.fill(text if isinstance(text, str) else "{}, {}".format(*text))
    field.press("Enter")
    expect(field).to_have_attribute("aria-expanded", "false")


def marker(page, name):
    return page.get_by_role("button", name=f"Stop {name}.")


def pixel(lat, lon, zoom):
    north = np.log(np.tan(np.pi / 4 + np.radians(lat) / 2))
    return np.stack([(np.add(lon, 180)) / 360, (1 - north / np.pi) / 2], axis=-1) * 256 * 2**zoom
