"""A request for the roads nearest to a position, and its reply."""

from typing import Annotated, Literal

from pydantic import Field

from cflat_schemas.common import Incoming, Numeric, Outgoing, Position, Problem, Size, Vehicle
from cflat_schemas.routes import RequestId, RoadPoint, Version

MAX_NEAREST = 100


class NearestRequest(Incoming):
    id: RequestId = Field(default=None, description="Repeated in the reply")
    type: Literal["nearest"] = "nearest"
    position: Position
    vehicle: Vehicle = None
    size: Size | None = None
    number: Annotated[int, Field(ge=1, le=MAX_NEAREST), Numeric] = Field(
        default=1, description="How many road segments to give at most"
    )


class SegmentPoint(RoadPoint):
    """The point of a road segment that is nearest to a position."""

    nodes: tuple[int, int] = Field(description="The segment's ends, in an order that may be driven")


class NearestReply(Outgoing):
    id: RequestId
    status: Literal["ok", "error"]
    error: Problem | None = None
    points: list[SegmentPoint] | None = Field(default=None, description="The nearest first")
    version: Version | None = None
    warnings: list[str] = Field(default=[])
