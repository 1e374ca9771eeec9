"""A line takes the connected path that has its shape and direction.

`corridor` gathers the roads along it, `viterbi` finds the path that fits best, `judge` decides
whether to believe that, and `ends` trims it.
"""

from contextlib import suppress

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import NO_ARC
from cflat.incidents.matching.hint import Hint
from cflat.incidents.matching.judge import ENOUGH_POINTS, Judge
from cflat.incidents.matching.nearby import Nearby, Plane, distances_to_roads_m
from cflat.incidents.matching.refusals import (
    NoMatchError,
    WrongWayError,
    nothing_near,
    require_coordinates,
)
from cflat.incidents.matching.selection import Selection, by_segment, road_names, stretch
from cflat.incidents.matching.tolerance import tolerance
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.stops.distances import FAR_SNAP_M

# Between points that are too close together, noise would decide the direction.
SPACING_PER_NOISE, MOST_SPACING_M = 5.0, 15.0
LEAST_NOISE_M, LEAST_NOISE_OF_FEW_M = 1.0, 4.0
LEAST_SHARE_ON_ROADS, MOST_PARTS = 0.5, 10
LEAST_ON_MAP_M = 200.0  # of a line that lies mostly beyond the map
SPIKE_M, SPIKE_RATIO, MOST_SPIKES = 500.0, 5.0, 3
# A leg that ends off the map follows a road for as long as every step along it is this near one.
STEP_M, ON_ROAD_M = 10.0, 8.0
LEAST_FOLLOWED_M, MOST_FOLLOWED_M = 50.0, 5000.0


def match_line(
    network: Network,
    lat: Array,
    lon: Array,
    *,
    both_directions: bool,
    strict: bool,
    hint: Hint | None = None,
) -> Selection:
    require_coordinates(network)
    plane = Plane(lat[0], lon[0])
    points = plane.project(lat, lon)
    spaced = points[_spaced(points, SPACING_PER_NOISE * LEAST_NOISE_M)]
    points = _without_spikes(spaced)
    warnings = []
    if misprints := len(spaced) - len(points):
        warnings.append(f"{misprints} point(s) that leap off the line and back were left out")
    points, away_m = _with_road_ends(network, plane, points)
    noise_m = _noise_m(away_m[np.isfinite(away_m)])
    kept = _spaced(points, min(SPACING_PER_NOISE * noise_m, MOST_SPACING_M))
    parts = _parts_on_roads(network, plane, points[kept], np.isfinite(away_m[kept]))
    whole_m = _length_m(points[kept])
    if (off_m := whole_m - sum(map(_length_m, parts))) >= 1:
        warnings.append(
            f"{off_m:,.0f} m of the line's {whole_m:,.0f} m fit no road, and are left out"
        )

    judge = Judge(network, plane, noise_m, strict, hint or Hint(network, None))
    if both_directions:
        directions = zip(*(_both_ways(network, judge, part) for part in parts), strict=True)
        selection = stretch(by_segment(network, np.concatenate(each)) for each in directions)
    else:
        arcs = np.concatenate([judge.follow(part).segments.arc for part in parts])
        selection = stretch([by_segment(network, arcs)])
    return selection._replace(warnings=(*warnings, *dict.fromkeys(judge.warnings)))


def _length_m(points: Array) -> float:
    return float(abs(np.diff(points)).sum())


def _with_road_ends(network: Network, plane: Plane, points: Array) -> tuple[Array, Array]:
    """Add a point where a leg that runs off the map leaves its road, so that its start counts.

    Return the points, and how far each is from a road.
    """
    away_m = distances_to_roads_m(network, plane, points, tolerance(network).line_m)
    is_near = np.isfinite(away_m)
    # From the last, so that an insertion moves none that is still to come. More are refused.
    for leg in np.flatnonzero(is_near[:-1] != is_near[1:])[: 2 * MOST_PARTS][::-1]:
        on, off = points[[leg, leg + 1] if is_near[leg] else [leg + 1, leg]]
        steps = on + (off - on) / abs(off - on) * np.arange(STEP_M, MOST_FOLLOWED_M, STEP_M)
        steps = steps[: int(abs(off - on) / STEP_M)]
        beside_m = distances_to_roads_m(network, plane, steps, ON_ROAD_M)
        followed = int(np.isinf(np.append(beside_m, np.inf)).argmax())
        if followed * STEP_M >= LEAST_FOLLOWED_M:
            points = np.insert(points, leg + 1, steps[followed - 1])
            away_m = np.insert(away_m, leg + 1, beside_m[followed - 1])
    return points, away_m


def _spaced(points: Array, spacing_m: float) -> list[int]:
    """Pick points that lie apart, with the first and the last."""
    places, kept = points.tolist(), [0]
    for index, place in enumerate(places):
        if abs(place - places[kept[-1]]) >= spacing_m:
            kept.append(index)
    while len(kept) > 1 and abs(places[-1] - places[kept[-1]]) < spacing_m:
        kept.pop()
    if abs(places[-1] - places[kept[-1]]) < 1:
        raise InputError("the line ends where it starts, or within a metre; give a point instead")
    return [*kept, len(places) - 1]


def _without_spikes(points: Array) -> Array:
    """Drop a point that the line leaps out to and straight back from: it has lost a digit."""
    legs_m, gaps_m = abs(np.diff(points)), abs(points[2:] - points[:-2])
    leaps_m = np.minimum(legs_m[:-1], legs_m[1:])
    spikes = 1 + np.flatnonzero(leaps_m > np.maximum(SPIKE_RATIO * gaps_m, SPIKE_M))
    return np.delete(points, spikes) if len(spikes) <= MOST_SPIKES else points


def _parts_on_roads(network: Network, plane: Plane, points: Array, is_near: Array) -> list[Array]:
    """Cut out the points that are off the map. What lies between two parts is not guessed."""
    legs_m = abs(np.diff(points))
    on_roads_m = legs_m[is_near[:-1] & is_near[1:]].sum()
    share = on_roads_m / legs_m.sum()
    if share < LEAST_SHARE_ON_ROADS and on_roads_m >= LEAST_ON_MAP_M:
        # A state's feed may close a long road, of which a city's map has a short piece.
        is_off_map = np.isinf(distances_to_roads_m(network, plane, points[[0, -1]], FAR_SNAP_M))
        first, last = np.where(is_off_map, np.flatnonzero(is_near)[[0, -1]], [0, len(legs_m)])
        share = on_roads_m / legs_m[first:last].sum()
    if share < LEAST_SHARE_ON_ROADS:
        strays = points[~is_near]
        fault = f"only {share:.0%} of the line follows a road"
        raise nothing_near(network, *plane.position(strays[len(strays) // 2]), fault)
    bounds = np.flatnonzero(np.diff(is_near, prepend=False, append=False)).reshape(-1, 2)
    if len(bounds) > MOST_PARTS:
        raise NoMatchError(f"the line leaves the roads {len(bounds) - 1:,} times")
    return [points[first:end] for first, end in bounds if end - first > 1]


def _noise_m(away_m: Array) -> float:
    """The nearest road is often not the line's own, so the distance to it underrates the noise."""
    least_m = LEAST_NOISE_M if len(away_m) >= ENOUGH_POINTS else LEAST_NOISE_OF_FEW_M
    return max(2 * float(np.median(away_m)), least_m) if len(away_m) else least_m


def _both_ways(network: Network, judge: Judge, points: Array) -> tuple[Array, Array]:
    """Return the arcs of each direction."""
    try:
        onward = judge.follow(points).segments
    except WrongWayError:
        points = points[::-1]
        onward = judge.follow(points).segments
    return onward.arc, way_back(network, judge, points, onward)


def way_back(network: Network, judge: Judge, points: Array, onward: Nearby) -> Array:
    """Return the arcs against a line's path. On a divided road, they are its other carriageway."""
    back = onward.back_arc[onward.back_arc != NO_ARC][::-1]
    if len(back) < len(onward.arc):
        names = road_names(network, onward.arc)
        with suppress(InputError):  # a one-way street has no way back
            other = judge.follow(points[::-1], is_way_back=True).segments
            is_carriageway = (other.back_arc == NO_ARC) & ~np.isin(other.arc, onward.arc)
            is_carriageway &= [network.road_of(arc)[0] in names for arc in other.arc]
            back = np.append(back, other.arc[is_carriageway])
    return back
