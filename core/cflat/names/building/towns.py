"""The towns and districts of a map, and which of them a position is in.

A boundary decides where the map has a whole one. An extract mostly has only each town's centre.
Then a position belongs to the town whose edge is nearest, taking a town for a disc that grows with
its population. A town that the map knows only from addresses lies in the middle of those.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from cflat.graph.features import Boundary, Features, Houses, Names, Settlement
from cflat.names.building.space import points_m
from cflat.names.layout import NO_PLACE
from cflat.names.place import DISTRICT, TOWN
from cflat.names.spelling import LIKELY, fold, mismatch
from cflat.runtime.jit import Array

MUNICIPALITY = 8  # the level of its boundary
# For one whose own is unknown
POPULATION = {"city": 200_000, "town": 15_000, "village": 1_500, "hamlet": 100, "borough": 50_000}
POPULATION |= {"suburb": 10_000, "quarter": 4_000, "neighbourhood": 1_000}
TOWNS = ("city", "town", "village")
RADIUS_M_PER_ROOT = 5.5  # of the population: 1.7 km for 100,000
OUTSKIRTS_M = {TOWN: 3_000.0, DISTRICT: 500.0}  # beyond twice the disc's radius
TOSS_UP_M = 2_000.0  # if the next town's edge is no further than this, a position may be in it
NAMESAKE_M = 5_000.0  # within which two centres of one name are one
NEIGHBOURS = 8  # the centres that are compared
CHUNK = 100_000


@dataclass
class Area:
    names: Names
    kind: int
    category: str
    lat: float
    lon: float
    population: float
    outline: Any = None  # shapely's, in degrees

    @property
    def radius_m(self) -> float:
        return RADIUS_M_PER_ROOT * math.sqrt(self.population)

    @property
    def prominence(self) -> float:
        return min(0.5 + math.log10(self.population) / 14, 1.0)


class Towns:
    def __init__(self, features: Features) -> None:
        areas = _distinct(features.settlements)
        _add_outlines(areas, features.boundaries)
        self.areas = areas
        points = np.array([(each.lat, each.lon) for each in areas]).reshape(-1, 2)
        for area, town in zip(areas, self.bounding(TOWN, *points.T), strict=True):
            if town != NO_PLACE and area.outline is None:
                area.kind = DISTRICT  # a village within a municipality
        areas += _from_addresses(features.houses, areas)
        areas.sort(key=lambda each: (each.kind, -each.population))

    def bounding(self, kind: int, lat: Array, lon: Array) -> Array:
        """Return the smallest area of a kind whose boundary holds each position."""
        found = np.full(len(lat), NO_PLACE, np.int32)
        bounded = [n for n, each in enumerate(self.areas) if each.kind == kind and each.outline]
        by_lat = np.argsort(lat)
        rising = lat[by_lat]
        for number in sorted(bounded, key=lambda n: -self.areas[n].outline.area):
            west, south, east, north = (outline := self.areas[number].outline).bounds
            band = by_lat[rising.searchsorted(south) : rising.searchsorted(north, "right")]
            box = band[(lon[band] >= west) & (lon[band] <= east)]
            found[box[shapely.intersects_xy(outline, lon[box], lat[box])]] = number
        return found

    def around(self, lat: Array, lon: Array) -> tuple[Array, Array, Array]:
        """Return each position's district, its town, and another town that it may be in."""
        town, next_town = self._holding(TOWN, lat, lon)
        district, _ = self._holding(DISTRICT, lat, lon)
        centres = np.array([(each.lat, each.lon) for each in self.areas]).reshape(-1, 2)
        town_of = np.append(self._holding(TOWN, *centres.T)[0], NO_PLACE)
        return np.where(town_of[district] == town, district, NO_PLACE), town, next_town

    def _holding(self, kind: int, lat: Array, lon: Array) -> tuple[Array, Array]:
        found = self.bounding(kind, lat, lon)
        second = np.full(len(lat), NO_PLACE, np.int32)
        loose = [n for n, each in enumerate(self.areas) if each.kind == kind and not each.outline]
        if not loose:
            return found, second
        areas, numbers = [self.areas[n] for n in loose], np.array([*loose, NO_PLACE])
        tree = KDTree(points_m([each.lat for each in areas], [each.lon for each in areas]))
        radius_m = np.array([*(each.radius_m for each in areas), 0.0])
        outside = np.flatnonzero(found == NO_PLACE)
        for chunk in np.split(outside, range(CHUNK, len(outside), CHUNK)):
            away_m, near = tree.query(points_m(lat[chunk], lon[chunk]), NEIGHBOURS)
            edge_m = away_m - radius_m[near]
            edge_m[edge_m > radius_m[near] + OUTSKIRTS_M[kind]] = np.inf
            order = np.argsort(edge_m, axis=1)[:, :2]
            best_m, next_m = np.take_along_axis(edge_m, order, axis=1).T
            best, next_best = numbers[np.take_along_axis(near, order, axis=1)].T
            found[chunk] = np.where(best_m < np.inf, best, NO_PLACE)
            second[chunk] = np.where(next_m < best_m + TOSS_UP_M, next_best, NO_PLACE)
        return found, second


def _distinct(settlements: Sequence[Settlement]) -> list[Area]:
    """A town may be mapped both as a node and as an area."""
    namesakes: dict[str, list[Area]] = {}
    for names, category, lat, lon, population in sorted(settlements, key=lambda s: -s.population):
        kind, known = TOWN if category in TOWNS else DISTRICT, namesakes.setdefault(names[0], [])
        others = (points_m(each.lat, each.lon) for each in known if each.kind == kind)
        if all(np.linalg.norm(other - points_m(lat, lon)) > NAMESAKE_M for other in others):
            known.append(Area(names, kind, category, lat, lon, population or POPULATION[category]))
    return [area for known in namesakes.values() for area in known]


def _add_outlines(areas: list[Area], boundaries: Sequence[Boundary]) -> None:
    """The smallest kinds come first, so that a county knows whether it has towns."""
    centres = shapely.STRtree([shapely.Point(each.lon, each.lat) for each in areas])
    for boundary in sorted(boundaries, key=lambda each: -each.level):
        lines = [shapely.LineString(line) for line in boundary.lines if len(line) > 1]
        if lines and (outline := shapely.build_area(shapely.union_all(lines))):
            shapely.prepare(outline)
            inside = [areas[each] for each in sorted(centres.query(outline, "intersects"))]
            areas += _outlined(boundary, outline, inside)


def _outlined(boundary: Boundary, outline: Any, inside: Sequence[Area]) -> Iterator[Area]:
    """Give it to the centre inside it that has its name, or else yield a new area."""
    own = [each for each in inside if not each.outline and _is_named(each, boundary.names)]
    if boundary.level > MUNICIPALITY:
        kind, own = DISTRICT, [each for each in own if each.category not in ("city", "town")]
    else:
        kind = TOWN
    if boundary.level < MUNICIPALITY:  # a county, unless it is a city by itself
        towns = [
            each
            for each in inside
            if each.category in ("city", "town") or (each.kind == TOWN and each.outline)
        ]
        if len(towns) != 1 or towns[0] not in own:
            return
    if own:
        centre = max(own, key=lambda each: each.population)
        centre.kind, centre.outline = kind, outline
        centre.names = tuple(dict.fromkeys(centre.names + boundary.names))
    else:
        middle, size = outline.point_on_surface(), "village" if kind == TOWN else "suburb"
        category = "municipality" if kind == TOWN else size
        yield Area(boundary.names, kind, category, middle.y, middle.x, POPULATION[size], outline)


def _is_named(area: Area, names: Names) -> bool:
    """The boundary of Feldkirch is called Stadt Feldkirch."""
    return area.names[0] in names or mismatch(fold(area.names[0]), fold(names[0])) < 1


def _from_addresses(houses: Houses, areas: Sequence[Area]) -> Iterator[Area]:
    known = {fold(name) for area in areas for name in area.names}
    order = np.argsort(houses.town, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(houses.town[order])) + 1) if len(order) else []
    added: list[tuple[str, ...]] = []
    for group in sorted(groups, key=len, reverse=True):
        name = houses.texts[houses.town[group[0]]]
        # Beside mapped towns, a name that few addresses have is more likely a mistake.
        if not (words := fold(name)) or words in known or (areas and len(group) < 10):
            continue
        if all(min(mismatch(words, each), mismatch(each, words)) > LIKELY for each in added[:100]):
            added.append(words)
            lat, lon = (float(np.median(each[group])) for each in (houses.lat, houses.lon))
            offsets_m = points_m(houses.lat[group], houses.lon[group]) - points_m(lat, lon)
            radius_m = float(np.quantile(np.linalg.norm(offsets_m, axis=1), 0.8))
            population = np.clip((radius_m / RADIUS_M_PER_ROOT) ** 2, 100, 1_000 * len(group))
            yield Area((name,), TOWN, "town", lat, lon, float(population))
