"""Put a reported disruption into the network's terms."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from cflat.errors import InputError
from cflat.graph.clock import instant_s
from cflat.incidents.matching.area import match_area
from cflat.incidents.matching.hint import Hint
from cflat.incidents.matching.line import match_line
from cflat.incidents.matching.named import match_nodes, match_way
from cflat.incidents.matching.point import match_point
from cflat.incidents.matching.reference import decoder_of, match_reference
from cflat.incidents.matching.selection import Selection
from cflat.metric.disruption import Matched
from cflat.metric.network import Network
from cflat.metric.schedule import Schedule
from cflat.openlr.binary import read_reference
from cflat.runtime.jit import Array
from cflat_schemas.common import LatLon
from cflat_schemas.disruptions import Closed, Delay, Disruption, Slowdown, Speed
from cflat_schemas.places import (
    Area,
    Line,
    NamedStreet,
    OpenLr,
    Reference,
    Spot,
    Stretch,
    Way,
    Where,
)

if TYPE_CHECKING:
    from cflat.names.gazetteer import Gazetteer

# Only a street needs one. Without it, one is made of the names of the network's roads.
OpenGazetteer = Callable[[], "Gazetteer"] | None


def match(
    report: Disruption, network: Network, default_start_s: float, gazetteer: OpenGazetteer = None
) -> Matched:
    """Raise an InputError, whose code names the cause, for a report that is refused."""
    if network.node_zone is None:
        _span_s(report, network.zone, default_start_s)  # a mistake here needn't wait for the match
    where = _decoded(report.where)
    selection = _select(where, report, network, gazetteer)
    tail = network.graph.arc_tail.item(next(iter(selection.arcs.values())))
    zone = network.zone_at(tail)
    starts_s, ends_s = _span_s(report, zone, default_start_s)
    repeats = None
    if report.repeats:
        position = network.position(tail) if network.has_coordinates else None
        repeats = Schedule.read(report.repeats, zone, position)
        if starts_s < ends_s:  # or else it is simply over
            repeats.require_a_window(zone, starts_s, ends_s)
    return Matched(
        source=report.source,
        id=report.id,
        segments=tuple(selection.arcs),
        starts_s=starts_s,
        ends_s=ends_s,
        repeats=repeats,
        **_costs(report, selection, network),
        is_area=isinstance(where, Area),
        description=report.description,
        roads=selection.roads(network),
        length_m=selection.length_m(network),
        warnings=selection.warnings,
    )


def warm_up(network: Network) -> None:
    """Load the kernels and scipy, so that the first report waits no longer than the others."""
    ends = [network.graph.arc_tail[0], network.graph.arc_head[0]]
    match_nodes(network, network.nodes.id[ends].tolist(), both_directions=False)
    if not network.has_coordinates:
        return
    arc = network.index.arcs[0, 0]  # the first arc may be a ferry, which a line does not find
    ends = [network.graph.arc_tail[arc], network.graph.arc_head[arc]]
    lat, lon = network.nodes.lat[ends], network.nodes.lon[ends]
    with suppress(InputError):
        lon[1] += 1e-4  # so that the line has a length, whatever the arc has
        match_line(network, lat, lon, both_directions=False, strict=True)
    decoder_of(network).warm_up()
    if network.ways:
        import_module("cflat.incidents.matching.street.naming")
    with suppress(InputError):  # a refusal has a kernel of its own
        match_point(network, -lat[0], lon[0] - 90, None, both_directions=False, strict=True)


def _span_s(report: Disruption, zone: ZoneInfo, default_start_s: float) -> tuple[float, float]:
    starts_s = instant_s(report.starts_at, zone) if report.starts_at else default_start_s
    ends_s = instant_s(report.ends_at, zone) if report.ends_at else math.inf
    if report.starts_at and ends_s <= starts_s:
        raise InputError("ends_at is not after starts_at")
    return starts_s, ends_s


def _decoded(where: Where) -> Where:
    """A binary OpenLR reference may turn out to be a plain point or an area."""
    if not (isinstance(where, OpenLr) and isinstance(where.openlr, str)):
        return where
    place = read_reference(where.openlr)
    if isinstance(place, Reference):
        return where.model_copy(update={"openlr": place})
    return place.model_copy(update={"road": where.road})


def _select(
    where: Where, report: Disruption, network: Network, gazetteer: OpenGazetteer
) -> Selection:
    try:
        return _match_place(where, report, network, gazetteer)
    except InputError as error:
        if isinstance(where, Line | OpenLr) and where.fallback:
            point = where.fallback.model_copy(update={"road": where.fallback.road or where.road})
            with suppress(InputError):  # the first refusal tells more
                warning = f"only the segment at its fallback point is taken: {error}"
                found = _match_place(point, report, network, gazetteer)
                return found._replace(warnings=(warning,))
        raise


def _match_place(
    where: Where, report: Disruption, network: Network, gazetteer: OpenGazetteer
) -> Selection:
    how = {"both_directions": report.both_directions, "strict": _closes(report)}
    match where:
        case Stretch(nodes=nodes):
            return match_nodes(network, nodes, report.both_directions)
        case Way(osm_way=way_id):
            return match_way(network, way_id)
        case Line(line=line, road=road):
            lat, lon = _degrees(line)
            return match_line(network, lat, lon, hint=Hint(network, road), **how)
        case Spot(point=point, heading_deg=heading_deg, road=road):
            hint = Hint(network, road)
            return match_point(network, point.lat, point.lon, heading_deg, hint=hint, **how)
        case Area(polygon=polygon, road=road):
            return match_area(network, *_degrees(polygon), Hint(network, road))
        case OpenLr(openlr=reference, road=road):
            assert isinstance(reference, Reference)
            return match_reference(network, reference, Hint(network, road), **how)
        case NamedStreet():
            # scipy is slow to import
            from cflat.incidents.matching.street.naming import match_street
            from cflat.names.gazetteer import Gazetteer

            names = gazetteer() if gazetteer else Gazetteer.of(network.road_map)
            return match_street(network, names, where, report.both_directions)


def _costs(report: Disruption, selection: Selection, network: Network) -> dict[str, Any]:
    """Return the fields of `Matched` that hold the effect."""
    match report.effect:
        case Slowdown(factor=factor):
            return {"factor": factor}
        case Delay(seconds=seconds):
            shares_s = selection.delays_s(network, seconds)
            return {"factor": 1.0, "delays_s": shares_s, "delay_s": seconds}
        case Speed(kmh=kmh, limit=limit, fade_s=fade_s) if kmh > 0:
            if not network.has_lengths:
                raise InputError(
                    "a speed needs lengths, which the network lacks; "
                    "give a slowdown or a delay, or import with --nodes"
                )
            return {"factor": 1.0, "speed_kmh": kmh, "is_limit": limit, "fade_s": fade_s}
    return {"factor": math.inf}


def _closes(report: Disruption) -> bool:
    effect = report.effect
    return isinstance(effect, Closed) or (isinstance(effect, Speed) and effect.kmh == 0)


def _degrees(points: Sequence[LatLon]) -> tuple[Array, Array]:
    return np.array([each.lat for each in points]), np.array([each.lon for each in points])
