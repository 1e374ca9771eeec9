"""An OpenLR line or point takes the path that `cflat.openlr` finds, if that is to be believed."""

from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.arcs import arcs_between
from cflat.incidents.matching.corridor import Path
from cflat.incidents.matching.ends import DISPUTED_END_M, undisputed, without_clipped_ends
from cflat.incidents.matching.hint import Hint
from cflat.incidents.matching.judge import Judge, longest_road
from cflat.incidents.matching.line import LEAST_NOISE_OF_FEW_M, way_back
from cflat.incidents.matching.nearby import Nearby, Plane, distances_to_roads_m
from cflat.incidents.matching.refusals import (
    DoubtfulError,
    NoMatchError,
    WrongWayError,
    nothing_near,
    require_coordinates,
    road_label,
)
from cflat.incidents.matching.selection import Selection, by_segment, stretch
from cflat.incidents.matching.tolerance import tolerance
from cflat.metric.network import Network
from cflat.openlr.decoder import Decoder, Decoding, Location, MisfitError
from cflat.openlr.segments import SegmentDecoder
from cflat.runtime.jit import Array
from cflat_schemas.places import Reference

OTHER_ROAD_COST = 2.0  # of a candidate that the hint doesn't name
OFFSET_STEPS = 256  # in which the binary format gives an offset

_decoders: WeakKeyDictionary[Network, SegmentDecoder] = WeakKeyDictionary()


def decoder_of(network: Network) -> Decoder:
    return segment_decoder_of(network).decoder


def segment_decoder_of(network: Network) -> SegmentDecoder:
    require_coordinates(network)
    if network not in _decoders:
        _decoders[network] = SegmentDecoder(Decoder.of(network.road_map))
    return _decoders[network]


def match_reference(
    network: Network, reference: Reference, hint: Hint, *, both_directions: bool, strict: bool
) -> Selection:
    """Unless `strict`, the best path is taken even where another fits about as well."""
    plane = Plane(reference.points[0].lat, reference.points[0].lon)
    decoding = _decoded(network, reference, hint)
    path, warnings = _path(network, plane, reference, decoding.best, strict), []
    if strict:
        _check_fit(network, decoding.best, path)
        whole_m = path.covered_m.sum()
        for rival in decoding.rivals():
            if reference.kind == "line":
                path = _agreed(network, path, _path(network, plane, reference, rival, strict))
            elif rival.arcs[0] not in decoding.best.path and path.segments.arc[0] not in rival.path:
                raise _doubt(
                    *(road_label(network, each.arcs[0]) for each in (decoding.best, rival))
                )
        if left_m := round(whole_m - path.covered_m.sum()):
            warnings.append(f"{left_m} m at the reference's ends fit two roads, and are left out")

    orientation = reference.orientation if reference.kind == "point" else "with"
    directions = [path.segments.arc]
    if both_directions or orientation in ("against", "both"):
        directions.append(_way_back(network, plane, path.segments))
    if orientation == "against" and not both_directions:
        if not len(directions[1]):
            road = road_label(network, path.segments.arc[0])
            raise WrongWayError(
                f"the point is about the direction against {road}, which is one-way"
            )
        del directions[0]
    selection = stretch(by_segment(network, arcs) for arcs in directions)
    return selection._replace(warnings=tuple(warnings))


def _decoded(network: Network, reference: Reference, hint: Hint) -> Decoding:
    decoder = decoder_of(network)
    try:
        return decoder.locate(reference, partial(hint.surcharges, cost=OTHER_ROAD_COST))
    except MisfitError as error:
        if error.stray is not None:
            point, within_m = reference.points[error.stray], decoder.roads.within_m
            around = Plane(point.lat, point.lon)
            if np.isinf(distances_to_roads_m(network, around, np.zeros(1, complex), within_m)):
                fault = f"no road is within {within_m:g} m of reference point {error.stray + 1}"
                raise nothing_near(network, point.lat, point.lon, fault) from None
        with suppress(MisfitError):  # the hint may have crowded out the road that fits
            return decoder.locate(reference)
        raise NoMatchError(str(error)) from None


def _path(
    network: Network, plane: Plane, reference: Reference, location: Location, strict: bool
) -> Path:
    """Return a location as a line's path, without the roads that its ends only clip."""
    graph, nodes, arcs = network.graph, network.nodes, location.arcs
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]]).astype(np.int64)
    back_arcs, (at, found) = np.full(len(arcs), NO_ARC), arcs_between(graph, ends[1], ends[0])
    back_arcs[at] = found
    start, end = plane.project(nodes.lat[ends], nodes.lon[ends])
    segments = Nearby(np.zeros_like(arcs), arcs, back_arcs, ends[0], ends[1], start, end)
    path = Path(segments, location.covered_m, location.away_m, np.empty(0), location.cost)
    if len(arcs) == 1:
        return path
    is_cut = reference.positive_offset_m or reference.negative_offset_m
    step_m = max(each.distance_m or 0 for each in reference.points) / OFFSET_STEPS if is_cut else 0
    share = 0.0 if strict else 0.5
    return without_clipped_ends(path, _course(segments), network.junction_count, step_m, share)


def _check_fit(network: Network, location: Location, path: Path) -> None:
    away_m = location.away_m.mean()
    is_far = away_m > tolerance(network).closed_line_m
    if is_far or not location.fits_closely:
        fault = (
            f"lies {away_m:.0f} m beside" if is_far else "differs in bearing, length or class from"
        )
        raise DoubtfulError(
            f"the reference {fault} {longest_road(network, path)}, "
            "and may mean a road that the map lacks"
        )


def _agreed(network: Network, path: Path, rival: Path) -> Path:
    if agreed := undisputed(path, rival):
        return agreed
    disputed_m = path.covered_m[~np.isin(path.segments.arc, rival.segments.arc)].sum()
    if disputed_m <= min(DISPUTED_END_M, path.covered_m.sum() / 4):  # like the sides of an island
        return path
    raise _doubt(longest_road(network, path, rival), longest_road(network, rival, path))


def _doubt(one: str, other: str) -> DoubtfulError:
    return DoubtfulError(f"{one} and {other} fit the reference about equally")


def _way_back(network: Network, plane: Plane, onward: Nearby) -> Array:
    judge = Judge(network, plane, LEAST_NOISE_OF_FEW_M, False, Hint(network, None))
    course = _course(onward)
    course = course[np.diff(course, prepend=np.inf) != 0]
    return way_back(network, judge, course, onward) if len(course) > 1 else onward.arc[:0]


def _course(segments: Nearby) -> Array:
    return np.append(segments.start, segments.end[-1])
