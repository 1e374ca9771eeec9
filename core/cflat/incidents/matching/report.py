"""Put a reported disruption into the network's terms."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cflat.errors import InputError
from cflat.graph.clock import instant_s
from cflat.incidents.matching.area import match_area
from cflat.incidents.matching.line import match_line
from cflat.incidents.matching.named import match_nodes, match_way
from cflat.incidents.matching.point import match_point
from cflat.incidents.matching.selection import Selection
from cflat.metric.disruption import Matched
from cflat.metric.network import Network
from cflat.metric.schedule import Schedule
from cflat.runtime.jit import Array
from cflat_schemas.common import LatLon
from cflat_schemas.disruptions import Closed, Delay, Disruption, Slowdown, Speed
from cflat_schemas.places import Area, Line, OpenLr, Spot, Stretch, Way


def match(report: Disruption, network: Network, default_start_s: float) -> Matched:
    """Raise an InputError, whose code names the cause, for a report that is refused."""
    starts_s = instant_s(report.starts_at, network.zone) if report.starts_at else default_start_s
    ends_s = instant_s(report.ends_at, network.zone) if report.ends_at else math.inf
    if report.starts_at and ends_s <= starts_s:
        raise InputError("ends_at is not after starts_at")
    selection = _select(report, network)
    repeats = None
    if report.repeats:
        tail = network.graph.arc_tail.item(next(iter(selection.arcs.values())))
        position = network.position(tail) if network.has_coordinates else None
        repeats = Schedule.read(report.repeats, network.zone, position)
        if starts_s < ends_s:  # or else it is simply over
            repeats.require_a_window(network.zone, starts_s, ends_s)
    return Matched(
        source=report.source,
        id=report.id,
        segments=tuple(selection.arcs),
        starts_s=starts_s,
        ends_s=ends_s,
        repeats=repeats,
        **_costs(report, selection, network),
        is_area=isinstance(report.where, Area),
        description=report.description,
        roads=selection.roads(network),
        length_m=selection.length_m(network),
        warnings=selection.warnings,
    )


def warm_up(network: Network) -> None:
    """Load the kernels, so that the first report waits no longer than the others."""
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
    with suppress(InputError):  # a refusal has a kernel of its own
        match_point(network, -lat[0], lon[0] - 90, None, both_directions=False, strict=True)


def _select(report: Disruption, network: Network) -> Selection:
    how = {"both_directions": report.both_directions, "strict": _closes(report)}
    match report.where:
        case Stretch(nodes=nodes):
            return match_nodes(network, nodes, report.both_directions)
        case Way(osm_way=way_id):
            return match_way(network, way_id)
        case Line(line=line, fallback=fallback):
            lat, lon = _degrees(line)
            try:
                return match_line(network, lat, lon, **how)
            except InputError as error:
                if fallback:
                    with suppress(InputError):  # the line's refusal tells more
                        found = _select(report.model_copy(update={"where": fallback}), network)
                        warning = f"only the segment at its fallback point is taken: {error}"
                        return found._replace(warnings=(warning,))
                raise
        case Spot(point=point, heading_deg=heading_deg):
            return match_point(network, point.lat, point.lon, heading_deg, **how)
        case Area(polygon=polygon):
            return match_area(network, *_degrees(polygon))
        case OpenLr():
            raise InputError("an OpenLR reference cannot be matched yet")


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
