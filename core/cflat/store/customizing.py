"""What a host's processes share as they customize a large map's hierarchy for live speeds."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from cflat.graph.turn_graph import TurnGraph
from cflat.runtime import machine
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.cache import cache_folder
from cflat.runtime.jit import Array
from cflat.search.hierarchy.following import Host
from cflat.search.hierarchy.layout import LAYOUT
from cflat.search.hierarchy.shortcuts import Shortcuts, find_shortcuts
from cflat.store.snapshot import CACHE
from cflat.store.unpacked import Item, mapped, taking_turns

CORES_PER_TURN = 2


def _shortcuts(turns: TurnGraph, rank: Array) -> Shortcuts | None:
    """They depend on no speeds, so the cache keeps them."""

    def packed() -> Iterator[bytes]:
        found = find_shortcuts(turns, rank)
        yield pack_arrays(found._asdict() if found else {})

    digest = hashlib.sha256()
    for array in (turns.first_out, turns.edge_head, rank):
        digest.update(np.ascontiguousarray(array).data)
    key = f"shortcuts {digest.hexdigest()} as {Shortcuts._fields} in layout {LAYOUT}"
    arrays = view_arrays(mapped(cache_folder(CACHE), Item(key, "shortcuts"), packed))
    return Shortcuts(**arrays) if arrays else None


@contextmanager
def _turn() -> Iterator[None]:
    """All processes hear of new speeds together. Few at a time may take the memory for them."""
    place = os.getpid() % max(machine.cores() // CORES_PER_TURN, 1)
    with ExitStack() as stack:
        if folder := cache_folder(CACHE):
            with suppress(OSError):
                stack.enter_context(taking_turns(folder, f"customizing {place}"))
        yield


THIS_HOST = Host(_shortcuts, _turn)
