"""Thin data borrows from wider groups of roads.

A link's time is the prior's, times a factor for each group that it is in: the map, its class, its
district, its street and itself. From the widest down, each factor is the seconds observed over the
seconds that the wider groups expect, with some pretended driving added to both. So a group with
little data keeps a factor near 1, and one with much has its own times.
"""

from typing import NamedTuple

import numpy as np

from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.runtime.jit import Array
from cflat.traces.learning.prior import Prior

DISTRICT_M, QUARTER_M = 2400.0, 600.0
HEADINGS = 4

# Pretended driving. For a group's level it is in seconds of road, since no link counts for more
# than one pass there, or a main road would speak for all its district.
LINK_PASSES = 2.0
GROUP_ROAD_S = 60.0
# For the times of day it is in seconds of driving.
MAP_HOUR_S, DISTRICT_HOUR_S, STREET_HOUR_S, LINK_HOUR_S = 300.0, 1500.0, 400.0, 150.0
NEIGHBOUR_HOUR = 0.5  # what the hours before and after count for


class Cells(NamedTuple):
    """Sums by link and slot. A *slot* is an hour of a kind of day."""

    link: Array
    slot: Array
    passes: Array
    seconds: Array


class Groups:
    """Each attribute numbers the links' groups. A street is of one direction, in one district."""

    def __init__(self, prior: Prior) -> None:
        network = prior.network
        graph, nodes, first = network.graph, network.nodes, network.graph.first_arc
        ends = np.array([graph.arc_tail[first[:-1]], graph.arc_head[first[1:] - 1]])
        lat, lon = (np.radians(each[ends].astype(np.float64)) for each in (nodes.lat, nodes.lon))
        place = EARTH_RADIUS_M * (lon * np.cos(lat.mean()) + 1j * lat)
        heading = np.rint(np.angle(place[1] - place[0]) / (2 * np.pi) * HEADINGS) % HEADINGS
        middle = place.mean(axis=0)

        self.link = name = np.arange(prior.link_count)
        road_class = np.rint(2 * np.log2(1e-3 + prior.link_m / prior.link_s))  # for want of a map
        if network.ways and network.arc_ways:
            ways, way = network.ways, network.arc_ways.way[first[:-1]]
            is_named = np.diff(ways.first_byte)[ways.name[way]] > 0
            road_class, name = ways.road_class[way], np.where(is_named, ways.name[way], -1 - way)
        self.map, self.road_class = np.zeros_like(self.link), _numbered(road_class)
        self.district = _numbered(middle.real // DISTRICT_M, middle.imag // DISTRICT_M)
        self.quarter = _numbered(middle.real // QUARTER_M, middle.imag // QUARTER_M)
        self.local_class = _numbered(self.district, self.road_class)
        self.flow = _numbered(self.district, heading)
        self.street = _numbered(self.flow, name)


def link_factors(groups: Groups, cells: Cells, expected_s: Array, link_s: Array) -> Array:
    """Take what a pass should take in each cell, and on each link."""
    passes, observed_s, expected_s = (
        np.bincount(cells.link, each, len(link_s))
        for each in (cells.passes, cells.seconds, cells.passes * expected_s)
    )
    weight, factor = 1 / (passes + LINK_PASSES), np.ones(len(link_s))
    for group in (
        *(groups.map, groups.road_class, groups.district),
        *(groups.local_class, groups.quarter, groups.street),
    ):
        sums_s = (np.bincount(group, weight * each) for each in (observed_s, factor * expected_s))
        factor *= np.divide(*(each + GROUP_ROAD_S for each in sums_s))[group]
    pretended_s = LINK_PASSES * link_s
    return (observed_s + factor * pretended_s) / (expected_s + pretended_s)


def shape_by_the_hour(times_s: Array, groups: Groups, cells: Cells) -> None:
    """Correct a table of times by link and slot, in place."""
    slots = times_s.shape[1]
    for group, pretended_s in (
        (groups.map, MAP_HOUR_S),
        (groups.district, DISTRICT_HOUR_S),
        (groups.flow, DISTRICT_HOUR_S),
        (groups.street, STREET_HOUR_S),
        (groups.link, LINK_HOUR_S),
    ):
        driven, row = np.unique(group[cells.link], return_inverse=True)
        observed_s, expected_s = (
            _with_neighbours(np.bincount(row * slots + cells.slot, each, len(driven) * slots))
            for each in (cells.seconds, cells.passes * times_s[cells.link, cells.slot])
        )
        factors = ((observed_s + pretended_s) / (expected_s + pretended_s)).astype(np.float32)
        links = np.flatnonzero(np.isin(group, driven))
        times_s[links] *= factors.reshape(-1, slots)[np.searchsorted(driven, group[links])]


def _with_neighbours(sums: Array) -> Array:
    days = sums.reshape(-1, 24)
    return days + NEIGHBOUR_HOUR * (np.roll(days, 1, axis=1) + np.roll(days, -1, axis=1))


def _numbered(*columns: Array) -> Array:
    number = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own = np.unique(column, return_inverse=True)[1]
        number = np.unique(number * (own.max() + 1) + own, return_inverse=True)[1]
    return number
