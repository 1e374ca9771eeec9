"""The trips to measure with."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cflat.importers.table import read_table
from cflat.jit import Array
from cflat.network.network import Network

MIDNIGHT_S = 1_799_020_800  # Monday, 2027-01-04 in UTC


class Trips(NamedTuple):
    origins: Array
    destinations: Array
    departures_s: Array
    exact_s: Array | None


def read_trips(path: Path, network: Network) -> Trips:
    table = read_table(path, ["origin", "destination", "depart_s"])

    def ids(name: str) -> Array:
        return network.nodes.id[network.require(table.ids(table.column(name)))]

    def numbers(name: str) -> Array:
        return table.numbers([table.column(name)]).ravel()

    exact_s = numbers("exact_duration_s") if "exact_duration_s" in table else None
    return Trips(ids("origin"), ids("destination"), MIDNIGHT_S + numbers("depart_s"), exact_s)


def random_trips(network: Network, count: int, seed: int) -> Trips:
    random = np.random.default_rng(seed)
    origins, destinations = random.choice(network.nodes.id, (2, count))
    offsets_s = random.integers(int(network.graph.curves.period_s), size=count)
    return Trips(origins, destinations, MIDNIGHT_S + offsets_s.astype(float), None)
