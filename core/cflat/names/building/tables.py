"""Numbers the towns, the streets and the points of interest as places, and packs them."""

import re
from collections.abc import Iterable

import numpy as np

from cflat.graph.adjacency import offsets
from cflat.graph.features import Features, Houses, Pois
from cflat.graph.geometry import hilbert_order
from cflat.graph.road_map import RoadMap
from cflat.graph.ways import pack_texts
from cflat.names.building.index import build_index
from cflat.names.building.space import close_pairs, components, points_m
from cflat.names.building.streets import Streets
from cflat.names.building.towns import Towns
from cflat.names.layout import (
    BY_TOWN,
    IN_DISTRICT,
    IN_TOWN,
    NO_PLACE,
    ON_STREET,
    PER_DEGREE,
    Places,
    Tables,
    Texts,
    ranges,
)
from cflat.names.lexicon import NAMED_AFTER_OTHERS, STATIONS
from cflat.names.place import DISTRICT, POI, STATION, STREET, TOWN
from cflat.names.spelling import fold
from cflat.runtime.columns import Interned, concatenated, distinct, interned
from cflat.runtime.jit import Array

SAME_SITE_M = 150.0  # like the stops on both sides of a road, or a shop and its building
DISTRICT_SPAN_M = 2_500.0  # a street with a larger radius is in no one district
BY_STREET_M = 300.0  # within which the nearest street says where a place is


def build_tables(road_map: RoadMap, features: Features | None = None) -> Tables:
    """Take a map with coordinates. Without features, there are only its roads' names and refs."""
    features = features or Features()
    towns, pois = Towns(features), _distinct(features.pois)
    areas, streets = towns.areas, Streets(road_map, features, towns)
    by_length = np.argsort(-streets.length_m, kind="stable")
    street_place = np.append(len(areas) + np.argsort(by_length), NO_PLACE)
    first_poi = len(areas) + len(by_length)

    def column(of_areas: Iterable[object], of_streets: Array, of_pois: Array) -> Array:
        return np.concatenate([[*of_areas], of_streets[by_length], of_pois])

    area_names = interned(each.names for each in areas)
    names = concatenated(area_names, streets.names.take(by_length), pois.names)
    lat = column((each.lat for each in areas), streets.lat, pois.lat)
    lon = column((each.lon for each in areas), streets.lon, pois.lon)
    of_pois = pois.category.map(_kind).array(int)
    kind = column((each.kind for each in areas), np.full(len(by_length), STREET), of_pois)
    of_streets = 0.4 + 0.1 * np.minimum(np.log1p(streets.length_m) / 10, 1)
    of_pois = pois.category.map(_prominence).array(float)
    prominence = column((each.prominence for each in areas), of_streets, of_pois)

    within = np.full((len(names), 4), NO_PLACE, np.int32)
    within[:, IN_DISTRICT], within[:, IN_TOWN], within[:, BY_TOWN] = towns.around(lat, lon)
    within[kind == TOWN] = within[kind == DISTRICT, IN_DISTRICT] = NO_PLACE
    radius_m = column((a.radius_m for a in areas), streets.radius_m, np.zeros_like(pois.lat))
    within[radius_m > DISTRICT_SPAN_M, IN_DISTRICT] = NO_PLACE
    house_place = street_place[streets.house_street]
    _follow_addresses(within, towns, features.houses, house_place)
    points, is_addressed = points_m(lat, lon), np.zeros(len(names), bool)
    own = streets.named(pois.street, points[first_poi:])
    is_addressed[first_poi:] = own != NO_PLACE
    nearest = streets.nearest(points[first_poi:], BY_STREET_M)
    within[first_poi:, ON_STREET] = street_place[np.where(own != NO_PLACE, own, nearest)]
    keys = streets.keys(streets.names)[by_length]
    if len(twins := _twins(keys, within[len(areas) : first_poi])):
        twins = twins[hilbert_order(lat[len(areas) + twins], lon[len(areas) + twins])]  # for speed
        beside = streets.nearest(points[len(areas) + twins], 10 * BY_STREET_M, keys[twins])
        within[len(areas) + twins, ON_STREET] = street_place[beside]

    texts = {"": 0}

    def numbered(some: Iterable[str]) -> Array:
        return np.array([texts.setdefault(text, len(texts)) for text in some], np.int32)

    of_areas = interned(each.category for each in areas)
    categories = concatenated(of_areas, Interned([""], np.zeros_like(by_length)), pois.category)
    arc_rows, _ = ranges(offsets(streets.arc_street, len(by_length)), by_length)
    owner, number, value, position = _houses(features.houses, house_place)
    numbers, number = np.unique(number, return_inverse=True)
    places = Places(
        kind=kind.astype(np.uint8),
        name=numbered(each[0] for each in names.distinct)[names.number],
        category=numbered(categories.distinct)[categories.number],
        lat=lat,
        lon=lon,
        prominence=prominence.astype(np.float32),
        radius_m=radius_m.astype(np.float32),
        within=within,
        is_addressed=is_addressed,
        first_arc=offsets(street_place[streets.arc_street], len(names)).astype(np.int64),
        arcs=streets.arcs[arc_rows],
        first_house=offsets(owner, len(names)).astype(np.int64),
        house_number=numbered(features.houses.texts[each] for each in numbers)[number],
        house_value=value,
        house_position=position,
        regions=numbered(_regions(features.regions, towns)),
    )
    packed = Texts(*pack_texts(list(texts)))
    texts.clear()
    del streets, arc_rows  # before the index, which takes as much
    return Tables(places, packed, *build_index(names))


def _regions(names: Iterable[str], towns: Towns) -> list[str]:
    """Where a province is called after a town, the town is meant."""
    taken = {fold(name) for area in towns.areas for name in area.names}
    return sorted(" ".join(words) for words in set(map(fold, names)) - taken if words)


def _kind(category: str) -> int:
    return STATION if category in STATIONS else POI


def _prominence(category: str) -> float:
    return 0.4 if category in STATIONS else 0.0 if category in NAMED_AFTER_OTHERS else 0.2


def _distinct(pois: Pois) -> Pois:
    """Of those that have one name and one site, keep the most prominent, or that with a street."""
    has_street = pois.street.map(bool).array(bool)
    order = np.lexsort((~has_street, -pois.category.map(_prominence).array(float)))
    name = interned(each[0].casefold() for each in pois.names.distinct).number[pois.names.number]
    points = points_m(pois.lat[order], pois.lon[order])
    site = components(len(order), close_pairs(points, name[order], SAME_SITE_M))
    return pois.take(order[np.sort(np.unique(site, return_index=True)[1])])


def _follow_addresses(within: Array, towns: Towns, houses: Houses, house_place: Array) -> None:
    """Without a boundary, a street is in the town that most of its addresses give."""
    namesakes: dict[tuple[str, ...], list[int]] = {}
    for number, area in enumerate(towns.areas):
        for words in set(map(fold, area.names)) if area.kind == TOWN else ():
            namesakes.setdefault(words, []).append(number)
    named = {text: namesakes.get(fold(houses.texts[text]), []) for text in distinct(houses.town)}
    pairs, votes = np.unique((house_place << 32 | houses.town)[houses.town > 0], return_counts=True)
    guesses = within.copy()
    for pair in pairs[np.argsort(votes, kind="stable")].tolist():  # the most votes come last
        place, given = pair >> 32, named[pair & 0xFFFFFFFF]
        if len(given) != 1:
            continue
        within[place], guess = guesses[place], guesses[place, IN_TOWN]
        if given[0] == guess:
            continue
        if guess != NO_PLACE and towns.areas[guess].outline:
            within[place, BY_TOWN] = given[0]  # the post may have its own idea of a town
        else:
            within[place, IN_DISTRICT:] = NO_PLACE, given[0], guess


def _twins(name: Array, within: Array) -> Array:
    """Return the streets that their district and their town don't tell from a namesake."""
    town, district = within[:, IN_TOWN], within[:, IN_DISTRICT]
    _, by_town, in_town = np.unique(name << 32 | town + 1, return_inverse=True, return_counts=True)
    _, by_district = np.unique(by_town << 32 | district + 1, return_inverse=True)
    alike = np.where(district == NO_PLACE, in_town[by_town], np.bincount(by_district)[by_district])
    return np.flatnonzero((alike > 1) | ((town == NO_PLACE) & (np.bincount(name)[name] > 1)))


def _houses(houses: Houses, place: Array) -> tuple[Array, Array, Array, Array]:
    """Return the street, number, value and position of each, in order, and each number once."""
    values = np.full(len(houses.texts), -1, np.int32)
    for text in distinct(houses.number):
        if digits := re.search("[0-9]{1,9}", " ".join(fold(houses.texts[text]))):
            values[text] = int(digits[0])
    value = values[houses.number]
    order = np.lexsort((houses.number, value, place))
    is_new = np.diff(place[order], prepend=-1) != 0
    is_new |= np.diff(houses.number[order], prepend=-1) != 0
    kept = order[is_new & (value[order] >= 0)]
    position = np.column_stack([houses.lat[kept], houses.lon[kept]]) * PER_DEGREE
    return place[kept], houses.number[kept], value[kept], position.round().astype(np.int32)
