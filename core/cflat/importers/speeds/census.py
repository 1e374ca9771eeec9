"""How much a file of speeds holds, judged by its opening, if all its rows are on the map."""

from functools import partial

import numpy as np

from cflat.importers.census import Census, faults_ignored
from cflat.importers.speeds.fitting import fit_shapes
from cflat.importers.speeds.formats import LAYOUT, Format, format_of, read_readings, varies_in_time
from cflat.importers.speeds.readings import Readings
from cflat.importers.speeds.report import Report
from cflat.importers.speeds.week import EVERY_DAY, KMH_PER_M_S, WEEK_SLOTS
from cflat.importers.table import Table, parse_table
from cflat.importers.text import Readable, read_opening
from cflat.runtime.columns import interned
from cflat.runtime.jit import Array

KEY_COLUMNS = ("way", "from", "to", "openlr", "direction")
USUAL_KMH, USUAL_LENGTH_M = 50.0, 50.0


def count_speeds(path: Readable, size_bytes: int, arcs: float) -> Census:
    """Take the file's size as it is stored, and the number of the map's arcs."""
    with faults_ignored():
        text, share = read_opening(path, size_bytes)
        table = parse_table(path, text, LAYOUT, lenient=True)
        file_format = format_of(table)
        columns = [table.column(name) for name in KEY_COLUMNS if name in table]
        report = Report(path, file_format.value)
        readings = read_readings(table, file_format, report, partial(_numbered, columns))
        if sampled := len(np.unique(readings.segment[:, 0])):
            segments, rows = min(sampled / share, arcs), len(readings.line) / share
            points = _points(readings, file_format) if varies_in_time(table) else 0
            return Census(
                characters=len(text) / share,
                readings=rows,
                segments=segments,
                points=segments * min(points / sampled, WEEK_SLOTS),
            )
    return Census()


def _numbered(columns: list[int], table: Table) -> Array:
    """In place of a way, a tail and a head, give the number of each row's segment."""
    number = interned(zip(*map(table.texts, columns), strict=True)).number
    return np.column_stack([number] * 3)


def _points(readings: Readings, file_format: Format) -> int:
    """Of Mapbox's speeds few remain once they are simplified. Of a table's rows all may."""
    if file_format is Format.MAPBOX:
        speed_kmh = np.nan_to_num(readings.speed_kmh, nan=USUAL_KMH).reshape(-1, WEEK_SLOTS)
        pace = (KMH_PER_M_S / speed_kmh).astype(np.float32)
        return len(fit_shapes(pace, np.full(len(pace), USUAL_LENGTH_M))[0].point_s)
    if (readings.days == EVERY_DAY).all():
        return len(readings.days)
    return int(np.bitwise_count(readings.days).sum())
