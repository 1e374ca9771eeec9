"""Get a new build ready without slowing the queries on the old one.

A thread would keep the GIL from them, and could not be made to give way: a nice thread that holds
the GIL makes all others wait. So a nice process fills the cache, and the thread only maps it.
Where all cores are busy that process would starve, so after a while an ordinary one takes over.
"""

import mmap
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from cflat.errors import StoreError
from cflat.runtime.cache import cache_folder
from cflat.store.manifest import Manifest
from cflat.store.snapshot import CACHE, Snapshot, is_unpacked, load
from cflat.store.store import Store
from cflat.store.unpacked import taking_turns

WORTH_A_PROCESS_BYTES = 8 << 20
NICENESS = 19
NICE_S = 15.0


def unpack_aside(store: Store, manifest: Manifest) -> None:
    """Whatever this leaves undone, such as with a full cache, is done as the version is loaded."""
    folder = cache_folder(CACHE)
    if (
        not folder
        or sum(each.unpacked_bytes for each in manifest.base_blobs) < WORTH_A_PROCESS_BYTES
    ):
        return
    with suppress(OSError), taking_turns(folder, f"a process for {store.location!r}"):
        if not is_unpacked(store, manifest) and not _unpack_in_a_process(store, nicely=True):
            _unpack_in_a_process(store, nicely=False)


def _unpack_in_a_process(store: Store, *, nicely: bool) -> bool:
    """Tell whether it ended in time. One that is nice can't be made otherwise without privilege."""
    # Not `start_child`, whose fork would hold the GIL while it copies this process's pages.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, store.location],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=nicely,
    ) as child:
        if nicely:
            _make_nice(child.pid)
            try:
                child.wait(NICE_S)
            except subprocess.TimeoutExpired:
                child.kill()
                return False
        if child.stdout and (fault := child.stdout.read()):
            raise StoreError(fault.decode(errors="replace"))
    return True


def _make_nice(pid: int) -> None:
    """Linux may share the processor out by session first, so the child's own is made nice too."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, NICENESS)
        Path(f"/proc/{pid}/autogroup").write_text(str(NICENESS))


def touch_pages(snapshot: Snapshot) -> None:
    """Take the page faults that the first queries would. numpy lets go of the GIL for this."""
    for each in snapshot.per_vehicle:
        _touch((each.network.graph, each.network.nodes, each.roadway, each.hierarchies))
        _touch([each.summaries.records])


def _touch(bundle: Iterable[object]) -> None:
    for field in bundle:
        if isinstance(field, tuple):
            _touch(field)
        elif isinstance(field, np.ndarray):
            field.reshape(-1).view(np.uint8)[:: mmap.PAGESIZE].max(initial=0)


def _leave_with_parent() -> None:
    """The parent writes nothing, so the read returns only once its end of the pipe is closed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    try:
        load(Store(sys.argv[1]), patches=False)
    except StoreError as error:
        os.write(sys.stdout.fileno(), str(error).encode(errors="replace"))
