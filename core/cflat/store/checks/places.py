"""The gazetteer's file."""

from collections.abc import Mapping

import numpy as np

from cflat.names.layout import NO_PLACE, PER_DEGREE
from cflat.names.place import POI
from cflat.runtime.array_rules import ANY, Rules
from cflat.runtime.jit import Array
from cflat.store.checks.graph import REMEDY
from cflat.store.checks.network import check_texts


def check_places(arrays: Mapping[str, Array], map_arcs: int) -> None:
    rules = Rules("gazetteer", arrays, REMEDY)
    count = len(rules.between("places.kind", np.uint8, 0, POI, ANY))
    last_text = check_texts(rules, "texts") - 1
    for name in ("places.name", "places.category"):
        rules.between(name, np.int32, 0, last_text, count)
    rules.between("places.regions", np.int32, 0, last_text, ANY)
    rules.between("places.lat", np.float64, -90, 90, count)
    rules.between("places.lon", np.float64, -180, 180, count)
    rules.between("places.prominence", np.float32, 0, 1, count)
    rules.between("places.radius_m", np.float32, 0, 1e8, count)
    rules.between("places.within", np.int32, NO_PLACE, count - 1, count, 4)
    rules.flags("places.is_addressed", count)
    arcs = rules.between("places.arcs", np.int32, 0, map_arcs - 1, ANY)
    rules.offsets("places.first_arc", np.int64, count, len(arcs))

    houses = len(rules.between("places.house_number", np.int32, 0, last_text, ANY))
    rules.offsets("places.first_house", np.int64, count, houses)
    rules.between("places.house_value", np.int32, 0, 10**9, houses)
    degrees = rules.typed("places.house_position", np.int32, houses, 2) / PER_DEGREE
    rules.hold("places.house_position", abs(degrees) <= (90, 180), "is off the globe")
    _check_index(rules, count)
    rules.nothing_else()


def _check_index(rules: Rules, places: int) -> None:
    spellings, terms = check_texts(rules, "spellings"), check_texts(rules, "terms")
    for first, items, owners, count in (
        ("index.first_place", "index.places", spellings, places),
        ("index.first_term", "index.terms", spellings, terms),
        ("index.first_spelling", "index.spellings", terms, spellings),
    ):
        listed = rules.between(items, np.int32, 0, count - 1, ANY)
        rules.offsets(first, np.int32, owners, len(listed), least=1)
    rules.flags("index.is_other_name", len(rules["index.places"]))
    rules.between("index.omission_cost", np.float32, 0, 1, terms)
    keys = rules.typed("index.key", np.uint32, ANY)
    rules.hold("index.key", keys[:-1] <= keys[1:], "is out of order")
    rules.between("index.key_term", np.int32, 0, terms - 1, len(keys))
