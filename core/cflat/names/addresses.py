"""Where a house number is. Maps lack many, so one may be estimated from its neighbours."""

from typing import NamedTuple

import numpy as np

from cflat.names.layout import PER_DEGREE, Tables
from cflat.names.spelling import Words, fold
from cflat.stops.distances import apart_m

MAX_GAP_M = 400.0  # between two houses, for a number to be estimated from them


class House(NamedTuple):
    number: str
    lat: float
    lon: float
    warning: str | None = None


def find_house(tables: Tables, street: int, number: Words) -> House | None:
    places, value, typed = tables.places, int(number[0]), written(number)
    first, end = places.first_house[street : street + 2].tolist()
    values = places.house_value[first:end]

    def house(at: int) -> House:
        lat, lon = (places.house_position[first + at] / PER_DEGREE).tolist()
        return House(tables.texts.at(places.house_number.item(first + at)), lat, lon)

    if alike := [house(at) for at in np.flatnonzero(values == value).tolist()]:
        best = min(alike, key=lambda each: (fold(each.number) != number, len(each.number)))
        if fold(best.number) == number:
            return best
        return best._replace(warning=f"the map has no number {typed}; this is {best.number}")

    same_side = np.flatnonzero(values % 2 == value % 2)
    if not 0 < (after := int(values[same_side].searchsorted(value))) < len(same_side):
        return None
    pair = same_side[after - 1 : after + 1]
    low, high = map(house, pair.tolist())
    low_value, high_value = values[pair].tolist()
    if apart_m((low.lat, low.lon), (high.lat, high.lon)) > MAX_GAP_M:
        return None
    share = (value - low_value) / (high_value - low_value)
    lat, lon = low.lat + share * (high.lat - low.lat), low.lon + share * (high.lon - low.lon)
    warning = f"the map has no number {typed}; this is between {low.number} and {high.number}"
    return House(typed, lat, lon, warning)


def written(number: Words) -> str:
    return ("/" if number[-1].isdigit() else "" if len(number[-1]) == 1 else " ").join(number)
