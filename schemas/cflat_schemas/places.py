"""Where a disruption is."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator
from pydantic_core import PydanticCustomError

from cflat_schemas.common import Heading, Incoming, LatLon, NodeId, Numeric

MAX_POINTS = 10_000
MAX_REFERENCE_POINTS = 200
MAX_REFERENCE = 2048  # characters, which hold about as many points
MAX_ROAD = 256  # characters

Road = Annotated[
    Annotated[str, Field(max_length=MAX_ROAD)] | None,
    Field(
        description="The road's name or ref, or several with `;` between. "
        "It helps to choose between nearby roads, and is ignored if none of them has it."
    ),
]
StreetName = Annotated[str, Field(min_length=1, max_length=MAX_ROAD)]
Metres = Annotated[float, Field(ge=0, le=1e6), Numeric]
RoadClass = Annotated[int, Field(ge=0, le=7), Numeric]
# In the order of their codes
FormOfWay = Literal[
    "undefined",
    "motorway",
    "multiple_carriageway",
    "single_carriageway",
    "roundabout",
    "traffic_square",
    "slip_road",
    "other",
]
Orientation = Literal["unknown", "with", "against", "both"]


class Stretch(Incoming):
    nodes: tuple[NodeId, ...] = Field(
        min_length=2, max_length=MAX_POINTS, description="Adjacent, in driving order"
    )


class Way(Incoming):
    osm_way: NodeId = Field(description="Takes every direction in which it can be driven")


class Spot(Incoming):
    point: LatLon
    heading_deg: Heading | None = Field(
        default=None, description="Clockwise from north. Without it, both directions are meant."
    )
    road: Road = None


class Line(Incoming):
    line: tuple[LatLon, ...] = Field(
        min_length=2,
        max_length=MAX_POINTS,
        description="In driving order. Two points may be the ends of a bend.",
    )
    fallback: Spot | None = Field(
        default=None, description="Taken, with a warning, if the line is refused"
    )
    road: Road = None


class Area(Incoming):
    polygon: tuple[LatLon, ...] = Field(
        min_length=3,
        max_length=MAX_POINTS,
        description="Takes the roads in it and across it, both ways",
    )
    road: Road = None


class NamedStreet(Incoming):
    """Names may differ from the map's in case, accents and a slip, where that leaves no doubt."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    street: StreetName = Field(description="Its name or ref, and perhaps its town after a comma")
    from_: StreetName | None = Field(
        default=None, alias="from", description="A street that crosses it. By default, its end."
    )
    to: StreetName | None = Field(default=None, description="Another")
    direction: Literal["north", "east", "south", "west"] | None = Field(
        default=None, description="Of travel. Without it, both directions are meant."
    )
    near: LatLon | None = Field(default=None, description="Chooses among those that fit equally")


class ReferencePoint(LatLon):
    """An OpenLR location reference point."""

    bearing_deg: Heading = Field(
        description="Towards the place 20 m along the road. The last point looks back."
    )
    frc: RoadClass | None = Field(default=None, description="Functional road class; 0 is highest")
    fow: FormOfWay = Field(default="undefined", description="Form of way")
    lowest_frc: RoadClass = Field(default=7, description="The lowest class up to the next point")
    distance_m: Metres | None = Field(
        default=None, description="By road to the next point. The last has none."
    )


class Reference(Incoming):
    """An OpenLR line or point along a line, as XML spells it out."""

    kind: Literal["line", "point"] = "line"
    points: tuple[ReferencePoint, ...] = Field(min_length=2, max_length=MAX_REFERENCE_POINTS)
    positive_offset_m: Metres = Field(default=0, description="From the first point to the place")
    negative_offset_m: Metres = Field(default=0, description="From a line's end to the last point")
    orientation: Orientation = Field(
        default="unknown", description="Which of its line's directions a point is about"
    )

    @model_validator(mode="after")
    def _has_distances(self) -> Self:
        if any(point.distance_m is None for point in self.points[:-1]):
            raise PydanticCustomError("distance", "Each point but the last needs distance_m")
        return self


class OpenLr(Incoming):
    openlr: Annotated[
        Annotated[str, Field(min_length=1, max_length=MAX_REFERENCE), Tag("<base64>")]
        | Annotated[Reference, Tag("<points>")],
        Discriminator(lambda given: "<base64>" if isinstance(given, str) else "<points>"),
    ] = Field(description="A binary reference of version 3 in base64, or its points")
    road: Road = None
    fallback: Spot | None = Field(
        default=None, description="Taken, with a warning, if the reference is refused"
    )


_KINDS = {
    "nodes": Stretch,
    "osm_way": Way,
    "line": Line,
    "point": Spot,
    "polygon": Area,
    "openlr": OpenLr,
    "street": NamedStreet,
}


def _kind(where: object) -> str | None:
    if isinstance(where, dict):
        # One of no known kind is taken for the first, whose error names the unknown field.
        return next((f"<{key}>" for key in _KINDS if where.get(key) is not None), "<nodes>")
    return next((f"<{key}>" for key, kind in _KINDS.items() if isinstance(where, kind)), None)


Where = Annotated[
    Annotated[Stretch, Tag("<nodes>")]
    | Annotated[Way, Tag("<osm_way>")]
    | Annotated[Line, Tag("<line>")]
    | Annotated[Spot, Tag("<point>")]
    | Annotated[Area, Tag("<polygon>")]
    | Annotated[OpenLr, Tag("<openlr>")]
    | Annotated[NamedStreet, Tag("<street>")],
    Discriminator(
        _kind,
        custom_error_type="where",
        custom_error_message=f"Input should be an object with one of: {', '.join(_KINDS)}",
    ),
]
