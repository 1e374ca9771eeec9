"""Each operation's compiled form, against its body in numpy."""

import os
import subprocess
import sys

import numba
import numpy as np

from cflat.runtime import vectors as v
from cflat.runtime.prefetch import prefetch


def exercise(ints, floats, shorts, index, out_ints, out_floats):
    a, b, near = v.load(ints, 1), v.load(ints, 40), v.load(index, 0)
    x, y = v.gather(floats, 3, near + 30), v.gather_near(floats, 5, near)
    prefetch(floats, 1 << 30)
    v.store(out_ints, 0, v.lesser(a, b) + (v.greater(a, 1 << 31) >> 3) - (a & b | 5 ^ 1))
    v.store(out_ints, 32, (v.to_int(x * 100.0) << 2 ^ v.repeat(9)) * 3)
    v.store(out_floats, 0, (v.lesser(x, y) - v.greater(x, 0.5)) / (y + v.repeat(2.0)))
    v.store(out_floats, 32, v.to_float(near) + v.to_float(x >= y))
    quad = v.load_quad(shorts, 3) + v.load_quad(index, 2)
    v.store(out_floats, 64, v.as_floats(quad << 14) * v.load_quad(floats, 1))
    v.store(out_ints, 64, quad + v.lane_of(quad, 2) + v.bits(quad < 9000))
    octet = v.gather(floats, 2, v.load_octet(shorts.view(np.uint8), 1) & 63)
    v.store(out_floats, 68, octet * v.load_octet(floats, 7) + v.least_of(octet))
    return v.bits(a < b), v.bits((a > b) & (x < y)), v.total(a >> 8), v.lowest(a)


def test_compiled_operations_agree_with_numpy():
    random = np.random.default_rng(0)
    ints, floats = random.integers(2**32, size=99, dtype=np.uint32), random.random(99, np.float32)
    shorts = random.integers(1000, 20_000, 8, np.uint16)
    index, results = random.permutation(32).astype(np.uint32), []
    for function in (exercise, numba.njit(exercise)):
        outs = np.zeros(68, np.uint32), np.zeros(76, np.float32)
        results.append(
            (function(ints, floats, shorts, index, *outs), *(out.tolist() for out in outs))
        )
    assert results[0] == results[1]


def test_they_do_so_on_a_processor_without_wide_vectors():
    program = f"import {__name__} as t; t.test_compiled_operations_agree_with_numpy()"
    plain = {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", program], env=os.environ | plain, check=True)


def test_rows_lie_on_whole_cache_lines():
    assert all(v.aligned_rows(count).ctypes.data % 64 == 0 for count in range(1, 20))
