"""From columns of cells to fixes. A row that is no fix is counted with its cause."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cflat.importers.text import Source
from cflat.importers.traces.cells import as_numbers, as_text
from cflat.importers.traces.columns import IDS, Columns
from cflat.importers.traces.times import TimeReader
from cflat.runtime.jit import Array

UNREAD_TIME, BEYOND_THE_GLOBE = "a time that cannot be read", "a position beyond 90 or 180 degrees"

NULLS = ("NULL", "null", "\\N", "NaN", "nan", "None")  # how exports write that an id is missing

Key = tuple[str, str]  # a trace's trip and its vehicle. One of them may be empty.


class Fixes(NamedTuple):
    keys: list[Key]
    # Per fix
    trace: Array  # a position in keys
    time_s: Array
    lat: Array
    lon: Array


class Parser:
    """Reads one file."""

    def __init__(
        self, source: Source, zone: ZoneInfo, columns: Columns, time_format: str | None = None
    ) -> None:
        self.columns, self.times = columns, TimeReader(source, zone, time_format)
        self.left_out: Counter[str] = Counter()  # rows, by cause
        self._source = source

    def places(self, titles: Sequence[str]) -> dict[str, int]:
        """Return where each of our columns is, and heed a title like `Time (UTC)`."""
        places = self.columns.places(self._source, titles)
        self.times.heed(titles[places["time"]])
        return places

    def parse(self, cells: Mapping[str, pa.Array]) -> Fixes:
        lat, lon = as_numbers(cells["lat"]), as_numbers(cells["lon"])
        time_s = self.times.instants_s(cells["time"], cells.get("date"))
        keys, trace = _traces(cells)
        faults = {
            "no id": np.array([not any(key) for key in keys], bool)[trace],
            UNREAD_TIME: np.isnan(time_s),
            "a local time that the clocks skip or repeat": np.isinf(time_s),
            "a position that cannot be read": np.isnan(lat + lon),
            "a position of 0,0": (lat == 0) & (lon == 0),
            BEYOND_THE_GLOBE: (abs(lat) > 90) | (abs(lon) > 180),
        }
        is_sound = np.ones(len(lat), bool)
        for cause, is_faulty in faults.items():
            self.left_out += Counter({cause: int((is_faulty & is_sound).sum())})
            is_sound &= ~is_faulty
        used, trace = np.unique(trace[is_sound], return_inverse=True)
        keys = [keys[each] for each in used.tolist()]
        return Fixes(keys, trace, time_s[is_sound], lat[is_sound], lon[is_sound])


def _encoded(ids: pa.Array) -> pa.DictionaryArray:
    return pc.dictionary_encode(pc.if_else(pc.is_in(ids, pa.array(NULLS)), "", ids))


def _traces(cells: Mapping[str, pa.Array]) -> tuple[list[Key], Array]:
    """Number the distinct pairs of ids in the order in which they appear."""
    blank = pa.repeat("", len(cells["lat"]))
    trips, vehicles = (_encoded(as_text(cells.get(name, blank))) for name in IDS)
    count = len(vehicles.dictionary)
    pairs = pc.dictionary_encode(
        pa.array(trips.indices.to_numpy().astype(np.int64) * count + vehicles.indices.to_numpy())
    )
    trip, vehicle = np.divmod(pairs.dictionary.to_numpy(), max(count, 1))
    ids = trips.dictionary.take(trip).to_pylist(), vehicles.dictionary.take(vehicle).to_pylist()
    return list(zip(*ids, strict=True)), pairs.indices.to_numpy()
