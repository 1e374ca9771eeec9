"""Where a house number is. Maps lack many, so one may be estimated from its neighbours."""

from typing import NamedTuple

import numpy as np

from cflat.names.layout import PER_DEGREE, Tables
from cflat.names.spelling import Words, fold
from cflat.stops.distances import apart_m

MAX_GAP_M = 400.0  # between two houses, for a number to be estimated from them
MAX_NUMBERS_OFF = 10  # a house that is further off is no better than the middle of the street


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
    if 0 < (after := int(values[same_side].searchsorted(value))) < len(same_side):
        pair = same_side[after - 1 : after + 1]
        low, high = map(house, pair.tolist())
        if apart_m((low.lat, low.lon), (high.lat, high.lon)) <= MAX_GAP_M:
            low_value, high_value = values[pair].tolist()
            share = (value - low_value) / (high_value - low_value)
            lat, lon = (
                one + share * (other - one) for one, other in zip(low[1:3], high[1:3], strict=True)
            )
            warning = (
                f"the map has no number {typed}; this is between {low.number} and {high.number}"
            )
            return House(typed, lat, lon, warning)

    numbers_off = abs(values - value)
    if numbers_off.min(initial=MAX_NUMBERS_OFF + 1) > MAX_NUMBERS_OFF:
        return None
    nearest = house(int(numbers_off.argmin()))
    return nearest._replace(warning=f"the map has no number {typed}; this is {nearest.number}")


def written(number: Words) -> str:
    return ("/" if number[-1].isdigit() else "" if len(number[-1]) == 1 else " ").join(number)
