"""Questions about many trips at once: a matrix, when to leave, and isochrones."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic_core import PydanticCustomError

from cflat_schemas.common import Incoming, Moment, Numeric, Outgoing, Places, Problem, Size, Vehicle
from cflat_schemas.routes import Avoid, RequestId, RoadPoint, Stop, Version

MAX_MATRIX_STOPS = 10_000  # origins, and destinations
MAX_MATRIX_DEPARTURES = 672  # a week of quarter-hours
MAX_MATRIX_CELLS = 1_000_000
MAX_MATRIX_ROWS = 10_000  # origins times departures
MAX_DEPARTURES = 2_017  # a week in steps of five minutes, both ends included
MAX_ISOCHRONES = 12
MAX_ISOCHRONE_S = 12 * 3600

DepartAt = Annotated[
    Moment | None,
    Field(description="Now by default. Without an offset, the (first) origin's local time."),
]
Stops = Annotated[tuple[Stop, ...], Field(min_length=1, max_length=MAX_MATRIX_STOPS)]
Side = Literal["origins", "destinations"]
Grids = list[list[list[float | None]]]
Ring = list[tuple[float, float]]


class TableRequest(Incoming):
    """What the three requests share."""

    id: RequestId = Field(default=None, description="Repeated in the reply")
    vehicle: Vehicle = None
    size: Size | None = None
    avoid: Avoid | None = None
    max_wait_s: Annotated[float, Field(ge=0), Numeric] | None = Field(
        default=None, description="The longest wait at a closure; 1800 by default"
    )

    @model_validator(mode="after")
    def _always_send_the_type(self) -> Self:
        """Messages are written without their unset fields, and one without a type is a route's."""
        self.model_fields_set.add("type")
        return self


class MatrixRequest(TableRequest):
    type: Literal["matrix"] = "matrix"
    origins: Stops
    destinations: Stops | None = Field(default=None, description="The origins by default")
    depart_at: DepartAt = None
    departures: (
        Annotated[tuple[Moment, ...], Field(min_length=1, max_length=MAX_MATRIX_DEPARTURES)] | None
    ) = Field(default=None, description="In place of depart_at: a matrix for each")
    skip_bad_stops: bool = Field(
        default=False, description="List unusable stops in bad_stops, and give the others' cells"
    )

    @property
    def shape(self) -> tuple[int, int, int]:
        """How many departures, origins and destinations it has."""
        departures = len(self.departures) if self.departures else 1
        return departures, len(self.origins), len(self.destinations or self.origins)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        departures, origins, destinations = self.shape
        rows = departures * origins
        if self.depart_at and self.departures:
            fault = "Give depart_at or departures, not both"
        elif (cells := rows * destinations) > MAX_MATRIX_CELLS:
            fault = f"The matrix has {cells:,} cells, and the limit is {MAX_MATRIX_CELLS:,}"
        elif rows > MAX_MATRIX_ROWS:
            fault = f"Origins times departures is {rows:,}, and the limit is {MAX_MATRIX_ROWS:,}"
        else:
            return self
        raise PydanticCustomError("matrix", fault)


class DeparturesRequest(TableRequest):
    type: Literal["departures"] = "departures"
    origin: Stop
    destination: Stop
    earliest: DepartAt = None
    latest: Moment = Field(description=f"The window may hold {MAX_DEPARTURES:,} departures")
    step_s: Annotated[float, Field(ge=1), Numeric] = Field(
        default=900, description="From one departure to the next"
    )
    mode: Literal["fast", "exact"] = "fast"


class IsochroneRequest(TableRequest):
    type: Literal["isochrone"] = "isochrone"
    origin: Stop
    depart_at: DepartAt = None
    durations_s: tuple[Annotated[float, Field(gt=0, le=MAX_ISOCHRONE_S), Numeric], ...] = Field(
        min_length=1, max_length=MAX_ISOCHRONES, description="An isochrone for each"
    )


class TableReply(Outgoing):
    """What the three replies share. Fields that don't apply are left out of the message."""

    id: RequestId
    status: Literal["ok", "no_route", "error"]
    error: Problem | None = None
    places: Places = None
    version: Version | None = None
    warnings: list[str] = Field(default=[])


class BadStop(Outgoing):
    side: Side
    position: int = Field(description="In that list, from 0")
    error: Problem


class MatrixReply(TableReply):
    departures: list[datetime] | None = None
    durations_s: Grids | None = Field(
        default=None, description="By departure, origin and destination; null without a route"
    )
    distances_m: Grids | None = Field(default=None, description="Of the same routes")
    origins: list[RoadPoint | None] | None = Field(
        default=None, description="Where each has snapped; null for a node"
    )
    destinations: list[RoadPoint | None] | None = None
    bad_stops: list[BadStop] | None = Field(
        default=None, description="With skip_bad_stops: those whose cells are all null for that"
    )


class Departure(Outgoing):
    depart_at: datetime
    arrive_at: datetime
    duration_s: float
    distance_m: float | None = None


class DeparturesReply(TableReply):
    departures: list[datetime] | None = None
    durations_s: list[float | None] | None = Field(
        default=None, description="Per departure; null without a route"
    )
    distances_m: list[float | None] | None = None
    best: Departure | None = Field(default=None, description="The earliest of the quickest")
    origin: RoadPoint | None = Field(default=None, description="Where a position has snapped")
    destination: RoadPoint | None = None


class MultiPolygon(Outgoing):
    """Longitude comes first. Outlines run anticlockwise, and holes clockwise."""

    type: Literal["MultiPolygon"]
    coordinates: list[list[Ring]]


class IsochroneProperties(Outgoing):
    duration_s: float


class Isochrone(Outgoing):
    type: Literal["Feature"]
    geometry: MultiPolygon
    properties: IsochroneProperties


class Isochrones(Outgoing):
    """GeoJSON. The longest duration comes first, so that the shorter ones are drawn over it."""

    type: Literal["FeatureCollection"]
    features: list[Isochrone]


class IsochroneReply(TableReply):
    depart_at: datetime | None = None
    isochrones: Isochrones | None = None
    origin: RoadPoint | None = Field(default=None, description="Where a position has snapped")
