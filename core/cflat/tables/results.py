"""What a `Router` returns for a matrix, a window of departures and isochrones."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cflat.metric.network import Network
from cflat.names.place import Place
from cflat.runtime.jit import Array
from cflat.stops.snapping import RoadPoint
from cflat.tables.bad_stops import BadStop

Numbers = NDArray[np.float64]  # infinite where there is no route


@dataclass(frozen=True, eq=False)
class Matrix:
    """The arrays go by origin and destination, and first by departure if several were given."""

    duration_s: Numbers
    distance_m: Numbers | None
    departures: list[datetime]
    origins: list[RoadPoint | None] = field(repr=False)  # where each has snapped; None for a node
    destinations: list[RoadPoint | None] = field(repr=False)
    warnings: list[str]
    bad_stops: list[BadStop]  # that were skipped
    places: dict[str, Place] = field(default_factory=dict, repr=False)  # by the stops' names


@dataclass(frozen=True, eq=False)
class Departures:
    departures: list[datetime] = field(repr=False)
    duration_s: Numbers = field(repr=False)
    distance_m: Numbers | None = field(repr=False)
    best_depart_at: datetime  # the earliest of the quickest
    best_duration_s: float
    warnings: list[str]
    places: dict[str, Place] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Isochrones:
    geojson: dict[str, Any] = field(repr=False)  # a FeatureCollection, the longest duration first
    depart_at: datetime
    origin: RoadPoint | None
    warnings: list[str]
    places: dict[str, Place] = field(default_factory=dict, repr=False)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.geojson


def columns_of(network: Network, cells: Array) -> tuple[Numbers, Numbers | None]:
    """Return the durations and the distances."""
    return cells["duration_s"].copy(), cells["distance_m"].copy() if network.has_lengths else None
