"""Why a place is not matched. The codes let a report count the causes."""

from cflat.errors import InputError, OffMapError
from cflat.graph.position import Position
from cflat.metric.network import Network
from cflat.stops.distances import FAR_SNAP_M
from cflat.stops.snapping import nearest_road


class NoMatchError(InputError):
    """The place is on the map, but no road fits it."""

    code = "no_match"


class WrongWayError(InputError):
    """The road that fits is one-way the other way."""

    code = "wrong_way"


class DoubtfulError(InputError):
    """More than one road fits, or the best fits badly."""

    code = "doubtful"


class TooLargeError(InputError):
    """Matching it would hold up the reports behind it."""

    code = "too_large"


def require_coordinates(network: Network) -> None:
    if not network.has_coordinates:
        raise InputError("the network has no coordinates; give nodes, or import with --nodes")


def nothing_near(network: Network, lat: float, lon: float, fault: str) -> InputError:
    """Tell a place off the map, which is nobody's mistake, from one that misses the roads."""
    try:
        away_m = nearest_road(network, Position(lat, lon)).away_m
    except OffMapError as error:
        return OffMapError(f"{fault}: {error}")
    kind = OffMapError if away_m > FAR_SNAP_M else NoMatchError
    return kind(f"{fault}: {lat},{lon} is {away_m:,.0f} m from the nearest")


def road_label(network: Network, arc: int) -> str:
    """Name a road so that the reader can send the report again by way or by nodes."""
    name, way = network.road_of(arc)
    if way is not None:
        return f"{name} (way {way})" if name else f"way {way}"
    ((tail, head),) = network.segments([arc])
    return f"the road from node {tail} to {head}"
