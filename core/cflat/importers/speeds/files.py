"""One file of speeds, from its rows to a network's travel times.

A file is read a batch at a time. Of Mapbox's wide rows only the simplified shapes are kept. The
rows of other formats are kept as a few bytes each until the end, since any may bear on any arc.
"""

from collections.abc import Callable
from itertools import chain

import numpy as np

from cflat.errors import InputError
from cflat.graph.period import DAY_S
from cflat.graph.roads import Roads
from cflat.importers.census import Census
from cflat.importers.speeds.fitting import fit_shapes
from cflat.importers.speeds.formats import (
    LAYOUT,
    Format,
    format_of,
    is_keyed_by_openlr,
    read_ids,
    read_readings,
    varies_in_time,
)
from cflat.importers.speeds.gaps import fill_gaps
from cflat.importers.speeds.readings import Collector, grids, report_repeats
from cflat.importers.speeds.references import ReferenceMatcher
from cflat.importers.speeds.report import Report
from cflat.importers.speeds.segments import Matcher
from cflat.importers.speeds.shapes import Retiming, Shapes, shape_and_scale
from cflat.importers.speeds.week import ALL_DAY, DAY_SLOTS, KMH_PER_M_S
from cflat.importers.table import read_batches
from cflat.importers.text import Readable
from cflat.runtime.jit import Array

BATCH_ARCS = 256  # whose grids take a few megabytes
MIN_LENGTH_M = 0.001  # so that any arc's former time can be put as a pace


Check = Callable[
    [Readable, Census], None
]  # is told how much is kept of a file so far, and may raise


def unchecked(_path: Readable, _kept: Census) -> None:
    """A `Check` that lets any file pass."""


class SpeedFile:
    """What a file says of a network. The arcs that it closes are still open in `roads`."""

    def __init__(self, roads: Roads, path: Readable, check: Check = unchecked) -> None:
        self.is_matched, self.is_closed, self._is_repaired = np.zeros((3, len(roads.tail)), bool)
        self._length_m = np.maximum(_lengths_m(roads, path), MIN_LENGTH_M)
        self._top_kmh = np.full(len(roads.tail), np.inf)
        if roads.top_speed_kmh is not None:
            self._top_kmh = roads.top_speed_kmh
        self._former_shapes = Shapes.of(roads)
        self._former_shape, self._former_scale = shape_and_scale(roads)
        self._retiming = Retiming(roads)
        report = self._read(path, roads, check)
        self.roads = self._retiming.finish()
        self.notes = report.notes(
            *(int(arcs.sum()) for arcs in (self.is_matched, self.is_closed, self._is_repaired))
        )

    def _read(self, path: Readable, roads: Roads, check: Check) -> Report:
        tables = read_batches(path, LAYOUT)
        opening = next(tables)
        file_format = format_of(opening)
        report, collector = Report(path, file_format.value), Collector()
        references = ReferenceMatcher(roads, opening) if is_keyed_by_openlr(opening) else None
        matcher, ids_of = (references, references.ids) if references else (Matcher(roads), read_ids)

        def check_size() -> None:
            rows, segments = collector.counts
            check(path, Census(readings=rows, segments=segments, points=self._retiming.new_points))

        for table in chain([opening], tables):
            readings = read_readings(table, file_format, report, ids_of)
            segments, is_matched = matcher.match(readings.segment, readings.line, report)
            readings = readings._replace(segment=segments).take(is_matched)
            if file_format is Format.MAPBOX:
                rows, arcs = _last_for_each_arc(*matcher.arcs(readings.segment))
                self._give_weeks(arcs, readings.speed_kmh[rows])
                readings = readings._replace(speed_kmh=np.empty(0))
            collector.add(readings)
            check_size()
        report.require_a_match()

        readings, segments = collector.finish()
        if file_format is not Format.UBER:
            report_repeats(readings, report)
        if not varies_in_time(opening):
            rows, arcs = _last_for_each_arc(*matcher.arcs(segments[readings.segment]))
            self._give_constants(arcs, readings.speed_kmh[rows])
        elif file_format is not Format.MAPBOX:
            averaged = file_format is Format.UBER
            for arcs, pace in grids(readings, *matcher.arcs(segments), BATCH_ARCS, averaged):
                self._give_paces(arcs, pace)
                check_size()
        return report

    def _give_constants(self, arcs: Array, speed_kmh: Array) -> None:
        self.is_matched[arcs], self.is_closed[arcs] = True, speed_kmh == 0
        arcs, speed_kmh = arcs[speed_kmh > 0], speed_kmh[speed_kmh > 0]
        one_second = Shapes(np.arange(2), np.zeros(1), np.ones(1), DAY_S)
        travel_s = self._length_m[arcs] * KMH_PER_M_S / np.minimum(speed_kmh, self._top_kmh[arcs])
        self._retiming.assign(arcs, one_second, np.zeros_like(arcs), travel_s)

    def _give_weeks(self, arcs: Array, speed_kmh: Array) -> None:
        pace = np.full((len(arcs), 7, ALL_DAY + 1), np.nan, np.float32)
        pace[:, :, :DAY_SLOTS] = KMH_PER_M_S / speed_kmh
        if len(arcs):
            self._give_paces(arcs, pace)

    def _give_paces(self, arcs: Array, pace: Array) -> None:
        length_m = self._length_m[arcs]
        np.maximum(pace, KMH_PER_M_S / self._top_kmh[arcs, None, None], out=pace)
        scale_per_m = self._former_scale[arcs] / length_m
        pace = fill_gaps(pace, self._former_shapes, self._former_shape[arcs], scale_per_m)
        shapes, self._is_repaired[arcs] = fit_shapes(pace, length_m)
        self.is_matched[arcs] = True
        self._retiming.assign(arcs, shapes, np.arange(len(arcs)), length_m)


def _last_for_each_arc(rows: Array, arcs: Array) -> tuple[Array, Array]:
    distinct, last = np.unique(arcs[::-1], return_index=True)
    return rows[::-1][last], distinct


def _lengths_m(roads: Roads, path: Readable) -> Array:
    if roads.length_m is None and roads.lat is None:
        raise InputError(
            f"{path}: speeds need the arcs' lengths, which this network lacks; "
            "give its nodes' coordinates with --nodes, or a column length_m"
        )
    return roads.lengths_m()
