"""A request for the roads that a GPS trace drove, and its reply."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from cflat_schemas.common import (
    Heading,
    Incoming,
    LatLon,
    Moment,
    Numeric,
    Outgoing,
    Problem,
    Vehicle,
)
from cflat_schemas.routes import Leg, LineString, RequestId, RoadPoint, Version

MAX_POINTS = 10_000
MAX_ACCURACY_M = 100
MAX_GAP_S = 86_400
LATEST_UNIX_S = 10**10  # so that milliseconds are refused

UnixSeconds = Annotated[float, Field(ge=0, le=LATEST_UNIX_S), Numeric]


def _time_kind(at: object) -> str:
    is_number = isinstance(at, int | float) or (isinstance(at, str) and "-" not in at)
    return "<seconds>" if is_number else "<moment>"


FixTime = Annotated[
    Annotated[Moment, Tag("<moment>")] | Annotated[UnixSeconds, Tag("<seconds>")],
    Discriminator(_time_kind),
]


class Fix(LatLon):
    at: FixTime | None = Field(
        default=None, description="A time, or Unix seconds. All points have one, or none."
    )
    accuracy_m: Annotated[float, Field(ge=0, le=MAX_ACCURACY_M), Numeric] | None = Field(
        default=None, description="A standard deviation; by default judged from the trace"
    )
    heading_deg: Heading | None = None
    heading_range_deg: Annotated[float, Field(gt=0, le=180), Numeric] | None = Field(
        default=None, description="The road must run within this of the heading; 60 by default"
    )


class MatchRequest(Incoming):
    id: RequestId = Field(default=None, description="Repeated in the reply")
    type: Literal["match"] = "match"
    points: tuple[Fix, ...] = Field(min_length=2, max_length=MAX_POINTS, description="In order")
    vehicle: Vehicle = None
    gap_s: Annotated[float, Field(gt=0, le=MAX_GAP_S), Numeric] | None = Field(
        default=None, description="A longer time between two points breaks it; 180 by default"
    )
    include: tuple[Literal["points", "geometry", "steps", "annotations"], ...] = ()
    waypoints: tuple[Annotated[int, Field(ge=0), Numeric], ...] | None = Field(
        default=None, max_length=MAX_POINTS, description="The points at which legs end, from 0"
    )


class MatchedPoint(RoadPoint):
    part: int = Field(description="Counted from 0")
    alternatives: int = Field(description="How many other roads it could well have been on")


class MatchedPart(Outgoing):
    """A stretch of the trace, and the path that it drove."""

    nodes: list[int]
    confidence: float = Field(description="The share of its length that is expected to be right")
    distance_m: float
    first_point: int = Field(description="Counted from 0")
    last_point: int
    geometry: LineString | None = None
    legs: list[Leg] | None = Field(default=None, description="With waypoints, steps or annotations")


class MatchReply(Outgoing):
    id: RequestId
    status: Literal["ok", "no_match", "error"]
    error: Problem | None = None
    nodes: list[int] | None = Field(default=None, description="Of all parts, in driving order")
    confidence: float | None = Field(default=None, description="From 0 to 1")
    distance_m: float | None = None
    parts: list[MatchedPart] | None = Field(
        default=None, description="If the trace breaks, or anything is included"
    )
    points: list[MatchedPoint | None] | None = Field(
        default=None, description="Null for one that was left out"
    )
    version: Version | None = None
    warnings: list[str] = Field(default=[])
