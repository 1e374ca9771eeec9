"""A point of a GPS trace, as a program gives it."""

from datetime import datetime
from typing import NamedTuple


class Fix(NamedTuple):
    lat: float
    lon: float
    at: datetime | float | None = None  # or Unix seconds
    accuracy_m: float | None = None  # a standard deviation; by default judged from the trace
    heading_deg: float | None = None
    heading_range_deg: float | None = None  # the road must run within this of the heading
