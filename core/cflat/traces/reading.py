"""From files of fixes in any order to batches of whole traces, by a distribution sort on disk.

The fixes are written to a temporary file as they come, and counted by trace and day. Those counts
fix the batches. A second pass puts each fix into its batch, which is then sorted in memory.
So memory holds one batch and the traces' ids, however many fixes there are.
"""

import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import IO, Self
from zoneinfo import ZoneInfo

import numpy as np

from cflat.errors import InputError
from cflat.graph.period import DAY_S
from cflat.importers.traces.columns import Columns
from cflat.importers.traces.files import read_fixes
from cflat.importers.traces.fixes import Fixes, Key, Parser
from cflat.runtime.jit import Array
from cflat.traces.trace import Traces

BATCH_FIXES = 200_000
PASS_FIXES = 1 << 20
DAY_BITS = 20  # of a fix's `run`, below its trace's number
REPEATED, KNOWN = "a repeated fix", "learned before"

_FIX = np.dtype([("run", "i8"), ("time_s", "f8"), ("lat", "f8"), ("lon", "f8")])


class TraceReader:
    """Entering it reads the files. Iterating it yields the traces in order of their first rows.

    A trace of more than a batch may be cut between two days, and then comes in several batches.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        zone: ZoneInfo,
        columns: Mapping[str, str] | None = None,
        time_format: str | None = None,
        known: Collection[int] = (),
    ) -> None:
        """A file's day whose digest is `known`, or is that of an earlier file's, is left out."""
        self._paths, self._settings = paths, (zone, Columns(columns), time_format)
        self._numbers: dict[Key, int] = {}
        self._files = ExitStack()
        self.digests = set(known)  # of the fixes of one UTC day in one file, whatever their order
        self.rows = 0
        self.left_out: Counter[str] = Counter()  # rows, by cause. Repeats count once iterated.
        self.day_fixes: Counter[int] = Counter()  # by days since 1970
        self.faults: list[InputError] = []  # of the files that were left out

    def __enter__(self) -> Self:
        with ExitStack() as files, tempfile.TemporaryFile() as unsorted:
            self._sorted = files.enter_context(tempfile.TemporaryFile())
            for path in self._paths:
                self._add(path, unsorted)
            if self.faults and len(self.faults) == len(self._paths):
                raise self.faults[0]
            self._first_fix = _distribute(unsorted, self._sorted)
            self._files = files.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def __iter__(self) -> Iterator[Traces]:
        ids = _ids(self._numbers)
        for first, end in pairwise(self._first_fix.tolist()):
            fixes = _read(self._sorted, first, end - first)
            trace = fixes["run"] >> DAY_BITS
            order = np.lexsort((fixes["lon"], fixes["lat"], fixes["time_s"], trace))
            fixes, trace = fixes[order], trace[order]
            is_new = np.append(True, (np.diff(trace) != 0) | (np.diff(fixes["time_s"]) != 0))
            self.left_out += Counter({REPEATED: int((~is_new).sum())})
            numbers, first_fix = np.unique(trace[is_new], return_index=True)
            yield Traces(
                [ids[number] for number in numbers.tolist()],
                np.append(first_fix, is_new.sum()),
                *(fixes[name][is_new] for name in ("time_s", "lat", "lon")),
            )

    @property
    def fixes(self) -> int:
        return self.day_fixes.total()

    @property
    def logs(self) -> set[str]:
        """The ids of the traces that are all of a vehicle's fixes, and not one trip's."""
        return {vehicle for trip, vehicle in self._numbers if not trip}

    @property
    def vehicles(self) -> dict[str, str]:
        """By a trace's id, its vehicle's. One without a vehicle stands for its own."""
        keys = zip(_ids(self._numbers), self._numbers, strict=True)
        return {name: vehicle or name for name, (_, vehicle) in keys}

    def _add(self, path: Path, unsorted: IO[bytes]) -> None:
        """A file that breaks off is left out whole, so that its sound copy can be given later."""
        parser, first = Parser(path, *self._settings), unsorted.tell() // _FIX.itemsize
        digests, counts = Counter[int](), Counter[int]()
        try:
            for fixes in read_fixes(path, parser):
                numbers = [self._numbers.setdefault(key, len(self._numbers)) for key in fixes.keys]
                day = (fixes.time_s // DAY_S).astype(np.int64)
                run = np.array(numbers, np.int64)[fixes.trace] << DAY_BITS | day
                unsorted.write(np.rec.fromarrays([run, *fixes[2:]], _FIX).tobytes())
                days, place, count = np.unique(day, return_inverse=True, return_counts=True)
                sums = np.zeros(len(days), np.uint64)
                np.add.at(sums, place, _hashes(fixes))
                digests.update(dict(zip(days.tolist(), sums.tolist(), strict=True)))
                counts.update(dict(zip(days.tolist(), count.tolist(), strict=True)))
        except InputError as error:
            self.faults.append(error)
            unsorted.truncate(unsorted.seek(first * _FIX.itemsize))
            return
        self.rows += counts.total() + parser.left_out.total()
        known = [day for day, digest in digests.items() if digest % 2**64 in self.digests]
        if known:
            _drop_days(unsorted, first, known)
        self.left_out += parser.left_out + Counter({KNOWN: sum(map(counts.pop, known))})
        self.day_fixes += counts
        self.digests.update(digest % 2**64 for digest in digests.values())


def _ids(keys: Collection[Key]) -> list[str]:
    """A trace is called after its trip, and also after its vehicle where that leaves a doubt."""
    uses = Counter(trip for trip, _ in keys)
    return [
        trip if trip and uses[trip] == 1 else "/".join(filter(None, (vehicle, trip)))
        for trip, vehicle in keys
    ]


def _hashes(fixes: Fixes) -> Array:
    mixed = np.zeros(len(fixes.lat), np.uint64)
    for values in (fixes.time_s * 1e3, fixes.lat * 1e7, fixes.lon * 1e7):
        mixed = (mixed ^ np.rint(values).astype(np.int64).view(np.uint64)) * 0x9E3779B97F4A7C15
        mixed ^= mixed >> 29
    return mixed


def _read(file: IO[bytes], first: int, count: int) -> Array:
    file.seek(first * _FIX.itemsize)
    return np.frombuffer(file.read(count * _FIX.itemsize), _FIX)


def _passes(file: IO[bytes], first: int = 0) -> Iterator[Array]:
    while len(fixes := _read(file, first, PASS_FIXES)):
        first += len(fixes)
        yield fixes


def _drop_days(file: IO[bytes], first: int, days: list[int]) -> None:
    end = first * _FIX.itemsize
    for fixes in _passes(file, first):
        file.seek(end)
        end += file.write(fixes[~np.isin(fixes["run"] % (1 << DAY_BITS), days)].tobytes())
    file.truncate(file.seek(end))


def _distribute(unsorted: IO[bytes], target: IO[bytes]) -> Array:
    """Write the fixes batch by batch. Return where each batch begins, and where the last ends."""
    runs = counts = np.empty(0, np.int64)
    for fixes in _passes(unsorted):
        runs, place = np.unique(np.append(runs, fixes["run"]), return_inverse=True)
        counts = np.bincount(place, np.append(counts, np.ones(len(fixes))))
    first = (np.cumsum(counts) - counts).astype(np.int64)
    _, opening, trace = np.unique(runs >> DAY_BITS, return_index=True, return_inverse=True)
    is_long = np.bincount(trace, counts)[trace] > BATCH_FIXES
    turn = np.where(is_long, first, first[opening][trace]) // BATCH_FIXES
    opens_batch = np.unique(turn, return_index=True)[1]

    ends = first[opens_batch]
    for fixes in _passes(unsorted):
        batch = np.searchsorted(runs[opens_batch], fixes["run"], "right") - 1
        order = np.argsort(batch, kind="stable")
        batches, starts = np.unique(batch[order], return_index=True)
        for each, own in zip(batches, np.split(fixes[order], starts[1:]), strict=True):
            target.seek(ends[each] * _FIX.itemsize)
            target.write(own.tobytes())
            ends[each] += len(own)
    return np.append(first[opens_batch], int(counts.sum()))
