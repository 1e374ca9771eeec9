"""Compile the kernels of the rarer questions before anyone asks one.

A process of its own asks each question once, which fills the host's cache. A thread would keep the
GIL from the routes, and leave the compiler in the worker's memory.
"""

import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numba

import cflat
from cflat.errors import StoreError
from cflat.runtime.cache import cache_folder, drop_unused
from cflat.runtime.files import locked
from cflat.store.store import Store
from cflat_services.monitoring.logs import LogFormat, logging_for
from cflat_services.monitoring.secrets import keep_secrets_of
from cflat_services.runtime.children import start_child, stop_children

MOMENT = datetime(2027, 1, 4, 8, tzinfo=UTC)
NEARBY_NODES = 300_000  # the first so many lie together


def done_mark() -> Path | None:
    """Name the file that says that this code has been warmed up. With no cache, there is none."""
    sources = sorted(Path(cflat.__file__).parent.rglob("*.py"))
    code = sys.version, numba.__version__, [(each, each.stat().st_mtime) for each in sources]
    folder = cache_folder("warm-ups")
    return folder and folder / hashlib.sha256(repr(code).encode()).hexdigest()[:16]


@contextmanager
def precompiling(store: Store) -> Iterator[None]:
    """Compile meanwhile, unless that has been done."""
    if (mark := done_mark()) is None or mark.exists():
        yield
        return
    environment = os.environ | {"CFLAT_STORE": store.location}
    child = start_child([sys.executable, "-P", "-m", __name__], environment)
    threading.Thread(target=child.wait, daemon=True).start()  # so that it leaves no zombie
    try:
        yield
    finally:
        stop_children([child])


def precompile(store: Store) -> None:
    """Ask in the order in which the map's page does."""
    from cflat.search.hierarchy.following import MANY_EDGES
    from cflat.store.snapshot import load

    router, network = cflat.open(store.location), load(store, patches=False).network
    among = min(network.node_count, NEARBY_NODES)
    stops = network.nodes.id[[among * third // 3 for third in range(3)]].tolist()
    # The matcher's graph of a large map takes gigabytes, which few who don't match would spend.
    may_match = network.has_coordinates and network.edge_count <= MANY_EDGES
    trace = [network.position(0)] * 2 if may_match else []
    route = partial(router.route, stops[0], stops[1])
    for ask in (
        partial(route, MOMENT, include=["geometry", "steps", "annotations"]),
        partial(route, MOMENT, alternatives=2),
        partial(route, arrive_by=MOMENT),
        partial(router.matrix, stops, stops, MOMENT),
        partial(router.isochrones, stops[0], [120], MOMENT),
        partial(router.match, trace),
        partial(route, MOMENT, via=stops * 2, reorder=True),
    ):
        with suppress(cflat.CflatError):  # no route, no coordinates, or no PyVRP
            ask()


def _precompile_once(store: Store) -> None:
    if mark := done_mark():
        drop_unused(mark.parent)
        # Another worker's process may be at it. Of a store that is away, the worker itself tells.
        with suppress(BlockingIOError, StoreError), locked(mark.with_suffix(".lock"), wait=False):
            precompile(store)
            mark.touch()


if __name__ == "__main__":
    keep_secrets_of([])
    with logging_for("warm-up", LogFormat(os.environ.get("CFLAT_LOG_FORMAT") or "text")):
        _precompile_once(Store(os.environ["CFLAT_STORE"]))
