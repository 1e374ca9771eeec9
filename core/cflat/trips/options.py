"""What a trip can ask for beside its two ends. Importing this loads no numba."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import cast

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.names.place import NamedStop, Place

LONGEST_STAY_S = 7 * 86_400
LARGEST_MEASURE = 1000  # of a vehicle, in metres or tonnes: more is a mistake in the unit

Stop = int | tuple[float, float] | Position | str | NamedStop | Place
Polygon = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Via:
    """A stop on the way, the time spent there, and the window within which to arrive."""

    stop: Stop
    stay_s: float = 0.0
    earliest: datetime | None = None
    latest: datetime | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.stay_s, Real) and 0 <= self.stay_s <= LONGEST_STAY_S):
            raise InputError(f"stay_s is {self.stay_s!r}; give seconds from 0 to {LONGEST_STAY_S}")
        for name, moment in (("earliest", self.earliest), ("latest", self.latest)):
            if not isinstance(moment, datetime | None):
                raise InputError(f"{name} is {moment!r}; give a datetime")


@dataclass(frozen=True)
class Size:
    """Where one vehicle is larger than its profile."""

    height_m: float | None = None
    width_m: float | None = None
    length_m: float | None = None
    weight_t: float | None = None
    axle_load_t: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (
                value is None
                or (isinstance(value, Real) and 0 < cast(float, value) <= LARGEST_MEASURE)
            ):
                raise InputError(
                    f"{name} is {value!r}; give a number above 0, to {LARGEST_MEASURE}"
                )

    def __bool__(self) -> bool:
        return any(vars(self).values())


@dataclass(frozen=True)
class Avoid:
    """Roads to keep off. An area is a polygon of `(lat, lon)` corners."""

    tolls: bool = False
    ferries: bool = False
    motorways: bool = False
    areas: Sequence[Polygon] = ()

    def __post_init__(self) -> None:
        try:
            areas = tuple(
                tuple((float(lat), float(lon)) for lat, lon in area) for area in self.areas
            )
        except (TypeError, ValueError):
            raise InputError("areas is a list of polygons, each a list of (lat, lon)") from None
        for area in areas:
            if len(area) < 3:
                raise InputError(f"an area has {len(area)} corners; give at least 3")
            for corner in area:
                Position(*corner)
        object.__setattr__(self, "areas", areas)  # as tuples, they can be a key

    def __bool__(self) -> bool:
        return bool(self.tolls or self.ferries or self.motorways or self.areas)
