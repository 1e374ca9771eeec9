"""Named arrays in one buffer, aligned so that they can be used straight from a memory map.

Eight bytes give the length of a JSON table of names, types, shapes and offsets. The data follows.
"""

import json
import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from cflat.errors import StoreError
from cflat.runtime.jit import Array

ALIGNMENT = 64


def pack_arrays(arrays: Mapping[str, Array]) -> bytes:
    table, parts, offset = {}, list[bytes | memoryview](), 0
    for name, array in arrays.items():
        table[name] = [dtype_to_descr(array.dtype), array.shape, offset]
        parts += [np.ravel(array).view(np.uint8).data, bytes(-array.nbytes % ALIGNMENT)]
        offset += array.nbytes + len(parts[-1])
    header = json.dumps(table).encode()
    header += b" " * (-(8 + len(header)) % ALIGNMENT)
    return b"".join([len(header).to_bytes(8, "little"), header, *parts])


def view_arrays(buffer: Array) -> dict[str, Array]:
    try:
        return dict(_views(buffer))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        fault = str(error)[:100]
    except (RecursionError, SyntaxError):  # numpy parses the name of a type as Python
        fault = "it cannot be parsed"
    raise StoreError(f"invalid table of arrays: {fault}; roll the store back, or build it again")


def _views(buffer: Array) -> Iterator[tuple[str, Array]]:
    end = start = 8 + int.from_bytes(buffer[:8].tobytes(), "little")
    if start > len(buffer) or start % ALIGNMENT:
        raise ValueError("its length is wrong")
    for name, (kind, shape, at) in json.loads(buffer[8:start].tobytes()).items():
        dtype = descr_to_dtype(kind)
        if not all(type(each) is int and each >= 0 for each in (*shape, at)):
            raise ValueError(f"{name!r} has a size or an offset that is not a count")
        if dtype.hasobject or not dtype.itemsize or at % ALIGNMENT or start + at < end:
            raise ValueError(f"{name!r} is out of place, or is not plain data")
        array = np.frombuffer(buffer, dtype, math.prod(shape), start + at).reshape(shape)
        end = start + at + array.nbytes
        yield name, array
