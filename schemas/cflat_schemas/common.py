"""Parts that several messages share."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    model_validator,
)
from pydantic_core import CoreSchema, PydanticCustomError

MAX_FIELDS = 100  # of one object
MAX_NAME_LENGTH = 256


def _numeric(value: object) -> object:
    """Let a number come as text or with a point, as JavaScript and data frames send them."""
    if isinstance(value, bool):
        raise PydanticCustomError("number", "Input should be a number")
    return value


def _unrounded(value: object) -> object:
    if isinstance(value, float) and abs(value) >= 2**53:
        raise PydanticCustomError("rounded", "Input is too large for a float; send it as text")
    return _numeric(value)


def _dated(value: object) -> object:
    """Keep pydantic from reading 202701040800 as Unix time."""
    if isinstance(value, datetime) or (isinstance(value, str) and value[4:5] == "-"):
        return value
    raise PydanticCustomError("moment", "Input should be a time like 2027-01-04T08:00:00Z")


Moment = Annotated[datetime, BeforeValidator(_dated)]
Approach = Literal["unrestricted", "curb", "opposite"]
PlaceKind = Literal["town", "district", "street", "station", "poi", "address", "crossing"]
Numeric = BeforeValidator(_numeric)
NodeId = Annotated[int, Field(ge=-(2**63), lt=2**64), BeforeValidator(_unrounded)]
Heading = Annotated[float, Field(ge=0, le=360), Numeric]
Measure = Annotated[float, Field(gt=0, le=1000), Numeric]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
VehicleId = Annotated[Name, BeforeValidator(lambda id: str(id) if type(id) is int else id)]
Vehicle = Annotated[
    Name | None, Field(description="One that the store was imported for; its first by default")
]


def _fail_fast(schema: Any) -> None:
    """Have each list in a schema stop at its first bad item."""
    if isinstance(schema, dict):
        if schema.get("type") == "list" or "variadic_item_index" in schema:
            schema["fail_fast"] = True
        schema = list(schema.values())
    for part in schema if isinstance(schema, list | tuple) else ():
        _fail_fast(part)


class Incoming(BaseModel):
    """An unknown field is refused: a misspelt `ends_at` must not close a road for good.

    Only so many faults are looked for. To list a million takes gigabytes.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        _fail_fast(schema := handler(source))
        return schema

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, fields: object) -> object:
        if not isinstance(fields, dict):
            return fields
        if len(fields) > MAX_FIELDS:
            message = f"An object has {len(fields):,} fields, and the limit is {MAX_FIELDS}"
            raise PydanticCustomError("fields", message)
        if None in fields.values():
            return {name: value for name, value in fields.items() if value is not None}
        return fields


class Outgoing(BaseModel):
    """An unknown field is ignored, so that a client keeps working when services add one."""

    model_config = ConfigDict(frozen=True)


class Node(Incoming):
    node: NodeId = Field(description="An id from the imported file")


class LatLon(Incoming):
    lat: Annotated[float, Field(ge=-90, le=90), Numeric]
    lon: Annotated[float, Field(ge=-180, le=180), Numeric]


class Position(LatLon):
    heading_deg: Heading | None = Field(
        default=None, description="The direction of travel there, clockwise from north"
    )
    radius_m: Annotated[float, Field(gt=0), Numeric] | None = Field(
        default=None, description="How far away the road may be; 5000 by default"
    )
    heading_range_deg: Annotated[float, Field(gt=0, le=180), Numeric] | None = Field(
        default=None, description="Demands a road that runs within this of the heading"
    )
    approach: Approach | None = Field(
        default=None, description="With curb, the vehicle stands with the position on its kerb side"
    )


class NamedStop(Incoming):
    place: Name = Field(description="A street, a crossing like A & B, an address or a place")
    heading_deg: Heading | None = Field(
        default=None, description="The direction of travel there, clockwise from north"
    )
    approach: Approach | None = Field(
        default=None, description="With curb, the vehicle stands with the place on its kerb side"
    )


class Size(Incoming):
    """Where this one vehicle is larger than its profile."""

    height_m: Measure | None = None
    width_m: Measure | None = None
    length_m: Measure | None = None
    weight_t: Measure | None = None
    axle_load_t: Measure | None = None


class Place(Outgoing):
    """What a search has found, or a name was taken for. Unknown fields are left out."""

    name: str
    kind: PlaceKind
    lat: float
    lon: float
    label: str = Field(description="The name and the detail, which as a stop's name leads here")
    detail: str | None = Field(default=None, description="The next three, as far as they are known")
    street: str | None = Field(default=None, description="On which or by which it lies")
    district: str | None = None
    town: str | None = None
    category: str | None = Field(default=None, description="OpenStreetMap's, like supermarket")
    distance_m: float | None = Field(default=None, description="From a search's near")
    warning: str | None = Field(default=None, description="For a house number that the map lacks")


Places = Annotated[
    dict[str, Place] | None, Field(description="What each stop's name was taken for, by that name")
]


class Problem(Outgoing):
    code: str
    message: str
    candidates: list[Place] | None = Field(
        default=None,
        description="What a doubtful name may mean, the likeliest first",
    )
    field: str | None = Field(default=None, description="Which of a street's names is at fault")

    @classmethod
    def of(cls, error: Any) -> Self:
        """Take one of the library's errors."""
        problem = cls(code=error.code, message=str(error))
        if field := getattr(error, "field", None):
            problem = problem.model_copy(update={"field": field})
        if (candidates := getattr(error, "candidates", None)) is None:
            return problem
        known = ({k: v for k, v in vars(each).items() if v is not None} for each in candidates)
        return problem.model_copy(update={"candidates": [Place(**each) for each in known]})
