"""The Python interface: open a store and ask it for routes."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cflat.errors import InputError, NoRouteError
from cflat.network.clock import instant_s, now_s
from cflat.network.network import Network
from cflat.network.stops import RoadPoint, snap_trip
from cflat.position import Position
from cflat.queries.engine import Answers, Engine, Stops
from cflat.store.snapshot import load
from cflat.store.store import Store

Stop = int | tuple[float, float] | Position


@dataclass(frozen=True)
class Snapped:
    """Where the trip starts and ends, for each stop that was given as a position."""

    origin: RoadPoint | None = None
    destination: RoadPoint | None = None


@dataclass(frozen=True)
class Route:
    depart_at: datetime
    arrive_at: datetime
    duration_s: float
    distance_m: float | None
    method: Literal["cfca", "exact"]
    nodes: list[int] = field(repr=False)
    warnings: list[str]
    snapped: Snapped = field(default=Snapped(), repr=False)


class Routes:
    """The routes of many trips, in the order asked."""

    def __init__(self, network: Network, answers: Answers, has_paths: bool) -> None:
        self._network, self._answers, self._has_paths = network, answers, has_paths
        #: Infinite where there is no route
        self.duration_s: NDArray[np.float64] = answers.rows["duration_s"].copy()
        #: Whether the exact search answered, as asked or as CFCA's fallback
        self.exact: NDArray[np.bool_] = answers.rows["exact"].copy()

    def __len__(self) -> int:
        return len(self.duration_s)

    def nodes(self, index: int) -> list[int]:
        """Return a route's node ids in driving order. There are none where there is no route."""
        if not self._has_paths:
            raise InputError("these routes have no nodes; ask for them with paths=True")
        if self.duration_s[index] == math.inf:
            return []
        return self._network.nodes.id[self._answers.nodes(index)].tolist()


class Router:
    """Routes under typical traffic, on the version that was current when the store was opened.

    Threads may share one router.
    """

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._engine = Engine(load(Store(store), patches=False))
        self._network = self._engine.network

    def route(
        self,
        origin: Stop,
        destination: Stop,
        depart_at: datetime | None = None,
        *,
        landmarks: int | None = None,
        exact: bool = False,
    ) -> Route:
        """Return the route between two stops, or raise `NoRouteError`.

        A stop is a node id, a `(lat, lon)` pair or a `Position`.
        `depart_at` defaults to now. Without a zone, it is the network's local time.
        """
        network = self._network
        if depart_at is not None and not isinstance(depart_at, datetime):
            raise InputError(f"depart_at is {depart_at!r}; give a datetime")
        depart_s = now_s() if depart_at is None else instant_s(depart_at, network.zone)
        start, end = snap_trip(network, self._parse(origin), self._parse(destination))
        answers = self._ask(
            [start.stop], [end.stop], np.array([depart_s]), landmarks, exact, True, 1
        )
        row = answers.rows[0]
        if row["duration_s"] == math.inf:
            raise NoRouteError(f"no route leads from {origin} to {destination}")
        return Route(
            depart_at=network.local(depart_s),
            arrive_at=network.local(depart_s + row["duration_s"]),
            duration_s=float(row["duration_s"]),
            distance_m=float(row["distance_m"]) if network.has_lengths else None,
            method="exact" if row["exact"] else "cfca",
            nodes=network.nodes.id[answers.nodes(0)].tolist(),
            warnings=[*start.warnings, *end.warnings, *self._engine.warnings],
            snapped=Snapped(start.point, end.point),
        )

    def route_many(
        self,
        origins: ArrayLike,
        destinations: ArrayLike,
        departures: ArrayLike,
        landmarks: int | None = None,
        exact: bool = False,
        paths: bool = True,
        threads: int = 1,
    ) -> Routes:
        """Route arrays of node ids and Unix seconds. A single value stands for all trips.

        The loop runs in compiled code, without the GIL.
        """
        if not (isinstance(threads, int | np.integer) and threads >= 1):
            raise InputError(f"threads is {threads!r}; give a whole number from 1")
        require = self._network.require
        columns = require(origins), require(destinations), _unix_seconds(departures)
        shapes = {column.shape for column in columns} - {(1,)}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise InputError(
                "origins, destinations and departures must be flat and equally long; "
                f"their shapes are {', '.join(str(column.shape) for column in columns)}"
            )
        trips = np.broadcast_arrays(*columns)
        answers = self._ask(trips[0], trips[1], trips[2], landmarks, exact, paths, int(threads))
        return Routes(self._network, answers, paths)

    def _ask(
        self,
        origins: Stops,
        destinations: Stops,
        departures_s: NDArray[np.float64],
        landmarks: int | None,
        exact: bool,
        paths: bool,
        threads: int,
    ) -> Answers:
        questions = self._engine.questions(origins, destinations, departures_s)
        questions["landmarks"] = self._engine.settled_landmarks(landmarks, exact=exact)
        questions["keep_path"] = paths
        return self._engine.answer(questions, threads)

    def _parse(self, stop: Stop) -> int | Position:
        if isinstance(stop, Position):
            return stop
        if np.isscalar(stop):
            return int(self._network.require(stop)[0])
        try:
            lat, lon = map(float, np.asarray(stop, float).tolist())
        except (ValueError, TypeError):
            raise InputError(f"{stop!r} is not a stop; give a node id or (lat, lon)") from None
        return Position(lat, lon)


def _unix_seconds(departures: ArrayLike) -> NDArray[np.float64]:
    with suppress(ValueError):  # a ragged list
        given = np.atleast_1d(departures)
        # A datetime64 has no zone, and a float32 holds an instant only to two minutes.
        if given.dtype.kind in "iu" or given.dtype == np.float64:
            return given.astype(np.float64)
    raise InputError(
        "departures are Unix seconds, as integers or float64; for a datetime, pass its timestamp()"
    )
