"""Checks on what a program passes to a `Router`."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.metric.network import Network
from cflat.names.place import NamedStop, Place
from cflat.runtime.jit import Array
from cflat.trips.details import PARTS
from cflat.trips.named import GivenStop
from cflat.trips.options import Avoid, Size, Stop

MAX_DEPARTURES = 1_000_000


def checked_stop(network: Network, stop: Stop) -> GivenStop:
    if isinstance(stop, Position | Place | NamedStop) or type(stop) is int:
        return stop
    if isinstance(stop, str):
        return NamedStop(stop)
    if np.isscalar(stop):
        return int(network.nodes.id[network.require(stop)[0]])
    return checked_position(stop, "is not a stop; give a node id, (lat, lon) or a name")


def checked_position(given: object, fault: str) -> Position:
    if isinstance(given, Position):
        return given
    try:
        lat, lon = map(float, np.asarray(given, float).tolist())
    except (ValueError, TypeError):
        raise InputError(f"{given!r} {fault}") from None
    return Position(lat, lon)


def checked_moment(name: str, moment: object) -> datetime | None:
    if not isinstance(moment, datetime | None):
        raise InputError(f"{name} is {moment!r}; give a datetime")
    return moment


def checked_avoid(avoid: object) -> Avoid | None:
    if not isinstance(avoid, Avoid | None):
        raise InputError(f"avoid is {avoid!r}; give a cflat.Avoid")
    return avoid


def checked_size(size: object) -> Size | None:
    if not isinstance(size, Size | None):
        raise InputError(f"size is {size!r}; give a cflat.Size")
    return size


def checked_threads(threads: object) -> int:
    if not (isinstance(threads, int | np.integer) and threads >= 1):
        raise InputError(f"threads is {threads!r}; give a whole number from 1")
    return int(threads)


def checked_trips(
    network: Network, origins: ArrayLike, destinations: ArrayLike, departures: ArrayLike
) -> Sequence[Array]:
    """Return the nodes at both ends and the instants, equally long."""
    columns = network.require(origins), network.require(destinations), _unix_seconds(departures)
    shapes = {column.shape for column in columns} - {(1,)}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise InputError(
            "origins, destinations and departures must be flat and equally long; "
            f"their shapes are {', '.join(str(column.shape) for column in columns)}"
        )
    return np.broadcast_arrays(*columns)


def check_route_options(via: object, alternatives: object, include: object) -> None:
    if isinstance(via, str) or not isinstance(via, Sequence | np.ndarray):
        raise InputError(f"via is {via!r}; give a list of stops")
    if not (isinstance(alternatives, int | np.integer) and 0 <= alternatives <= 2):
        raise InputError(f"alternatives is {alternatives!r}; give 0, 1 or 2")
    if not (isinstance(include, Collection) and all(part in PARTS for part in include)):
        raise InputError(f"include is {include!r}; give a list of any of {', '.join(PARTS)}")


def check_reordering(reorder: object, open_end: object) -> None:
    if not isinstance(reorder, bool | np.bool_):
        raise InputError(f"reorder is {reorder!r}; give True or False")
    if open_end not in (None, "origin", "destination"):
        raise InputError(f'open_end is {open_end!r}; give "origin" or "destination"')
    if open_end and not reorder:
        raise InputError("open_end needs reorder=True")


def some(name: str, given: object, what: str) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable) or not (items := list(given)):
        raise InputError(f"{name} is {given!r}; give a list of one or more {what}")
    return items


def seconds(name: str, given: object) -> float:
    if not (isinstance(given, Real) and 0 < float(given) < float("inf")):
        raise InputError(f"{name} is {given!r}; give seconds above 0")
    return float(given)


def _unix_seconds(departures: ArrayLike) -> NDArray[np.float64]:
    with suppress(ValueError):  # a ragged list
        given = np.atleast_1d(departures)
        # A datetime64 has no zone, and a float32 holds an instant only to two minutes.
        if given.dtype.kind in "iu" or given.dtype == np.float64:
            return given.astype(np.float64)
    raise InputError(
        "departures are Unix seconds, as integers or float64; for a datetime, pass its timestamp()"
    )
