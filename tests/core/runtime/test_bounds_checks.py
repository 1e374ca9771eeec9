"""`make bounds` proves nothing unless its checks reach into every kind of kernel that we have."""

import os

import numpy as np
import pytest
from numba import njit  # our own cache would not see these kernels change

from cflat.oracle.summaries.halving import by_vertex
from cflat.runtime.vectors import LANES, bits, gather, load, repeat, store
from cflat.runtime.word_heap import push_word

pytestmark = pytest.mark.skipif(
    os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="runs with `make bounds`"
)


@njit(_nrt=False)
def _through_an_inlined_callee(words, size):
    push_word(words, size, 0)


@njit(_nrt=False)
def _in_lanes(row, load_at, gather_at, store_at):
    store(row, store_at, load(row, load_at))
    return bits(gather(row, 0, repeat(gather_at)) < repeat(1))


def test_an_unsigned_index_is_checked_in_a_callee_without_reference_counts():
    words = np.zeros(8, np.int64)[:4]
    _through_an_inlined_callee(words, 3)
    with pytest.raises(IndexError):
        _through_an_inlined_callee(words, 4)


def test_a_kernel_that_allocates_is_checked():
    changes = np.full((1, 3), 2, np.int32)
    by_vertex(changes, 3)
    with pytest.raises(IndexError):
        by_vertex(changes, 2)


@pytest.mark.parametrize("places", [(1, 0, 0), (-1, 0, 0), (0, LANES, 0), (0, 0, 1)])
def test_lanes_are_checked(places):
    row = np.zeros(3 * LANES, np.uint32)[LANES : 2 * LANES]
    _in_lanes(row, 0, LANES - 1, 0)
    with pytest.raises(IndexError):
        _in_lanes(row, *places)
