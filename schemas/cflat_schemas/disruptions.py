"""A disruption, its lifting, and the receipt for either."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from cflat_schemas.common import Incoming, Moment, Name, NodeId, Numeric, Outgoing, Problem


class Stretch(Incoming):
    nodes: tuple[NodeId, ...] = Field(min_length=2, description="Adjacent, in driving order")


class Closed(Incoming):
    type: Literal["closed"]


class Slowdown(Incoming):
    type: Literal["slowdown"]
    factor: Annotated[float, Field(ge=1, le=1e6), Numeric] = Field(
        description="Multiplies the typical time"
    )


class Disruption(Incoming):
    """A later message with the same source and id replaces it."""

    id: Name
    source: Name = "manual"
    where: Stretch
    both_directions: bool = False
    starts_at: Moment | None = Field(default=None, description="Now by default")
    ends_at: Moment | None = Field(default=None, description="By default it holds until lifted")
    effect: Closed | Slowdown = Field(discriminator="type")
    cleared: Literal[False] = False


class Cleared(Incoming):
    """Lifts a disruption. Its other fields may come along, and are ignored."""

    id: Name
    source: Name = "manual"
    cleared: Literal[True]

    @model_validator(mode="before")
    @classmethod
    def _drop_the_rest(cls, fields: object) -> object:
        rest = Disruption.model_fields.keys() - cls.model_fields.keys()
        if isinstance(fields, dict):
            return {name: value for name, value in fields.items() if name not in rest}
        return fields


class Receipt(Outgoing):
    """What became of a message. `unknown` answers the lifting of something that is not in force."""

    id: str | None
    source: str | None
    status: Literal["in_force", "over", "lifted", "unknown", "error"]
    error: Problem | None = None
    arcs: int = Field(default=0, description="How many arcs it matched")
    traffic: int = Field(default=0, description="The first version of the traffic that has it")
