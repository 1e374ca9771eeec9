"""Named arrays in one buffer, aligned so that they can be used straight from a memory map.

Eight bytes give the length of a JSON table of names, types, shapes and offsets. The data follows.
"""

import json
import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from cflat.jit import Array

ALIGNMENT = 64


def pack_arrays(arrays: Mapping[str, Array]) -> bytes:
    table, parts, offset = {}, [], 0
    for name, array in arrays.items():
        table[name] = [dtype_to_descr(array.dtype), array.shape, offset]
        parts += [array.tobytes(), bytes(-array.nbytes % ALIGNMENT)]
        offset += array.nbytes + len(parts[-1])
    header = json.dumps(table).encode()
    header += b" " * (-(8 + len(header)) % ALIGNMENT)
    return b"".join([len(header).to_bytes(8, "little"), header, *parts])


def view_arrays(buffer: Array) -> dict[str, Array]:
    start = 8 + int.from_bytes(buffer[:8].tobytes(), "little")
    return {
        name: np.frombuffer(buffer, descr_to_dtype(kind), math.prod(shape), start + at).reshape(
            shape
        )
        for name, (kind, shape, at) in json.loads(buffer[8:start].tobytes()).items()
    }
