"""What each service takes. Whatever we cannot honour is refused by its name."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictBool, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from cflat_schemas import Avoid, Position
from cflat_schemas.common import Approach, Incoming, Moment, Numeric
from cflat_schemas.matching import MAX_ACCURACY_M, MAX_POINTS, UnixSeconds
from cflat_schemas.nearest import MAX_NEAREST
from cflat_schemas.routes import MAX_REORDERED, MAX_VIA
from cflat_schemas.tables import MAX_MATRIX_STOPS
from cflat_services.gateway.osrm.errors import OsrmError
from cflat_services.gateway.osrm.lines import MAX_COORDINATES, Geometries, decoded
from cflat_services.transport.messages import explained

EXCLUDED = {"toll": "tolls", "ferry": "ferries", "motorway": "motorways"}
PER_COORDINATE = ("bearings", "radiuses", "approaches", "timestamps")
UNLIMITED_M = 2.1e7  # further than any two places are apart
LEAST_RADIUS_M = 0.1  # coordinates are no finer
ROUNDING_DEG = 0.5  # OSRM rounds a road's bearing to whole degrees before it compares

Index = Annotated[int, Field(ge=0), Numeric]
Coordinate = tuple[
    Annotated[float, Field(ge=-180, le=180), Numeric],
    Annotated[float, Field(ge=-90, le=90), Numeric],
]
Bearing = tuple[
    Annotated[float, Field(ge=0, le=360), Numeric], Annotated[float, Field(ge=0, le=180), Numeric]
]
Radius = Annotated[float, Field(ge=0), Numeric]
Factor = Annotated[float, Field(ge=1e-6, le=1e6), Numeric]
RouteAnnotation = Literal["duration", "distance", "nodes", "speed", "weight", "datasources"]
TableAnnotation = Literal["duration", "distance"]


def _words(meanings: dict[object, object], schema: Any) -> BeforeValidator:
    """Read words and booleans as the values that they stand for."""

    def read(value: object) -> object:
        return meanings.get(value, value) if isinstance(value, str | bool) else value

    return BeforeValidator(read, json_schema_input_type=schema)


class Options(Incoming):
    coordinates: Annotated[
        list[Coordinate],
        Field(min_length=1, max_length=MAX_COORDINATES),
        BeforeValidator(decoded, json_schema_input_type=list[Coordinate] | str),
    ] = Field(description="Longitude first, or polyline(...) or polyline6(...)")
    bearings: list[Bearing | None] | None = None
    radiuses: (
        list[
            Annotated[
                Radius | None, _words({"unlimited": None}, Radius | Literal["unlimited"] | None)
            ]
        ]
        | None
    ) = None
    hints: list[str | None] | None = Field(default=None, description="Ignored")
    approaches: list[Approach | None] | None = None
    exclude: list[Literal["toll", "ferry", "motorway", "none"]] = Field(default=[])
    generate_hints: StrictBool = True
    skip_waypoints: StrictBool = False
    snapping: Literal["default"] = "default"
    format: Literal["json"] = "json"
    depart_at: Moment | None = Field(default=None, description="Now by default")

    @model_validator(mode="after")
    def _one_for_each_coordinate(self) -> Self:
        for name in PER_COORDINATE:
            if (given := getattr(self, name, None)) and len(given) != len(self.coordinates):
                counts = f"{len(given):,} elements for {len(self.coordinates):,} coordinates"
                raise PydanticCustomError("options", f"{name}: {counts}")
        return self

    def position(self, index: int) -> Position:
        lon, lat = self.coordinates[index]
        bearing = self.bearings[index] if self.bearings else None
        radius_m = self.radiuses[index] if self.radiuses else None
        if bearing and bearing[1] == 180:
            bearing = None  # any direction
        return Position(
            lat=lat,
            lon=lon,
            heading_deg=bearing[0] if bearing else None,
            heading_range_deg=min(bearing[1] + ROUNDING_DEG, 180) if bearing else None,
            radius_m=UNLIMITED_M if radius_m is None else max(radius_m, LEAST_RADIUS_M),
            approach=self.approaches[index] if self.approaches else None,
        )

    @property
    def avoid(self) -> Avoid | None:
        classes = {EXCLUDED[each]: True for each in self.exclude if each != "none"}
        return Avoid.model_validate(classes) if classes else None

    def _check_indexes(self, name: str) -> None:
        if (last := max(getattr(self, name) or [0])) >= len(self.coordinates):
            raise PydanticCustomError("options", f"{name}: there is no coordinate {last}")


class PathOptions(Options):
    """What `route`, `trip` and `match` have in common."""

    alternatives: Annotated[Index, _words({True: 1, False: 0}, Index | bool)] = 0
    steps: StrictBool = False
    annotations: Annotated[
        list[RouteAnnotation],
        _words({True: list(get_args(RouteAnnotation)), False: []}, list[RouteAnnotation] | bool),
    ] = Field(default=[])
    geometries: Geometries = "polyline"
    overview: Literal["simplified", "full", "by_legs", "false", False] = "simplified"
    continue_straight: Literal["default", True, False] = "default"
    waypoints: list[Index] | None = Field(default=None, description="Those that end a leg")

    @property
    def has_geometry(self) -> bool:
        return self.steps or self.overview not in ("false", False)

    def _check_counts(self, what: str, most: int) -> None:
        count, ends = len(self.coordinates), self.waypoints
        if count < 2:
            raise PydanticCustomError("options", f"coordinates: a {what} needs at least two")
        if count > most:
            raise PydanticCustomError(
                "too_long", f"coordinates: {count:,}, and the limit is {most:,}"
            )
        if ends is not None and ends != sorted({0, *ends, count - 1}):
            raise PydanticCustomError(
                "options", "waypoints: they must rise from 0 to the last coordinate"
            )
        self._check_indexes("waypoints")


class RouteOptions(PathOptions):
    arrive_by: Moment | None = Field(default=None, description="In place of depart_at")
    mode: Literal["fast", "exact"] = "fast"

    @model_validator(mode="after")
    def _can_be_honoured(self) -> Self:
        self._check_counts("route", MAX_VIA + 2)
        return self


class TripOptions(RouteOptions):
    roundtrip: StrictBool = True
    source: Literal["any", "first"] = "any"
    destination: Literal["any", "last"] = "any"

    @model_validator(mode="after")
    def _can_be_honoured(self) -> Self:
        if self.waypoints is not None:
            raise PydanticCustomError("options", "waypoints: in a trip, every coordinate is one")
        self._check_counts("trip", MAX_REORDERED)
        return self


class MatchOptions(PathOptions):
    timestamps: list[UnixSeconds] | None = None
    gaps: Literal["split", "ignore"] = "split"
    tidy: StrictBool = Field(default=False, description="Ignored: a trace is always tidied")
    snapping: Literal["default", "any"] = "default"  # type: ignore[assignment]

    @model_validator(mode="after")
    def _can_be_honoured(self) -> Self:
        self._check_counts("match", MAX_POINTS)
        has_side = {"curb", "opposite"} & set(self.approaches or ())
        asked = {"exclude": self.avoid, "approaches": has_side, "depart_at": self.depart_at}
        for name in filter(asked.get, asked):
            raise PydanticCustomError("options", f"{name}: a match follows the trace as it is")
        return self

    def fix(self, index: int) -> dict[str, Any]:
        """A radius is a standard deviation here."""
        radius_m = self.radiuses[index] if self.radiuses else None
        shared = {"lat", "lon", "heading_deg", "heading_range_deg"}
        return self.position(index).model_dump(include=shared) | {
            "at": self.timestamps[index] if self.timestamps else None,
            "accuracy_m": radius_m and min(radius_m, MAX_ACCURACY_M),
        }


Indexes = Annotated[list[Index], Field(max_length=MAX_MATRIX_STOPS)]


class TableOptions(Options):
    sources: Annotated[Indexes, _words({"all": []}, Indexes | Literal["all"])] = Field(default=[])
    destinations: Annotated[Indexes, _words({"all": []}, Indexes | Literal["all"])] = Field(
        default=[]
    )
    annotations: Annotated[
        list[TableAnnotation],
        _words({True: ["duration", "distance"], False: []}, list[TableAnnotation] | bool),
    ] = Field(default=["duration"])
    fallback_speed: Factor | None = Field(default=None, description="In m/s")
    fallback_coordinate: Literal["input", "snapped"] = "input"
    scale_factor: Factor = 1

    @model_validator(mode="after")
    def _name_coordinates(self) -> Self:
        self._check_indexes("sources")
        self._check_indexes("destinations")
        return self


class NearestOptions(Options):
    number: Annotated[int, Field(ge=1, le=MAX_NEAREST), Numeric] = 1

    @model_validator(mode="after")
    def _can_be_honoured(self) -> Self:
        if len(self.coordinates) > 1:
            raise PydanticCustomError("options", "coordinates: give only one")
        if self.avoid:
            raise PydanticCustomError("options", "exclude: the nearest roads are of any class")
        return self


def refusal_of(error: ValidationError) -> OsrmError:
    fault = error.errors()[0]
    name, kind = next(iter(fault["loc"]), None), fault["type"]
    is_too_many = kind in ("too_long", "matrix") and len(fault["loc"]) < 2
    if is_too_many or (name, kind) == ("number", "less_than_equal"):
        code = "TooBig"
    elif kind in ("extra_forbidden", "json_invalid"):
        code = "InvalidQuery"
    else:
        code = "InvalidValue" if name == "coordinates" else "InvalidOptions"
    return OsrmError(code, str(explained(error)))
