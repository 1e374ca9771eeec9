"""A `MatchRequest` goes to the core, and the core's match becomes a `MatchReply`."""

from cflat.stops.snapping import RoadPoint
from cflat.traces.matching.points import match_points
from cflat.traces.matching.results import Match, MatchedPart, MatchedPoint
from cflat.traces.trace import GAP_S
from cflat.trips.engine import Engine
from cflat_schemas import MatchReply, MatchRequest, Version
from cflat_services.replies.fields import Fields, known, line_string, point_fields
from cflat_services.replies.routes import leg_of

LONGEST_M = 5_000_000


def answer(engine: Engine, request: MatchRequest, version: Version) -> MatchReply:
    points, gap_s = list(map(vars, request.points)), request.gap_s or GAP_S
    match = match_points(engine, points, gap_s, request.include, request.waypoints, LONGEST_M)
    has_details = bool(request.include) or request.waypoints is not None
    return MatchReply(id=request.id, **match_fields(match, has_details), version=version)


def match_fields(match: Match, has_details: bool) -> Fields:
    fields: Fields = {
        "status": match.status,
        "nodes": match.nodes,
        "confidence": round(match.confidence, 3),
    }
    if not match.parts:
        code = "off_map" if match.is_off_map else "no_match"
        return fields | {"error": {"code": code, "message": match.warnings[0]}}
    fields |= {"distance_m": round(match.distance_m, 1), "warnings": match.warnings}
    if has_details or len(match.parts) > 1:
        fields["parts"] = list(map(_part, match.parts))
    if match.points:
        fields["points"] = [point and _point(point) for point in match.points]
    return fields


def _part(part: MatchedPart) -> Fields:
    own: Fields = {
        "confidence": round(part.confidence, 3),
        "distance_m": round(part.distance_m, 1),
        "geometry": part.geometry and line_string(part.geometry),
        "legs": part.legs and list(map(leg_of, part.legs)),
    }
    return known(vars(part) | own)


def _point(point: MatchedPoint) -> Fields:
    own = {"part": point.part, "alternatives": point.alternatives}
    return point_fields(RoadPoint(*point[:5])) | own
