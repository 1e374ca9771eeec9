"""Immutable arrays as large as the map, of which a changed copy costs only what has changed.

A new *revision* takes the memory of one that nobody reads any more. Each page bears the stamp of
its last change, so only the pages whose stamps differ are copied.
"""

import mmap
import weakref
from collections import deque
from itertools import count
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from cflat.runtime.jit import Array, kernel
from cflat.runtime.pages import aligned_zeros

PAGE = 256  # elements
ZEROS = 0  # the stamp of a page that was never written
_stamps = count(ZEROS + 1)

Spare = deque[tuple[Array, Array]]  # at most one unused memory, with its pages' stamps


class Revision:
    """Whoever has made one writes its `array`, and then makes that read-only."""

    def __init__(self, array: Array, stamps: Array, spare: Spare, is_sparse: bool) -> None:
        self.array, self._stamps, self._spare, self._is_sparse = array, stamps, spare, is_sparse

    @classmethod
    def zeros(cls, length: int, dtype: DTypeLike, *, is_sparse: bool = False) -> Self:
        """One that stays mostly zeros lies on small pages, so that those take no memory."""
        array = np.zeros(length, dtype)
        array.setflags(write=False)
        return cls(array, np.full(length // PAGE + 1, ZEROS), deque(maxlen=1), is_sparse)

    def revised(self, places: Array) -> Self:
        """Return a copy that may be written at some places, and at no others."""
        try:
            memory, old_stamps = self._spare.pop()
        except IndexError:
            memory, old_stamps = self._new_memory(), np.full_like(self._stamps, ZEROS)
        source, stale = self.array.view(np.uint8), np.flatnonzero(old_stamps != self._stamps)
        source.setflags(write=False)
        _copy_pages(source, memory, stale, PAGE * self.array.itemsize)
        # Not a view of `memory`, since the views of that would not keep this array alive.
        array, stamps = np.frombuffer(memory.data, self.array.dtype), self._stamps.copy()
        stamps[places // PAGE] = next(_stamps)
        weakref.finalize(array, self._spare.append, (memory, stamps))
        return type(self)(array, stamps, self._spare, self._is_sparse)

    def _new_memory(self) -> Array:
        size = self.array.nbytes
        if self._is_sparse:
            return np.frombuffer(mmap.mmap(-1, size + 1, flags=mmap.MAP_PRIVATE), np.uint8, size)
        return aligned_zeros(size, np.uint8)


@kernel()
def _copy_pages(source: Array, target: Array, pages: Array, size: int) -> None:
    for page in pages:
        given, taken = source[page * size :][:size], target[page * size :]
        for at in range(len(given)):
            taken[at] = given[at]
