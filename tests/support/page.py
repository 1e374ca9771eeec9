"""Working the map's page in a browser."""

import numpy as np
from playwright.sync_api import expect


def visit(page, url, stops, more=""):
    page.goto(f"{url}/#stops={';'.join(f'{lat},{lon}' for lat, lon in stops)}{more}")
    expect(page.locator("#duration")).to_be_visible()


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def marker(page, name):
    return page.get_by_role("button", name=f"Stop {name}.")


def pixel(lat, lon, zoom):
    north = np.log(np.tan(np.pi / 4 + np.radians(lat) / 2))
    return np.stack([(np.add(lon, 180)) / 360, (1 - north / np.pi) / 2], axis=-1) * 256 * 2**zoom
