"""Where a vehicle of the fleet is."""

from pydantic import Field

from cflat_schemas.common import LatLon, Outgoing, VehicleId
from cflat_schemas.matching import FixTime

MAX_POSITIONS = 10_000  # in one message
OLDEST_S, FURTHEST_AHEAD_S = 900, 300
UNTIMELY = "over 15 minutes old, or over 5 minutes ahead"


class VehiclePosition(LatLon):
    vehicle_id: VehicleId
    at: FixTime = Field(description="A time, or Unix seconds")


class PositionsReceipt(Outgoing):
    queued: int = Field(description="How many positions the tracker will get")
    warnings: list[str] = Field(default=[])


def is_timely(age_s: float) -> bool:
    return -FURTHEST_AHEAD_S <= age_s <= OLDEST_S
