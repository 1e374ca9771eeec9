import numpy as np

from cflat.importers.osm.driving.side import drives_on_left

LEFT = {
    "London": (51.51, -0.13),
    "Hong Kong": (22.3, 114.17),
    "Bangkok": (13.75, 100.5),
    "Chiang Rai": (19.91, 99.83),
    "Nakhon Phanom": (17.4, 104.76),
    "Ubon Ratchathani": (15.24, 104.85),
    "Perth": (-31.95, 115.86),
    "Nairobi": (-1.29, 36.82),
    "Paramaribo": (5.85, -55.2),
    "Charlotte Amalie": (18.34, -64.93),
}
RIGHT = {
    "Calais": (50.95, 1.86),
    "Gibraltar": (36.14, -5.35),
    "Shenzhen": (22.55, 114.06),
    "Hanoi": (21.03, 105.85),
    "Dien Bien Phu": (21.39, 103.02),
    "Dong Hoi": (17.47, 106.6),
    "Kigali": (-1.95, 30.06),
    "Cayenne": (4.92, -52.31),
    "the open sea": (0.0, 0.0),
}


def test_each_place_of_one_map_has_its_own_side():
    places = LEFT | RIGHT
    is_left = drives_on_left(*np.array(list(places.values())).T)
    assert [name for name, left in zip(places, is_left, strict=True) if left] == list(LEFT)
