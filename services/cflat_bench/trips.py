"""The trips to measure with."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.importers.table import read_table
from cflat.metric.network import Network
from cflat.runtime.jit import Array

MIDNIGHT_S = 1_799_020_800  # Monday, 2027-01-04 in UTC
CENTRES = 2000  # that are tried for the densest area


class Trips(NamedTuple):
    origins: Array
    destinations: Array
    departures_s: Array
    exact_s: Array | None


def read_trips(path: Path, network: Network) -> Trips:
    table = read_table(path, ["origin", "destination", "depart_s"])

    def ids(name: str) -> Array:
        return network.nodes.id[network.require(table.ids(table.column(name)))]

    def numbers(name: str, is_valid: Callable[[Array], Array], wanted: str) -> Array:
        values = table.numbers([table.column(name)]).ravel()
        for row in np.flatnonzero(~is_valid(values)).tolist():
            table.reject(row, f"{name} is {values[row]:g}; give {wanted}")
        return values

    offsets_s = numbers("depart_s", np.isfinite, "the seconds since a Monday's midnight")
    exact_s = None
    if "exact_duration_s" in table:
        wanted = "seconds from 0 up, or inf where there is no route"
        exact_s = numbers("exact_duration_s", lambda durations_s: durations_s >= 0, wanted)
    return Trips(ids("origin"), ids("destination"), MIDNIGHT_S + offsets_s, exact_s)


def random_trips(network: Network, count: int, seed: int, city: int | None = None) -> Trips:
    """With `city`, both ends are among that many nodes of the densest area."""
    random, ids = np.random.default_rng(seed), network.nodes.id
    among = ids if city is None else ids[densest_nodes(network, city)]
    origins, destinations = random.choice(among, (2, count))
    offsets_s = random.integers(int(network.period_s), size=count)
    return Trips(origins, destinations, MIDNIGHT_S + offsets_s.astype(float), None)


def densest_nodes(network: Network, count: int) -> Array:
    """Return the nodes in about the smallest circle that holds so many."""
    if not network.has_coordinates:
        raise InputError("--city needs a network with coordinates")
    if count > network.node_count:
        raise InputError(f"--city is {count:,}, but the network has {network.node_count:,} nodes")
    lat, lon = np.radians(network.nodes.lat), np.radians(network.nodes.lon)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    stride = -(-len(points) // CENTRES)
    nearness = points[::stride] @ points[::stride].T
    reach = np.sort(nearness, axis=1)[:, -max(count // stride, 1)]
    return np.sort(np.argsort(points @ points[::stride][reach.argmax()])[-count:])


def errors(found_s: Array, exact_s: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.where(np.isinf(exact_s), -1.0, found_s / exact_s - 1)
    return np.where(found_s == exact_s, 0.0, error)
