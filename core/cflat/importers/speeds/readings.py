"""The readings of a file, kept until its end and then put on each arc's grid of the week."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cflat.importers.speeds.report import Remark, Report
from cflat.importers.speeds.segments import Groups, grouped, span
from cflat.importers.speeds.week import ALL_DAY, EVERY_DAY, KMH_PER_M_S
from cflat.runtime.jit import Array, kernel


class Readings(NamedTuple):
    """Per row."""

    line: Array
    segment: Array  # first by its ids, then by their positions, and once collected by its number
    days: Array  # a bit for each, from Monday
    slot: Array  # of the day, or ALL_DAY
    speed_kmh: Array  # in Mapbox's format by day from Monday and by slot, with NaN for none

    def take(self, rows: Array) -> "Readings":
        return Readings(*(field[rows] for field in self))


class Collector:
    """Numbers the distinct segments, since a file may have thousands of rows for each."""

    def __init__(self) -> None:
        self._segments = np.empty((0, 4), np.int32)  # by number
        self._numbered: list[Readings] = []
        self._waiting: list[Readings] = []
        self._rows = self._waiting_rows = 0

    @property
    def counts(self) -> tuple[int, int]:
        """The rows so far, and at least half of their segments."""
        return self._rows, len(self._segments)

    def add(self, readings: Readings) -> None:
        self._waiting.append(readings)
        self._rows += len(readings.line)
        self._waiting_rows += len(readings.line)
        if self._waiting_rows >= len(self._segments):  # which are then sorted again with them
            self._number_waiting()

    def finish(self) -> tuple[Readings, Array]:
        """Return the readings, and the segments by their numbers."""
        self._number_waiting()
        readings = Readings(*map(np.concatenate, zip(*self._numbered, strict=True)))
        self._numbered.clear()
        return readings, self._segments

    def _number_waiting(self) -> None:
        """Numbers follow the segments' first rows, so those given earlier hold."""
        segments = np.concatenate([self._segments, *(each.segment for each in self._waiting)])
        keys = segments.view(np.int64)
        order = np.lexsort(keys.T)
        is_first = np.ones(len(order), bool)
        is_first[1:] = np.diff(keys.take(order, axis=0), axis=0).any(axis=1)
        is_model = np.zeros(len(order), bool)
        is_model[order[is_first]] = True
        number = np.empty(len(order), np.int32)
        number[order] = (np.cumsum(is_model) - 1)[order[is_first]][np.cumsum(is_first) - 1]
        first, self._segments = len(self._segments), segments[is_model]
        for readings in self._waiting:
            own = number[first : first + len(readings.line)].copy()
            self._numbered.append(readings._replace(segment=own))
            first += len(own)
        self._waiting, self._waiting_rows = [], 0


def report_repeats(readings: Readings, report: Report) -> None:
    """Count the rows whose segment, days and time come again."""
    subject = np.ravel_multi_index(
        (readings.segment, readings.days, readings.slot),
        (len(readings.line), EVERY_DAY + 1, ALL_DAY + 1),
    )
    order = np.argsort(subject, kind="stable")
    repeats = np.flatnonzero(np.diff(subject[order]) == 0)
    if len(repeats):
        first = repeats[order[repeats].argmin()]
        line, later_line = readings.line[order[first : first + 2]]
        report.add(Remark.REPLACED, len(repeats), line, f"line {later_line} says it again")


def grids(
    readings: Readings, segment: Array, arc: Array, batch_arcs: int, averaged: bool
) -> Iterator[tuple[Array, Array]]:
    """Yield some arcs at a time, with their paces by day and slot, and NaN for none.

    `segment` and `arc` list which belong together. Of the readings for one slot the last counts,
    unless they are `averaged`.
    """
    arcs, owner = np.unique(arc, return_inverse=True)
    first, pairs = grouped(owner, len(arcs))
    segment_of_pair = segment[pairs]
    rows = grouped(readings.segment, segment.max() + 1)
    for start in range(0, len(arcs), batch_arcs):
        segments = Groups(first[start : start + batch_arcs + 1], segment_of_pair)
        total, weight = np.zeros((2, len(segments.first) - 1, 7, ALL_DAY + 1))
        _gather(readings, rows, segments, averaged, total, weight)
        with np.errstate(invalid="ignore"):
            pace = (total / (weight if averaged else weight > 0)).astype(np.float32)
        yield arcs[start : start + batch_arcs], pace


@kernel()
def _gather(
    readings: Readings, rows: Groups, segments: Groups, averaged: bool, total: Array, weight: Array
) -> None:
    """A slot's weight is the count of its readings if they are averaged, else the latest's line."""
    for arc in range(len(total)):
        for segment in segments.members[span(segments, arc)]:
            for row in rows.members[span(rows, segment)]:
                pace, slot = KMH_PER_M_S / readings.speed_kmh[row], readings.slot[row]
                for day in range(7):
                    if not readings.days[row] >> day & 1:
                        continue
                    if averaged:
                        total[arc, day, slot] += pace
                        weight[arc, day, slot] += 1
                    elif readings.line[row] > weight[arc, day, slot]:
                        total[arc, day, slot] = pace
                        weight[arc, day, slot] = readings.line[row]
