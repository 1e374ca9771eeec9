"""Read the parts of a version from the store itself, and check that kernels may be given them.

The checks are imported as they are needed, since a warm start needs none.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from cflat.errors import StoreError
from cflat.graph.turn_graph import TurnGraph
from cflat.graph.water import Water
from cflat.oracle.summaries.layout import LAYOUT_FORMAT
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.jit import Array
from cflat.store.blobs import blob_name
from cflat.store.errors import DamagedError
from cflat.store.manifest import Blob, Manifest, NetworkInfo
from cflat.store.store import Store

# The arrays of each older layout
OLDER_HIERARCHIES = (
    {"hierarchy_at", "holds_s", "first", "arcs"},
    {"rank", "parent", "first", "head", "windows", "holds_s", "least", "snapshots", "snapshot_at"},
    {"rank", "parent", "first", "head", "least", "rises", "holds_s", "snapshot_at", "scale"},
)


def read_map(store: Store, info: NetworkInfo) -> bytes:
    """That of an older format comes with its metric."""
    from cflat.store.checks.network import check_map, check_network

    content = store.get(info.blob)
    with blaming(store, blob_name(info.blob.sha256)):
        if info.metric:
            check_map(arrays_in(content), info)
            return content
        from cflat.store.migrations.network import split

        check_network(arrays := split(arrays_in(content)), info)
    return pack_arrays(arrays)


def read_metric(store: Store, info: NetworkInfo, blob: Blob, on: Mapping[str, Array]) -> bytes:
    from cflat.store.checks.network import check_metric_on

    content = store.get(blob)
    with blaming(store, blob_name(blob.sha256)):
        check_metric_on(on, arrays_in(content), info)
    return content


def read_places(store: Store, blob: Blob, map_arcs: int) -> bytes:
    from cflat.store.checks.places import check_places

    content = store.get(blob)
    with blaming(store, blob_name(blob.sha256)):
        check_places(arrays_in(content), map_arcs)
    return content


def read_water(store: Store, blob: Blob) -> Water:
    from cflat.store.checks.water import check_water

    content = store.get(blob)
    with blaming(store, blob_name(blob.sha256)):
        check_water(arrays := arrays_in(content))
    return Water(**arrays)


def read_hierarchies(store: Store, blob: Blob, turns: TurnGraph) -> bytes | None:
    """Return None for those of an older layout, which must be made again."""
    from cflat.store.checks.hierarchies import check_hierarchies

    content = store.get(blob)
    with blaming(store, blob_name(blob.sha256)):
        if (arrays := arrays_in(content)).keys() in OLDER_HIERARCHIES:
            return None
        check_hierarchies(arrays, turns)
    return content


def read_shard(
    store: Store, manifest: Manifest, blob: Blob, turns: TurnGraph, roots: Iterator[int]
) -> list[bytes]:
    """Older summaries are converted here. They don't name their landmark, so `roots` does."""
    from cflat.store.checks.summaries import check_summaries

    parts = [store.get(blob)]
    with blaming(store, blob_name(blob.sha256)):
        if manifest.format < LAYOUT_FORMAT:
            from cflat.store.migrations.summaries import convert

            parts = list(convert(parts, roots, len(turns.first_out) - 1))
        for part in parts:
            check_summaries(np.frombuffer(part, np.uint8), turns)
    return parts


def read_patches(
    store: Store, blob: Blob, landmarks: Sequence[int], turns: TurnGraph
) -> dict[int, Array]:
    from cflat.store.checks.patches import checked_patch

    content = store.get(blob)
    with blaming(store, blob_name(blob.sha256)):
        arrays = arrays_in(content)
        return {landmark: checked_patch(arrays, landmark, turns) for landmark in landmarks}


def arrays_in(content: bytes) -> dict[str, Array]:
    return view_arrays(np.frombuffer(content, np.uint8))


@contextmanager
def blaming(store: Store, name: str) -> Iterator[None]:
    """Name the file in a check's complaint."""
    try:
        yield
    except StoreError as error:
        fault = str(error).rpartition("; ")[0] or error  # without the check's own remedy
        raise DamagedError(f"{store.location}/{name}", f"is damaged ({fault})") from None
