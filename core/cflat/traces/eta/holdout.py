"""A sample of the trips that are being learned, and the sums as they would be without it."""

import heapq
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from cflat.traces.eta.trips import Trip, TripFinder, as_traces
from cflat.traces.learning.observing import observe
from cflat.traces.learning.prior import Prior
from cflat.traces.learning.sums import Sums, Table
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import Traces

MOST_SHARE, MOST_TRIPS, MOST_FIXES = 0.25, 3000, 600_000


class Holdout:
    """It keeps the trips with the least checksums, so the order of the files doesn't matter."""

    def __init__(self, finder: TripFinder) -> None:
        self._finder, self._limit, self._fixes = finder, MOST_SHARE * 2**32, 0
        self._heap: list[tuple[int, bytes]] = []

    def watch(self, batches: Iterable[Traces]) -> Iterator[Traces]:
        for traces in batches:
            for trip in self._finder(traces):
                self._offer(trip)
            yield traces

    @property
    def trips(self) -> list[Trip]:
        return [np.frombuffer(fixes).reshape(-1, 3) for _, fixes in sorted(self._heap)]

    def taken_from(self, sums: Sums, prior: Prior, as_of_s: float, threads: int) -> Sums:
        traces = as_traces(self.trips)
        own = observe(prior, traces, match_traces(prior.network, traces, threads), as_of_s).sums
        rest = sums + Sums(*(Table(keys, -columns) for keys, columns in (own.links, own.turns)))
        for table in (rest.links, rest.turns):  # a trip may match a little otherwise on its own
            np.maximum(table.columns[1], 0, out=table.columns[1])
        return rest

    def _offer(self, trip: Trip) -> None:
        if (checksum := zlib.crc32(trip.data)) < self._limit:
            heapq.heappush(self._heap, (-checksum, trip.tobytes()))
            self._fixes += len(trip)
        while len(self._heap) > MOST_TRIPS or self._fixes > MOST_FIXES:
            negated, fixes = heapq.heappop(self._heap)
            self._limit, self._fixes = -negated, self._fixes - len(fixes) // trip[0].nbytes
