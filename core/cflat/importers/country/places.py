"""Made-up names for the cities and villages, by which streets of one name can be told apart."""

from itertools import cycle, product

import numpy as np

from cflat.graph.features import Boundary, Features, Settlement
from cflat.importers.city.generate import lat_lon
from cflat.importers.city.names import BEGINNINGS, ENDINGS
from cflat.importers.country.cities import Town
from cflat.importers.country.villages import Villages
from cflat.names.building.towns import MUNICIPALITY

BEFORE = ("", "Great ", "Little ", "Lower ", "Middle ", "New ", "Old ", "Upper ")
AFTER = ("", " Abbey", " Common", " Cross", " End", " Green", " Heath", " Mill")
PEOPLE_PER_NODE = 10
CITY_PEOPLE = 100_000  # from which a town is a city
CORNERS = 64  # of a city's boundary


def name_places(rng: np.random.Generator, towns: list[Town], villages: Villages) -> Features:
    """The cities get the plain names. A name comes again only beyond 45,000 places."""
    stems = rng.permutation(["".join(each) for each in product(BEGINNINGS, ENDINGS)])
    names = cycle(
        (f"{before}{stem}{after}",) for after, before, stem in product(AFTER, BEFORE, stems)
    )
    circle = np.exp(2j * np.pi * np.arange(CORNERS) / CORNERS)[[*range(CORNERS), 0]]
    settlements, boundaries = [], []
    for town in towns:
        name, people = next(names), PEOPLE_PER_NODE * len(town.nodes)
        category = "city" if people >= CITY_PEOPLE else "town"
        lat, lon = map(float, lat_lon(np.array(town.centre_m)))
        settlements.append(Settlement(name, category, lat, lon, people))
        outline = np.column_stack(lat_lon(town.centre_m + town.reach_m * circle)[::-1])
        boundaries.append(Boundary(name, MUNICIPALITY, [outline]))
    for lat, lon, size in zip(*lat_lon(villages.centre_m), villages.size.tolist(), strict=True):
        settlements.append(Settlement(next(names), "village", lat, lon, PEOPLE_PER_NODE * size))
    return Features(settlements=settlements, boundaries=boundaries)
