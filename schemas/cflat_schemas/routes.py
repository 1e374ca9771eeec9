"""A request for a route, and its reply."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    StrictInt,
    Tag,
    ValidationInfo,
    field_validator,
)
from pydantic_core import PydanticCustomError

from cflat_schemas.common import Incoming, Moment, Node, Numeric, Outgoing, Position, Problem

TripId = Annotated[str, Field(max_length=256), Tag("<text>")] | Annotated[StrictInt, Tag("<int>")]
RequestId = TripId | None


def _stop_kind(stop: object) -> str | None:
    if isinstance(stop, dict):
        return "<position>" if stop.get("node") is None else "<node>"
    if isinstance(stop, Node):
        return "<node>"
    return "<position>" if isinstance(stop, Position) else None


Stop = Annotated[
    Annotated[Node, Tag("<node>")] | Annotated[Position, Tag("<position>")],
    Discriminator(
        _stop_kind,
        custom_error_type="stop",
        custom_error_message='Input should be {"node": id} or {"lat": degrees, "lon": degrees}',
    ),
]


class Request(Incoming):
    id: RequestId = Field(default=None, description="Repeated in the reply")
    origin: Stop
    destination: Stop
    depart_at: Moment | None = Field(
        default=None, description="Now by default. Without an offset, the network's local time."
    )
    mode: Literal["fast", "exact"] = "fast"
    include: tuple[Literal["nodes", "geometry", "steps"], ...] = ()
    landmarks: Annotated[int, Field(ge=1), Numeric] | None = Field(
        default=None, description="CFCA's N"
    )
    max_wait_s: Annotated[float, Field(ge=0), Numeric] | None = Field(
        default=None,
        description="The longest wait at a closure; 1800 by default",
    )
    watch: bool = Field(default=False, description="Send updates when traffic changes the trip")

    @field_validator("watch")
    @classmethod
    def _needs_an_id(cls, watch: bool, info: ValidationInfo) -> bool:
        if watch and info.data.get("id") is None:
            raise PydanticCustomError("watch", "A watched trip needs an id")
        return watch


class Cancel(Incoming):
    """Ends the watch on a trip. The request's other fields may come along, and are ignored."""

    model_config = ConfigDict(extra="ignore")

    id: TripId
    cancel: Literal[True]


class Version(Outgoing):
    summaries: int
    traffic: int


class LineString(Outgoing):
    """GeoJSON, so longitude comes first."""

    type: Literal["LineString"]
    coordinates: list[tuple[float, float]]


class RoadPoint(Outgoing):
    """The point on a road to which a position has snapped."""

    lat: float
    lon: float
    distance_m: float = Field(description="From the position that was asked for")
    name: str | None = Field(default=None, description="Of the road")
    osm_way: int | None = None


class Snapped(Outgoing):
    """Where the trip starts and ends, for each stop that was given as a position."""

    origin: RoadPoint | None = None
    destination: RoadPoint | None = None


class Reply(Outgoing):
    """Fields that don't apply are left out of the message."""

    id: RequestId
    status: Literal["ok", "no_route", "error", "cancelled"]
    error: Problem | None = None
    depart_at: datetime | None = None
    arrive_at: datetime | None = None
    duration_s: float | None = Field(default=None, description="Waiting included")
    distance_m: float | None = None
    wait_s: float | None = Field(default=None, description="Time spent at closures")
    nodes: list[int] | None = None
    geometry: LineString | None = None
    snapped: Snapped | None = None
    speeds: Literal["free_flow", "modelled", "partly_modelled"] | None = Field(
        default=None, description="What typical times rest on, unless they come from a file"
    )
    method: Literal["cfca", "exact"] | None = None
    version: Version | None = None
    disruptions: list[str] = Field(default=[], description="The ids of those that the route meets")
    warnings: list[str] = Field(default=[])
    update: bool = Field(default=False, description="Sent unasked, about a watched trip")
    watched: Literal[False] | None = Field(
        default=None, description="A watch was asked for, but no updates will follow"
    )
