"""A point takes the one segment there that runs its heading's way."""

import numpy as np

from cflat.matching.nearby import Plane, foot, segments_around
from cflat.matching.refusals import (
    DoubtfulError,
    NoMatchError,
    nothing_near,
    require_coordinates,
    road_label,
)
from cflat.matching.selection import Selection, by_segment, stretch
from cflat.network.graph import NO_ARC
from cflat.network.network import Network

TOLERANCE_M = 60.0


def match_point(
    network: Network,
    lat: float,
    lon: float,
    heading_deg: float | None,
    both_directions: bool,
    strict: bool,
) -> Selection:
    require_coordinates(network)
    here = np.zeros(1, complex)
    near = segments_around(network, Plane(lat, lon), here, here, TOLERANCE_M).each_way()
    _, away_m = foot(0j, near.start, near.end)
    fits = (away_m <= TOLERANCE_M) & (near.arc != NO_ARC)
    if not fits.any():
        raise nothing_near(network, lat, lon, f"no road is within {TOLERANCE_M:g} m")
    course = np.angle(near.end - near.start)
    if heading_deg is not None:
        cosine = np.cos(course - np.radians(90 - heading_deg))
        fits &= cosine > 0.17
        away_m = away_m + 30 * (1 - cosine)
        if not fits.any():
            raise NoMatchError(f"no road there leads towards {heading_deg:g}°")
    best = np.where(fits, away_m, np.inf).argmin()
    rivals = fits & (away_m < away_m[best] + 5) & (abs(np.cos(course - course[best])) < 0.7)
    if rivals.any() and (strict or heading_deg is None):
        roads = (road_label(network, near.arc[each]) for each in (best, rivals.argmax()))
        raise DoubtfulError(f"{' and '.join(roads)} fit about equally")
    arcs = [near.arc[best]]
    if (both_directions or heading_deg is None) and near.back_arc[best] != NO_ARC:
        arcs.append(near.back_arc[best])
    return stretch(by_segment(network, np.array([arc])) for arc in arcs)
