"""One version of a store, ready to be searched.

The network and the summaries are unpacked once per host and mapped, so all its processes share
them. Patches are small and short-lived, and each process holds its own.
"""

import hashlib
import logging
import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cflat.cache import cache_folder, drop_unused, mark_used
from cflat.hierarchy.bounds import Hierarchies, no_hierarchies
from cflat.jit import Array
from cflat.network.clock import zone_named
from cflat.network.network import Network
from cflat.network.roads import DAY_S
from cflat.network.roadway import LAYOUT, Roadway, lay_out
from cflat.pages import ask_for_large_pages
from cflat.store.arrays import pack_arrays, view_arrays
from cflat.store.files import locked, write_atomically
from cflat.store.manifest import Blob, Manifest, NetworkInfo, Pointer
from cflat.store.store import Store
from cflat.summaries.layout import LAYOUT_FORMAT, Summaries, view_summaries
from cflat.summaries.patches import Patches, join_patches, patch_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    pointer: Pointer
    manifest: Manifest
    network: Network
    roadway: Roadway
    summaries: Summaries
    hierarchies: Hierarchies
    patches: Patches
    patch_files: Mapping[int, Blob] = field(default_factory=dict)  # by landmark, of those loaded


def load(store: Store, earlier: Snapshot | None = None, *, patches: bool = True) -> Snapshot:
    """Open the current version, reusing whatever an earlier one has in common with it."""
    pointer = store.pointer()
    if earlier and earlier.pointer == pointer:
        return earlier
    manifest = store.manifest(pointer)
    if earlier and earlier.manifest.network.is_same(manifest.network):
        network, roadway = earlier.network, earlier.roadway
    else:
        network = load_network(store, manifest.network)
        roadway = _load_roadway(manifest.network, network)
    if earlier and earlier.manifest.base == manifest.base:
        summaries, hierarchies = earlier.summaries, earlier.hierarchies
    else:
        buffer = _summary_buffer(store, manifest)
        shared = manifest.summaries and manifest.summaries.day_like
        day_like = shared or range(manifest.network.period_s // DAY_S)
        summaries = view_summaries(buffer, manifest.landmarks, network.junction_count, day_like)
        blob = manifest.summaries and manifest.summaries.hierarchies
        hierarchies = (
            Hierarchies(**view_arrays(_mapped(store, [blob]))) if blob else no_hierarchies()
        )
    landmarks = len(manifest.landmarks)
    base = pointer, manifest, network, roadway, summaries, hierarchies
    if not patches:
        return Snapshot(*base, join_patches({}, landmarks))
    files = {
        landmark: file.blob for file in manifest.temporal.patches for landmark in file.signatures
    }
    joined = _load_patches(store, files, landmarks, earlier)
    return Snapshot(*base, joined, files)


def load_network(store: Store, info: NetworkInfo) -> Network:
    arrays = view_arrays(_mapped(store, [info.blob]))
    return Network.from_arrays(arrays, info.period_s, zone_named(info.timezone))


def summary_bytes(store: Store, manifest: Manifest) -> int:
    """Return what a worker maps. For an older format, that is known only once it is unpacked."""
    is_known = manifest.format >= LAYOUT_FORMAT
    return manifest.mapped_bytes if is_known else len(_summary_buffer(store, manifest))


def _load_roadway(info: NetworkInfo, network: Network) -> Roadway:
    def packed() -> Iterator[bytes]:
        yield pack_arrays(lay_out(network.graph)._asdict())

    key = f"{info.blob.sha256} over {info.period_s} s as roadway {LAYOUT}"
    return Roadway(**view_arrays(_cached(key, packed)))


def _load_patches(
    store: Store, files: Mapping[int, Blob], landmarks: int, earlier: Snapshot | None
) -> Patches:
    """Read only the files with patches that the earlier version doesn't hold."""
    if earlier and earlier.patch_files == files and len(earlier.manifest.landmarks) == landmarks:
        return earlier.patches
    patches: dict[int, Array] = {}
    opened: dict[Blob, dict[str, Array]] = {}
    for landmark, blob in files.items():
        if earlier and earlier.patch_files.get(landmark) == blob:
            patches[landmark] = patch_of(earlier.patches, landmark)
            continue
        if blob not in opened:
            opened[blob] = view_arrays(np.frombuffer(store.get(blob), np.uint8))
        patches[landmark] = opened[blob][str(landmark)]
    return join_patches(patches, landmarks)


def _summary_buffer(store: Store, manifest: Manifest) -> Array:
    """Kernels know one layout, so older summaries take it on as they are unpacked."""
    if manifest.format >= LAYOUT_FORMAT or not manifest.shards:
        return _mapped(store, manifest.shards)
    from cflat.summaries.older import convert

    def converted() -> Iterator[bytes]:
        shards = map(store.get, manifest.shards)
        return convert(shards, manifest.landmarks, manifest.network.junctions)

    return _cached(f"{manifest.base} as format {LAYOUT_FORMAT}", converted)


def _mapped(store: Store, blobs: Sequence[Blob]) -> Array:
    """Return the blobs unpacked and joined."""
    if not any(blob.unpacked_bytes for blob in blobs):
        return np.frombuffer(b"", np.uint8)
    return _cached("".join(blob.sha256 for blob in blobs), lambda: map(store.get, blobs))


def _cached(key: str, make_parts: Callable[[], Iterator[bytes]]) -> Array:
    """Return the parts joined: mapped from the host's cache, or else in private memory."""
    if folder := cache_folder("stores"):
        path = folder / hashlib.sha256(key.encode()).hexdigest()
        receipt = path.with_suffix(".size")  # tells a whole file from one that was cut off
        try:
            with locked(path.with_suffix(".lock")):
                if not (path.exists() and receipt.exists() and receipt.read_bytes() == _size(path)):
                    drop_unused(folder)
                    write_atomically(path, make_parts())
                    write_atomically(receipt, [_size(path)])
                mark_used(path)
                mark_used(receipt)
                with path.open("rb") as file:
                    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            ask_for_large_pages(mapping)
            return np.frombuffer(mapping, np.uint8)
        except OSError as error:
            log.warning("cannot unpack into %s (%s); using private memory", folder, error.strerror)
    return np.frombuffer(b"".join(make_parts()), np.uint8)


def _size(path: Path) -> bytes:
    return str(path.stat().st_size).encode()
