"""The roads as straight lines, cut into square tiles for each zoom level.

A *line* is a segment of road, in both its directions. Positions are in Web Mercator: the world is a
unit square, which is 256 pixels wide at zoom 0 and twice as wide at each zoom after it. A network
that crosses the date line goes on past the square's edge.

Two things keep a tile small. A zoom level leaves out the lowest ranks of road for as long as its
busiest tile would be crowded. And ends snap to a grid, so lines too short to see fall away.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC, per_link
from cflat.graph.boxes import Box, segments_around
from cflat.metric.network import Network
from cflat.runtime.jit import Array

MAX_ZOOM = 19
TILE_PX = 512
MARGIN_PX = 16  # a wide line shows in the next tile too, and can be picked from there
UNITS_PER_PX = 8
GRID_UNITS = 4
CROWDED_LINES = 22_000
MOST_COUNTED = 500_000
TILES_KEPT = 256
REACH_PX = 12
MAX_LATITUDE = 85.0511

# A road's rank is 0 for the greatest. Without a class, it goes by the speed of free flow.
RANKS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 1, "tertiary": 2, "service": 4}
STREET = 3
RANK_ABOVE_KMH = (62, 45, 33)


class Tile(NamedTuple):
    lines: Array  # int16 rows: x and y of one end, x and y of the other, and the rank
    arcs: Array  # per line, an arc and the one back, or NO_ARC


class Tiles:
    def __init__(self, network: Network) -> None:
        self._network, self._index = network, network.index
        self._ranks, self._meridian = (
            _ranks(network, self._index.arcs[:, 0]),
            network.nodes.lon.item(0),
        )
        lat, lon = network.nodes.lat, network.nodes.lon
        lon = self.unwrapped(lon) if np.ptp(lon) > 180 else lon
        self.bounds = [[lat.min().item(), lon.min().item()], [lat.max().item(), lon.max().item()]]
        self.tile = lru_cache(TILES_KEPT)(self._cut)
        self._shown = lru_cache(None)(self._last_rank_shown)

    def unwrapped(self, lon: Array) -> Array:
        """Return longitudes on the network's side of the date line."""
        return lon - 360 * np.round((lon - self._meridian) / 360)

    def pick(self, zoom: int, lat: float, lon: float) -> list[int]:
        """Return the arcs of the line that a click means. Roads that don't show have no say."""
        place = project(np.array(lat), self.unwrapped(np.array(lon))) * tiles_across(zoom)
        lines, arcs = self.tile(zoom, *np.floor(place).astype(int).tolist())
        ends_px = lines[:, :4] / UNITS_PER_PX
        along, click = ends_px[:, 2:] - ends_px[:, :2], place % 1 * TILE_PX - ends_px[:, :2]
        share = np.clip((click * along).sum(1) / np.maximum((along**2).sum(1), 1e-9), 0, 1)
        away_px = np.linalg.norm(click - share[:, None] * along, axis=1)
        near = np.flatnonzero(away_px <= REACH_PX)
        if len(near) == 0:
            return []
        best = near[np.argmin(away_px[near] + lines[near, 4])]  # a greater road is drawn wider
        return [arc for arc in arcs[best].tolist() if arc != NO_ARC]

    def _cut(self, zoom: int, x: int, y: int) -> Tile:
        across, corner, margin = tiles_across(zoom), np.array([[x], [y]]), MARGIN_PX / TILE_PX
        sides = (corner + np.array([-margin, 1 + margin])) / across
        near = segments_around(self._index, _box(*sides))
        near = np.sort(near[self._ranks[near] <= self._shown(zoom)])
        near = near[np.argsort(self._ranks[near], kind="stable")]
        tail, head = (each * across - corner for each in self._ends(near))
        is_near = (np.maximum(tail, head) >= -margin) & (np.minimum(tail, head) <= 1 + margin)
        ends, is_inside = _clip(tail, head, -margin, 1 + margin)
        ends = np.round(ends * (TILE_PX * UNITS_PER_PX / GRID_UNITS)) * GRID_UNITS
        kept = is_near.all(axis=0) & is_inside & (ends[:2] != ends[2:]).any(axis=0)
        lines = np.column_stack([*ends[:, kept], self._ranks[near[kept]]]).astype("<i2")
        return Tile(lines, self._index.arcs[near[kept]])

    def _ends(self, segments: Array) -> list[Array]:
        """Return the points of their tails and those of their heads."""
        graph, nodes, arcs = self._network.graph, self._network.nodes, self._index.arcs[segments, 0]
        ends = graph.arc_tail[arcs], graph.arc_head[arcs]
        return [project(nodes.lat[each], self.unwrapped(nodes.lon[each])) for each in ends]

    def _last_rank_shown(self, zoom: int) -> int:
        """On a large map, some segments stand for their neighbours."""
        across, stride = tiles_across(zoom), len(self._ranks) // MOST_COUNTED + 1
        tail, head = self._ends(counted := np.arange(0, len(self._ranks), stride))
        column, row = np.floor(tail * across).astype(np.int64)
        tile, ranks = np.unique((column << 32) + row, return_inverse=True)[1], self._ranks[counted]
        steps = abs(head - tail).sum(axis=0) * across * TILE_PX * UNITS_PER_PX / GRID_UNITS
        survives = np.minimum(steps, 1)  # the chance that its ends snap to different points
        greatest, *others = np.unique(ranks).tolist()
        for rank in reversed(others):
            if stride * np.bincount(tile, survives * (ranks <= rank)).max() <= CROWDED_LINES:
                return rank
        return greatest


def _box(x: Array, y: Array) -> Box:
    """Take a part of the world's square, as its least and greatest of each coordinate."""
    north, south = np.degrees(np.arctan(np.sinh(2 * np.pi * (0.5 - y.clip(-1, 2)))))
    return (north + south) / 2, 360 * (x.mean() - 0.5), (north - south) / 2, 180 * np.ptp(x)


def tiles_across(zoom: int) -> float:
    return 256 * 2**zoom / TILE_PX


def project(lat: Array, lon: Array) -> Array:
    north = np.arcsinh(np.tan(np.radians(np.clip(lat, -MAX_LATITUDE, MAX_LATITUDE))))
    return np.stack([lon / 360 + 0.5, 0.5 - north / (2 * np.pi)])


def _clip(tail: Array, head: Array, low: float, high: float) -> tuple[Array, Array]:
    """Cut lines to a square that their boxes touch. Also tell which do run through it."""
    along = head - tail
    is_level = along == 0
    shares = (np.array([low, high])[:, None, None] - tail) / np.where(is_level, 1, along)
    enters = np.where(is_level, 0, shares.min(axis=0)).max(axis=0, initial=0)
    leaves = np.where(is_level, 1, shares.max(axis=0)).min(axis=0, initial=1)
    return np.concatenate([tail + enters * along, tail + leaves * along]), enters < leaves


def _ranks(network: Network, arcs: Array) -> Array:
    graph, ways = network.graph, network.ways
    if ways and network.arc_ways:
        texts, road_class = np.unique(ways.road_class, return_inverse=True)
        ranks = [RANKS.get(ways.text(each).removesuffix("_link"), STREET) for each in texts]
        return np.array(ranks, np.int8)[road_class][network.arc_ways.way[arcs]]
    best_s = per_link(graph, network.best_s(np.arange(network.arc_count)))
    speed_kmh = 3.6 * per_link(graph, graph.arc_length_m) / np.maximum(best_s, 1e-3)
    return np.digitize(speed_kmh[graph.arc_link[arcs]], RANK_ABOVE_KMH).astype(np.int8)
