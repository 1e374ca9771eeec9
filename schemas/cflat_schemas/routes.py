"""A request for a route, and its reply."""

from collections.abc import Sequence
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

from cflat_schemas.common import (
    Incoming,
    LatLon,
    Moment,
    NamedStop,
    Node,
    Numeric,
    Outgoing,
    Places,
    Position,
    Problem,
    Size,
    Vehicle,
    VehicleId,
)
from cflat_schemas.updates import Cause, StopTime

MAX_VIA = 500
MAX_REORDERED = 200
MAX_STAY_S = 7 * 86_400
MAX_ALTERNATIVES = 2
MAX_AREAS = 100
MAX_CORNERS = 10_000  # of all areas together

TripId = Annotated[str, Field(max_length=256), Tag("<text>")] | Annotated[StrictInt, Tag("<int>")]
RequestId = TripId | None


def _stop_kind(stop: object) -> str | None:
    if isinstance(stop, dict):
        if stop.get("node") is not None:
            return "<node>"
        return "<position>" if stop.get("place") is None else "<name>"
    if isinstance(stop, Node):
        return "<node>"
    if isinstance(stop, NamedStop):
        return "<name>"
    return "<position>" if isinstance(stop, Position) else None


Stop = Annotated[
    Annotated[Node, Tag("<node>")]
    | Annotated[Position, Tag("<position>")]
    | Annotated[NamedStop, Tag("<name>")],
    Discriminator(
        _stop_kind,
        custom_error_type="stop",
        custom_error_message=(
            'Input should be {"node": id}, {"lat": degrees, "lon": degrees} or {"place": name}'
        ),
    ),
]


class Via(Incoming):
    """A stop on the way."""

    stop: Stop
    stay_s: Annotated[float, Field(ge=0, le=MAX_STAY_S), Numeric] = Field(
        default=0, description="Time spent there"
    )
    earliest: Moment | None = Field(
        default=None, description="A vehicle that arrives before this waits, and then stays"
    )
    latest: Moment | None = Field(default=None, description="An arrival after this is late")


class Avoid(Incoming):
    """Roads to keep off, for one request."""

    tolls: bool = False
    ferries: bool = False
    motorways: bool = False
    areas: tuple[Annotated[tuple[LatLon, ...], Field(min_length=3)], ...] = Field(
        default=(), max_length=MAX_AREAS, description="Polygons, each a list of its corners"
    )

    @field_validator("areas")
    @classmethod
    def _few_corners(cls, areas: tuple[tuple[LatLon, ...], ...]) -> object:
        if (corners := sum(map(len, areas))) > MAX_CORNERS:
            message = f"The areas have {corners:,} corners, and the limit is {MAX_CORNERS:,}"
            raise PydanticCustomError("corners", message)
        return areas


class Request(Incoming):
    id: RequestId = Field(default=None, description="Repeated in the reply")
    origin: Stop
    destination: Stop
    vehicle: Vehicle = None
    size: Size | None = None
    depart_at: Moment | None = Field(
        default=None, description="Now by default. Without an offset, the origin's local time."
    )
    arrive_by: Moment | None = Field(
        default=None, description="In place of depart_at: leave as late as arrives by then"
    )
    via: tuple[Via, ...] = Field(default=(), max_length=MAX_VIA, description="In driving order")
    reorder: bool = Field(default=False, description="Visit via in the best order")
    open_end: Literal["origin", "destination"] | None = Field(
        default=None, description="With reorder: that end is one more stop, after those of via"
    )
    alternatives: Annotated[int, Field(ge=0, le=MAX_ALTERNATIVES), Numeric] = Field(
        default=0, description="How many other routes to look for"
    )
    avoid: Avoid | None = None
    mode: Literal["fast", "exact"] = "fast"
    include: tuple[Literal["nodes", "geometry", "steps", "annotations"], ...] = ()
    landmarks: Annotated[int, Field(ge=1), Numeric] | None = Field(
        default=None, description="Asks for plain CFCA with this N, in place of steered CFCA"
    )
    max_wait_s: Annotated[float, Field(ge=0), Numeric] | None = Field(
        default=None,
        description="The longest wait at a closure; 1800 by default",
    )
    watch: bool = Field(default=False, description="Send updates when traffic changes the trip")
    vehicle_id: VehicleId | None = Field(
        default=None, description="Whose positions move the watched trip; its id, if that is text"
    )

    @property
    def driven_by(self) -> str | None:
        """A number is no vehicle's id here, since clients number their requests."""
        return self.vehicle_id or (self.id if isinstance(self.id, str) else None)

    @property
    def has_names(self) -> bool:
        if type(self.origin) is NamedStop or type(self.destination) is NamedStop:
            return True
        return bool(self.via) and any(type(each.stop) is NamedStop for each in self.via)

    @property
    def is_plain(self) -> bool:
        """Whether it asks for one route at one departure, and at most for its nodes and line."""
        return not (
            self.arrive_by
            or self.via
            or self.reorder
            or self.alternatives
            or self.avoid
            or self.size
            or self.has_names
            or "steps" in self.include
            or "annotations" in self.include
        )

    def in_order(self, order: Sequence[int]) -> "Request":
        """Return the request for the same trip in the order that its reply gave."""
        stops = [*self.via, *([Via(stop=getattr(self, self.open_end))] if self.open_end else [])]
        via = tuple(stops[index] for index in order)
        changes: dict[str, object] = {"via": via, "reorder": False, "open_end": None}
        if self.open_end:
            changes[self.open_end] = via[0 if self.open_end == "origin" else -1].stop
        return self.model_copy(update=changes)

    @field_validator("reorder")
    @classmethod
    def _few_to_reorder(cls, reorder: bool, info: ValidationInfo) -> bool:
        if reorder and (count := len(info.data.get("via", ()))) > MAX_REORDERED:
            message = f"There are {count:,} stops in via, and the limit is {MAX_REORDERED}"
            raise PydanticCustomError("reorder", message)
        return reorder

    @field_validator("open_end")
    @classmethod
    def _needs_reordering(cls, open_end: str | None, info: ValidationInfo) -> str | None:
        if open_end and info.data.get("reorder") is False:
            raise PydanticCustomError("open_end", "An open end needs reorder")
        return open_end

    @field_validator("arrive_by")
    @classmethod
    def _one_time(cls, arrive_by: datetime | None, info: ValidationInfo) -> datetime | None:
        if arrive_by and info.data.get("depart_at"):
            raise PydanticCustomError("arrive_by", "Give depart_at or arrive_by, not both")
        return arrive_by

    @field_validator("watch")
    @classmethod
    def _needs_an_id(cls, watch: bool, info: ValidationInfo) -> bool:
        if watch and info.data.get("id") is None:
            raise PydanticCustomError("watch", "A watched trip needs an id")
        if watch and info.data.get("alternatives"):
            raise PydanticCustomError("watch", "A watched trip cannot have alternatives")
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
    via: list[RoadPoint | None] | None = Field(default=None, description="Null for a node")


class Lane(Outgoing):
    indications: list[str] = Field(
        description="Its arrows: a step's modifiers, none, merge to left or merge to right"
    )
    valid: bool = Field(description="It leads where the route goes")


class Intersection(Outgoing):
    """A junction that a step passes, and at which some lanes lead off the route."""

    location: tuple[float, float] = Field(description="Longitude and latitude")
    bearing_before: int
    bearing_after: int
    lanes: list[Lane]


class Step(Outgoing):
    """A maneuver, and the drive from it to the next. The words are those of OSRM's API."""

    type: Literal[
        "depart",
        "arrive",
        "turn",
        "continue",
        "new name",
        "end of road",
        "fork",
        "merge",
        "on ramp",
        "off ramp",
        "roundabout",
        "exit roundabout",
        "notification",
    ]
    modifier: (
        Literal[
            "uturn",
            "sharp right",
            "right",
            "slight right",
            "straight",
            "slight left",
            "left",
            "sharp left",
        ]
        | None
    ) = Field(default=None, description="To depart and arrive, the side on which the stop lies")
    exit: int | None = Field(default=None, description="Of a roundabout, counted from 1")
    instruction: str = Field(description="In English, as plain text")
    name: str = Field(description="Of the road that it leads onto; empty if that has none")
    ref: str | None = Field(default=None, description="That road's number")
    destinations: str | None = Field(default=None, description="Signposted: A 5: Basel, Karlsruhe")
    exits: str | None = Field(default=None, description="A motorway exit's numbers, or its name")
    rotary_name: str | None = Field(default=None, description="Of a roundabout that has its own")
    lanes: list[Lane] | None = Field(default=None, description="Before it, from left to right")
    intersections: list[Intersection] | None = None
    mode: Literal["driving", "ferry"]
    driving_side: Literal["left", "right"] = "right"
    location: tuple[float, float] = Field(description="Longitude and latitude")
    bearing_before: int = Field(description="Degrees clockwise from north; 0 at the departure")
    bearing_after: int = Field(description="0 at the arrival")
    distance_m: float
    duration_s: float
    first_point: int = Field(description="Where it begins in the geometry's coordinates")
    last_point: int = Field(description="Where it ends, and the next step begins")


class Annotations(Outgoing):
    """Per segment of the geometry."""

    duration_s: list[float] = Field(description="Waiting included")
    distance_m: list[float] | None = None
    nodes: list[int] = Field(
        description="One more than the segments. An end between two nodes has the outer one."
    )


class Eta(Outgoing):
    """What such trips take from door to door, by the traces that the speeds were learned from."""

    p10_s: float = Field(description="One in ten takes less")
    p50_s: float = Field(description="The median")
    p90_s: float = Field(description="One in ten takes more")


class Leg(Outgoing):
    """The drive from one stop to the next, or an alternative to a whole route."""

    depart_at: datetime
    arrive_at: datetime
    duration_s: float = Field(description="Waiting included")
    distance_m: float | None = None
    wait_s: float = Field(description="Time spent at closures")
    early_s: float | None = Field(
        default=None, description="With time windows: the wait for `earliest`, after the arrival"
    )
    late_s: float | None = Field(
        default=None, description="With time windows: how long after `latest` it arrives"
    )
    eta: Eta | None = Field(default=None, description="With learned speeds")
    disruptions: list[str] = Field(default=[], description="The ids of those that it meets")
    summary: str | None = Field(default=None, description="Its main roads; comes with the steps")
    nodes: list[int] | None = None
    geometry: LineString | None = None
    steps: list[Step] | None = None
    annotations: Annotations | None = None


class Reply(Outgoing):
    """Fields that don't apply are left out of the message."""

    id: RequestId
    status: Literal["ok", "no_route", "error", "cancelled"]
    error: Problem | None = None
    depart_at: datetime | None = None
    arrive_at: datetime | None = None
    duration_s: float | None = Field(default=None, description="Waits and stays included")
    distance_m: float | None = None
    wait_s: float | None = Field(default=None, description="Time spent at closures")
    early_s: float | None = Field(default=None, description="With time windows: the legs' sum")
    late_s: float | None = Field(default=None, description="With time windows: the legs' sum")
    eta: Eta | None = Field(default=None, description="With learned speeds")
    nodes: list[int] | None = None
    geometry: LineString | None = None
    summary: str | None = Field(default=None, description="Its main roads; comes with the steps")
    steps: list[Step] | None = Field(default=None, description="With via, the legs have them")
    annotations: Annotations | None = Field(default=None, description="With via, in the legs")
    order: list[int] | None = Field(
        default=None, description="With reorder: the indexes of via, in driving order"
    )
    legs: list[Leg] | None = Field(default=None, description="With via: from each stop to the next")
    alternatives: list[Leg] | None = Field(default=None, description="The quickest first")
    snapped: Snapped | None = None
    places: Places = None
    speeds: Literal["free_flow", "modelled", "partly_modelled", "learned"] | None = Field(
        default=None, description="What typical times rest on, unless they come from a file"
    )
    method: Literal["cfca", "exact"] | None = None
    version: Version | None = None
    disruptions: list[str] = Field(default=[], description="The ids of those that the route meets")
    warnings: list[str] = Field(default=[])
    update: bool = Field(default=False, description="Sent unasked, about a watched trip")
    stops: list[StopTime] | None = Field(default=None, description="In an update: those ahead")
    skipped: list[int] | None = Field(
        default=None, description="In an update: the stops that the vehicle has just left out"
    )
    causes: list[Cause] | None = Field(default=None, description="Of an update")
    watched: Literal[False] | None = Field(
        default=None, description="A watch was asked for, but no updates will follow"
    )
