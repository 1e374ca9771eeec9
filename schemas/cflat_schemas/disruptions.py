"""A disruption, its lifting, and the receipt for either."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from cflat_schemas.common import Incoming, Name, NodeId, Numeric, Outgoing, Problem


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
    starts_at: datetime | None = Field(default=None, description="Now by default")
    ends_at: datetime | None = Field(default=None, description="By default it holds until lifted")
    effect: Closed | Slowdown = Field(discriminator="type")
    cleared: Literal[False] = False


class Cleared(Incoming):
    """Lifts a disruption. Other fields are ignored, so the whole message can be sent again."""

    model_config = ConfigDict(extra="ignore")

    id: Name
    source: Name = "manual"
    cleared: Literal[True]


class Receipt(Outgoing):
    """What became of a message. `unknown` answers the lifting of something that is not in force."""

    id: str | None
    source: str | None
    status: Literal["in_force", "over", "lifted", "unknown", "error"]
    error: Problem | None = None
    arcs: int = Field(default=0, description="How many arcs it matched")
    traffic: int = Field(default=0, description="The first version of the traffic that has it")
