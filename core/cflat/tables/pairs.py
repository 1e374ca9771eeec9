"""The stops of every pair in a matrix, snapped as `snap_trip` would, but each only once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.graph.spatial import INBOUND, OUTBOUND
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.stops.snapping import (
    Snap,
    Stop,
    joined_off_mainland,
    reconnect,
    snap_nearest,
    snap_trip,
    spot,
)
from cflat.tables.bad_stops import BadStop, or_error

Places = Sequence[int | Position | InputError]  # a node by its number, not its id


class Pairs(NamedTuple):
    """Of the stops that are not bad."""

    stops: list[Stop]  # distinct
    # By origin and destination, into the stops
    start: Array
    end: Array
    # A stop that leaves a cut-off road for any pair is given where it goes then.
    origins: list[Snap]
    destinations: list[Snap]
    # Where those are in the lists that were given
    rows: list[int]
    columns: list[int]
    bad_stops: list[BadStop]


class _Side:
    """The origins, or the destinations."""

    def __init__(self, network: Network, name: str, places: Places, side: int) -> None:
        self.places, self.nearest = list[int | Position](), list[Snap]()
        self.kept, self.bad = list[int](), list[BadStop]()
        self.reconnected: dict[int, Snap] = {}  # of those that are nearest to a cut-off road
        for index, given in enumerate(places):
            checkpoint()
            found = or_error(lambda place: (place, *snap_nearest(network, place, side)), given)
            if isinstance(found, InputError):
                self.bad.append(BadStop(name, index, found))
                continue
            place, snap, is_connected = found
            if not is_connected and isinstance(place, Position):
                self.reconnected[len(self.kept)] = reconnect(network, place, side, snap)
            self.kept.append(index)
            self.places.append(place)
            self.nearest.append(snap)
        self.shown = self.nearest.copy()

    def connected(self, index: int) -> Snap:
        self.shown[index] = self.reconnected.get(index, self.nearest[index])
        return self.shown[index]

    def spots(self, network: Network) -> Iterator[tuple[int, tuple[float, float]]]:
        for index, snap in (*enumerate(self.nearest), *self.reconnected.items()):
            yield index, spot(network, snap)


def snap_pairs(network: Network, origins: Places, destinations: Places) -> Pairs:
    starts = _Side(network, "origins", origins, INBOUND)
    ends = _Side(network, "destinations", destinations, OUTBOUND)
    numbers: dict[Stop, int] = {}

    def number(snap: Snap) -> int:
        return numbers.setdefault(snap.stop, len(numbers))

    start, end = np.empty((2, len(starts.kept), len(ends.kept)), np.int32)
    start.T[:], end[:] = list(map(number, starts.nearest)), list(map(number, ends.nearest))
    for row in range(len(starts.kept)):
        checkpoint()
        for column in range(len(ends.kept)) if row in starts.reconnected else ends.reconnected:
            if not joined_off_mainland(
                network, starts.nearest[row].stop, ends.nearest[column].stop
            ):
                start[row, column] = number(starts.connected(row))
                end[row, column] = number(ends.connected(column))
    for row, column in _at_one_spot(network, starts, ends):
        checkpoint()
        start[row, column], end[row, column] = map(
            number, snap_trip(network, starts.places[row], ends.places[column])
        )
    bad_stops = starts.bad + ends.bad
    return Pairs(
        list(numbers), start, end, starts.shown, ends.shown, starts.kept, ends.kept, bad_stops
    )


def _at_one_spot(network: Network, starts: _Side, ends: _Side) -> Iterator[tuple[int, int]]:
    """Yield the pairs for which a direction may decide whether to drive round the block."""
    rows, columns = (
        [isinstance(each, Position) and each.is_directed for each in side.places]
        for side in (starts, ends)
    )
    if not any(rows + columns):
        return
    at_spot = defaultdict[tuple[float, float], tuple[list[int], list[int]]](lambda: ([], []))
    for role, side in enumerate((starts, ends)):
        for index, where in side.spots(network):
            at_spot[where][role].append(index)
    for together in at_spot.values():
        yield from ((row, col) for row, col in product(*together) if rows[row] or columns[col])
