"""A part of a file of traces, or several copies of it."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetWriter

from cflat.graph.period import WEEK_S
from cflat.traces.reading import TraceReader

SCHEMA = pa.schema(
    dict.fromkeys(("trip_id", "vehicle_id"), pa.string())
    | dict.fromkeys(("time", "lat", "lon"), pa.float64())
)


def rewrite(source: Path, target: Path, zone: ZoneInfo, every: int = 1, copies: int = 1) -> None:
    """Keep every so many traces. Each copy is a week earlier than the last, with ids of its own."""
    with TraceReader([source], zone) as reader, ParquetWriter(target, SCHEMA) as writer:
        logs, before = reader.logs, 0
        for traces in reader:
            trace = np.repeat(np.arange(len(traces)), np.diff(traces.first_fix))
            kept = np.flatnonzero((before + trace) % every == 0)
            before += len(traces)
            for copy in range(copies):
                ids = [
                    pa.array([f"{copy} {each}" * ((each in logs) == is_log) for each in traces.ids])
                    for is_log in (False, True)
                ]
                fixes = traces.time_s[kept] - copy * WEEK_S, traces.lat[kept], traces.lon[kept]
                writer.write(
                    pa.table([*(each.take(trace[kept]) for each in ids), *fixes], schema=SCHEMA)
                )
