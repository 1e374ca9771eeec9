"""Other sets of landmarks on a store's network, kept in temporary files.

A landmark that several sets share is summarized once, and all borrow the store's hierarchies.
"""

import mmap
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from cflat.metric.network import Network
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.oracle.summaries.layout import view_summaries
from cflat.oracle.summaries.patches import join_patches
from cflat.runtime import machine
from cflat.store.manifest import Manifest, SummariesInfo
from cflat.store.snapshot import Snapshot


class Shelved(NamedTuple):
    offset: int
    size: int
    time_s: float  # of the CPU


class Summarizer:
    """CTRAP with a store's settings, for any number of threads."""

    def __init__(self, network: Network, like: SummariesInfo) -> None:
        self._network, self._like, self._own = network, like, threading.local()

    @property
    def ctrap(self) -> Ctrap:
        if not hasattr(self._own, "ctrap"):
            self._own.ctrap = Ctrap(self._network)
        return self._own.ctrap

    def summarize(self, landmark: int) -> tuple[bytes, float]:
        """Return the summary, and the CPU time that it took."""
        ctrap, began_s = self.ctrap, time.thread_time()
        summary = ctrap.summarize(landmark, self._like.epsilon, self._like.slope)
        return summary, time.thread_time() - began_s


class Shelf:
    def __init__(self, base: Snapshot, like: SummariesInfo, file: IO[bytes]) -> None:
        self._base, self._like, self._file = base, like, file
        self._summarizer = Summarizer(base.network, like)
        self._shelved: dict[int, Shelved] = {}
        built = base.manifest.build_cost  # on no more threads than the memory had room for
        self._threads = min(machine.cores(), built.threads) if built else machine.cores()

    def stock(self, landmarks: Sequence[int], say: Callable[[str], None]) -> list[Shelved]:
        if missing := [each for each in landmarks if each not in self._shelved]:
            say(f"  summarizing {len(missing):,} landmarks")
            self._summarizer.summarize(missing[0])  # which loads the kernels
            with ThreadPoolExecutor(self._threads) as pool:
                made = pool.map(self._summarizer.summarize, missing)
                for landmark, (summary, time_s) in zip(missing, made, strict=True):
                    self._shelved[landmark] = Shelved(self._file.tell(), len(summary), time_s)
                    self._file.write(summary)
            self._file.flush()
        return [self._shelved[landmark] for landmark in landmarks]

    def read(self, landmarks: Iterable[int]) -> Iterator[bytes]:
        for landmark in landmarks:
            offset, size, _ = self._shelved[landmark]
            yield os.pread(self._file.fileno(), size, offset)

    def snapshot(self, name: str, landmarks: Sequence[int]) -> Snapshot:
        """Return the store as if it were built with these landmarks, which are in stock."""
        with tempfile.TemporaryFile() as file:  # mapped, as a store's summaries are
            file.writelines(self.read(landmarks))
            file.flush()
            buffer = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
        base, day_like = self._base, self._summarizer.ctrap.day_like
        info = self._like.model_copy(update={"name": name, "landmarks": tuple(landmarks)})
        manifest = Manifest.of([base.manifest.network]).with_vehicles(summaries=[info])
        return replace(
            base,
            manifest=manifest,
            vehicle=manifest.vehicles[0],
            others=(),
            summaries=view_summaries(buffer, landmarks, base.network.vertex_count, day_like),
            patches=join_patches({}, len(landmarks)),
        )
