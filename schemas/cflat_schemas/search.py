"""A search for places by name, and its reply."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cflat_schemas.common import (
    MAX_NAME_LENGTH,
    Incoming,
    LatLon,
    Numeric,
    Outgoing,
    Place,
    PlaceKind,
    Problem,
)
from cflat_schemas.routes import RequestId, Version

MAX_PLACES = 50


class SearchRequest(Incoming):
    id: RequestId = Field(default=None, description="Repeated in the reply")
    type: Literal["search"] = "search"
    text: str = Field(
        max_length=MAX_NAME_LENGTH,
        description="A street, a crossing, an address or a place. Its last word may be unfinished.",
    )
    near: LatLon | None = Field(default=None, description="Nearer places come first")
    kind: PlaceKind | None = Field(default=None, description="Only places of this kind")
    limit: Annotated[int, Field(ge=1, le=MAX_PLACES), Numeric] = Field(
        default=10, description="How many places to give at most"
    )

    @model_validator(mode="after")
    def _always_send_the_type(self) -> Self:
        self.model_fields_set.add("type")
        return self


class SearchReply(Outgoing):
    id: RequestId
    status: Literal["ok", "error"]
    error: Problem | None = None
    places: list[Place] | None = Field(default=None, description="The best first")
    version: Version | None = None
    warnings: list[str] = Field(default=[])
