"""What an update about a watched trip has beside the fields of any route."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from cflat_schemas.common import Outgoing


class StopTime(Outgoing):
    """A stop that is still ahead. It has no times if there is no route as far as that."""

    index: int = Field(description="In the request's via. The destination's follows the last.")
    arrive_at: datetime | None = None
    depart_at: datetime | None = Field(default=None, description="The destination has none")
    early_s: float | None = Field(default=None, description="The wait for its earliest")
    late_s: float | None = Field(default=None, description="Against its latest, or arrive_by")
    unreachable: bool = Field(default=False, description="No route leads here from the one before")


class Cause(Outgoing):
    """What has brought an update about."""

    kind: Literal["disruption", "lifting", "speeds", "position", "map"]
    id: str | None = Field(default=None, description="Of the disruption, or of the live speeds")
    source: str | None = None
    description: str | None = Field(default=None, description="The disruption's, if it has one")
