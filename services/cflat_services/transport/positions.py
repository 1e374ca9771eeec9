"""The fleet's positions: as apps send them, and as the tracker passes them on to the watcher."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from cflat.errors import InputError
from cflat_schemas import Position, VehiclePosition
from cflat_schemas.positions import MAX_POSITIONS
from cflat_services.transport.bus import Bus
from cflat_services.transport.messages import MAX_LONG_REQUEST_BYTES, explained, too_long

MAX_POSITIONS_BYTES = MAX_LONG_REQUEST_BYTES
SIGHTINGS_KEPT, SIGHTINGS_TTL_S = 4, 30  # lists of them, while no watcher takes any


class Sighting(NamedTuple):
    vehicle_id: str
    time_s: float
    position: Position  # with a heading if the vehicle has been moving


_SIGHTINGS = TypeAdapter(list[Sighting])


def parse_positions(body: bytes, size: int = 0) -> tuple[list[VehiclePosition], list[InputError]]:
    """Return those that are sound, and the fault of each that is not. `size` is of a cut body."""
    if (size := size or len(body)) > MAX_POSITIONS_BYTES:
        return [], [too_long(size, MAX_POSITIONS_BYTES)]
    try:
        parsed = from_json(body)
    except ValueError as error:
        return [], [InputError(f"Invalid JSON: {error}")]
    items = parsed if isinstance(parsed, list) else [parsed]
    if len(items) > MAX_POSITIONS:
        fault = f"the list has {len(items):,} items, and the limit is {MAX_POSITIONS:,}"
        return [], [InputError(fault)]
    positions, faults = [], []
    for index, item in enumerate(items):
        try:
            positions.append(VehiclePosition.model_validate(item))
        except ValidationError as error:
            faults.append(InputError(f"item {index}: " * (items is parsed) + str(explained(error))))
    return positions, faults


def pass_on(bus: Bus, pipe: Any, sightings: Sequence[Sighting]) -> None:
    key = bus.keys.sightings
    pipe.rpush(key, _SIGHTINGS.dump_json(list(sightings), exclude_none=True))
    pipe.ltrim(key, -SIGHTINGS_KEPT, -1).expire(key, SIGHTINGS_TTL_S)


def take_sightings(bus: Bus) -> list[Sighting]:
    """The oldest come first."""
    lists = bus.redis.lpop(bus.keys.sightings, SIGHTINGS_KEPT) or ()
    return [each for body in lists for each in _SIGHTINGS.validate_json(body)]
