"""Routing on roads whose travel times change through the day and with live incidents.

    router = cflat.open("store")
    route = router.route((40.758, -73.985), (40.641, -73.778))

The names exported here are the public interface. Everything in the submodules is internal.
"""

import os
from typing import TYPE_CHECKING

from cflat.errors import (
    CflatError,
    InputError,
    NoRouteError,
    OffMapError,
    StoreError,
    UnknownNodeError,
)
from cflat.graph.position import Position
from cflat.names.place import AmbiguousPlaceError, NamedStop, Place, PlaceError, UnknownPlaceError
from cflat.store.errors import UnknownVehicleError
from cflat.traces.fix import Fix
from cflat.trips.options import Avoid, Size, Via

if TYPE_CHECKING:
    from cflat.router import Departures, Isochrones, Matrix, Route, Router, Routes
    from cflat.traces.matching.results import Match

__all__ = [
    "AmbiguousPlaceError",
    "Avoid",
    "CflatError",
    "Departures",
    "Fix",
    "InputError",
    "Isochrones",
    "Match",
    "Matrix",
    "NamedStop",
    "NoRouteError",
    "OffMapError",
    "Place",
    "PlaceError",
    "Position",
    "Route",
    "Router",
    "Routes",
    "Size",
    "StoreError",
    "UnknownNodeError",
    "UnknownPlaceError",
    "UnknownVehicleError",
    "Via",
    "open",
]


def open(store: str | os.PathLike[str]) -> "Router":
    """Open a store's current version."""
    from cflat.router import Router

    return Router(store)


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a client of the queue never waits for numba.
    if name in ("Departures", "Isochrones", "Matrix", "Route", "Router", "Routes"):
        from cflat import router

        return getattr(router, name)
    if name == "Match":
        from cflat.traces.matching.results import Match

        return Match
    raise AttributeError(f"module 'cflat' has no attribute {name!r}")
