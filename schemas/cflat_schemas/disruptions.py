"""A disruption, its lifting, live speeds in bulk, and the receipt for each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic_core import PydanticCustomError

from cflat_schemas.common import Incoming, Moment, Name, Numeric, Outgoing, Problem
from cflat_schemas.places import MAX_REFERENCE, Where

MAX_KMH = 400
MAX_REPEATS = 4096  # characters
MAX_ROADS_NAMED = 20
MAX_REFERENCED_SPEEDS = 2_000  # in one message, since a new reference takes long to find

Kmh = Annotated[float, Field(ge=0, le=MAX_KMH), Numeric]
Seconds = Annotated[float, Field(ge=0, le=1e7), Numeric]
UpdatedAt = Annotated[
    Moment | None, Field(description="A message that is older than one before it changes nothing")
]


class Closed(Incoming):
    type: Literal["closed"]


class Slowdown(Incoming):
    type: Literal["slowdown"]
    factor: Annotated[float, Field(ge=1, le=1e6), Numeric] = Field(
        description="Multiplies the typical time"
    )


class Speed(Incoming):
    """It may be quicker than any typical time, up to what the vehicle can do. 0 closes."""

    type: Literal["speed"]
    kmh: Kmh
    limit: bool = Field(default=False, description="It counts only where typical traffic is faster")
    fade_s: Seconds = Field(default=0, description="For this long before its end, it fades out")


class Delay(Incoming):
    type: Literal["delay"]
    seconds: Seconds = Field(description="For the whole stretch")


class Disruption(Incoming):
    """A later message with the same source and id replaces it."""

    id: Name
    source: Name = "manual"
    where: Where
    both_directions: bool = False
    starts_at: Moment | None = Field(default=None, description="Now by default")
    ends_at: Moment | None = Field(default=None, description="By default it holds until lifted")
    repeats: Annotated[str, Field(min_length=1, max_length=MAX_REPEATS)] | None = Field(
        default=None,
        description="Between its start and its end it holds only in these local hours, "
        "in OpenStreetMap's opening_hours syntax",
        examples=["Tu 07:00-11:00"],
    )
    effect: Closed | Slowdown | Speed | Delay = Field(discriminator="type")
    description: Annotated[str, Field(max_length=4096)] = Field(
        default="", description="For people"
    )
    updated_at: UpdatedAt = None
    cleared: Literal[False] = False


class LiveSpeeds(Incoming):
    """Measured speeds. Each counts until a newer one with this source and id, or until it fades."""

    id: Name = "speeds"
    source: Name = "manual"
    # Plain types, since a validator in Python for each of them would take longer than all the rest.
    speeds: list[
        tuple[
            Annotated[int, Field(ge=-(2**63), lt=2**64)],
            Annotated[int, Field(ge=-(2**63), lt=2**64)],
            Annotated[float, Field(ge=0, le=MAX_KMH)],
        ]
    ] = Field(default=[], description="From node, to node and km/h. 0 closes.")
    openlr: list[
        tuple[
            Annotated[str, Field(max_length=MAX_REFERENCE)],
            Annotated[float, Field(ge=0, le=MAX_KMH)],
        ]
    ] = Field(
        default=[],
        max_length=MAX_REFERENCED_SPEEDS,
        description="In place of `speeds`: an OpenLR line in base64, and km/h",
    )
    measured_at: Moment | None = Field(default=None, description="Now by default")
    hold_s: Seconds = Field(default=600, description="How long they count in full")
    fade_s: Seconds = Field(default=600, description="How long they then take to become typical")

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if bool(self.speeds) == bool(self.openlr):
            raise PydanticCustomError("speeds", "Give at least one row, in either speeds or openlr")
        return self


class Cleared(Incoming):
    """Lifts a disruption. Its other fields may come along, and are ignored."""

    id: Name
    source: Name = "manual"
    cleared: Literal[True]
    updated_at: UpdatedAt = None
    undoable: bool = Field(default=False, description="For a day, it can be restored")

    @model_validator(mode="before")
    @classmethod
    def _drop_the_rest(cls, fields: object) -> object:
        rest = {*Disruption.model_fields, *LiveSpeeds.model_fields} - cls.model_fields.keys()
        if isinstance(fields, dict):
            return {name: value for name, value in fields.items() if name not in rest}
        return fields


class Restored(Incoming):
    """Undoes an `undoable` lifting, unless another message with this source and id came since."""

    id: Name
    source: Name = "manual"
    restored: Literal[True]


class Receipt(Outgoing):
    """What became of a message.

    `unknown` answers the lifting of something that is not in force, and `outdated` a message that
    a newer one has overtaken.
    """

    id: str | None
    source: str | None
    status: Literal["in_force", "over", "lifted", "unknown", "outdated", "error"]
    error: Problem | None = None
    arcs: int = Field(default=0, description="How many arcs it matched")
    roads: list[str] = Field(
        default=[],
        max_length=MAX_ROADS_NAMED,
        description="The names of the roads that they are on",
    )
    more_roads: int = Field(default=0, description="How many further names are left out")
    traffic: int = Field(default=0, description="The first version of the traffic that has it")
    saved: bool = Field(default=False, description="Whether the change is safe in the store")
    warnings: list[str] = Field(default=[])
