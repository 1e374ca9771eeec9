"""A line takes the connected path that has its shape and direction."""

import numpy as np

from cflat.errors import InputError
from cflat.jit import Array
from cflat.matching.corridor import Corridor
from cflat.matching.nearby import Plane
from cflat.matching.refusals import DoubtfulError, NoMatchError, require_coordinates
from cflat.matching.selection import Selection, by_segment, stretch
from cflat.network.graph import NO_ARC
from cflat.network.network import Network


def match_line(
    network: Network, lat: Array, lon: Array, both_directions: bool, strict: bool
) -> Selection:
    require_coordinates(network)
    plane = Plane(lat[0], lon[0])
    points = plane.project(lat, lon)
    points = points[np.append(True, np.diff(points) != 0)]
    if len(points) < 2:
        raise InputError("the line has no length; give a point instead")
    path = Corridor(network, plane, points, 5.0).best_path()
    if path is None:
        raise NoMatchError("no connected road follows the line")
    if not 0.5 < path.covered_m.sum() / abs(np.diff(points)).sum() < 1.6:
        raise DoubtfulError("the road that fits best is of another length than the line")
    whole_m = abs(path.segments.end - path.segments.start)
    is_kept = path.covered_m >= np.minimum(15, whole_m / 2)
    is_kept[path.covered_m.argmax()] = True
    segments = path.segments.only(is_kept)
    directions = [segments.arc, segments.back_arc[::-1]][: 1 + both_directions]
    return stretch(by_segment(network, arcs[arcs != NO_ARC]) for arcs in directions)
