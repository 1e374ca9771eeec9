"""Parts that several messages share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StrictInt

NodeId = Annotated[StrictInt, Field(ge=-(2**63), lt=2**64)]
Name = Annotated[str, Field(min_length=1, max_length=256)]


class Incoming(BaseModel):
    """An unknown field is refused: a misspelt `ends_at` must not close a road for good."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Outgoing(BaseModel):
    """An unknown field is ignored, so that a client keeps working when services add one."""

    model_config = ConfigDict(frozen=True)


class Node(Incoming):
    node: NodeId = Field(description="An id from the imported file")


class Position(Incoming):
    lat: float = Field(ge=-90, le=90, strict=True)
    lon: float = Field(ge=-180, le=180, strict=True)


class Problem(Outgoing):
    code: str
    message: str
