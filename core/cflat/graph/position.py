"""A stop that is given by its coordinates."""

from dataclasses import dataclass
from typing import Literal, get_args

from cflat.errors import InputError

Approach = Literal["unrestricted", "curb", "opposite"]
APPROACHES = get_args(Approach)
DEFAULT_RADIUS_M = 5_000.0


@dataclass(frozen=True)
class Position:
    lat: float
    lon: float
    heading_deg: float | None = None  # the direction of travel there, clockwise from north
    radius_m: float | None = None  # how far away the road may be; 5 km by default
    heading_range_deg: float | None = None  # the road must run within this of the heading
    approach: Approach | None = None  # the side of the vehicle on which the position must lie

    def __post_init__(self) -> None:
        try:
            if not (abs(self.lat) <= 90 and abs(self.lon) <= 180):
                raise InputError(
                    f"{self.lat},{self.lon} is not a position; give latitude, then longitude"
                )
            if not (self.heading_deg is None or 0 <= self.heading_deg <= 360):
                raise InputError(f"heading_deg is {self.heading_deg}; give degrees from 0 to 360")
            if not (self.radius_m is None or self.radius_m > 0):
                raise InputError(f"radius_m is {self.radius_m}; give a distance above 0")
            if not (self.heading_range_deg is None or 0 < self.heading_range_deg <= 180):
                raise InputError(
                    f"heading_range_deg is {self.heading_range_deg}; give degrees above 0, to 180"
                )
            if self.heading_range_deg and self.heading_deg is None:
                raise InputError("heading_range_deg needs a heading_deg")
            if not (self.approach is None or self.approach in APPROACHES):
                raise InputError(
                    f"approach is {self.approach!r}; give curb, opposite or unrestricted"
                )
        except TypeError:
            raise InputError(f"{self!r} is not a position; give numbers") from None

    @property
    def within_m(self) -> float:
        return float(DEFAULT_RADIUS_M if self.radius_m is None else self.radius_m)

    @property
    def has_side(self) -> bool:
        return self.approach in ("curb", "opposite")

    @property
    def is_directed(self) -> bool:
        return self.heading_deg is not None or self.has_side
