"""Make a build's parts. Threads here and builders elsewhere do it alike, to the byte."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from cflat.building.progress import Recipe
from cflat.errors import InputError
from cflat.metric.network import Network
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.runtime.arrays import pack_arrays
from cflat.search.hierarchy.typical import build_hierarchies
from cflat.store.blobs import SHARD_ZSTD_LEVEL
from cflat.store.checks.manifest import check_manifest
from cflat.store.manifest import Blob, Manifest
from cflat.store.store import Store


class Maker:
    """Any number of threads may use it. Each takes over the memory of one that is done."""

    def __init__(self, store: Store, recipe: Recipe, networks: Sequence[Network]) -> None:
        check_manifest(Manifest.of(recipe.networks).with_vehicles(summaries=recipe.summaries))
        self.recipe, self._store, self._networks = recipe, store, networks
        self._lock = threading.Lock()
        # The latest vehicle, the first of its builders, and those of them that are idle
        self._pool: tuple[int, Ctrap, list[Ctrap]] | None = None

    def make(
        self,
        part: int,
        between_steps: Callable[[], object],
        on_landmark: Callable[[], None] = lambda: None,
    ) -> Blob | None:
        """Write a part to the store. `between_steps` may hold the work up, or end it by raising."""
        if part not in self.recipe.parts:
            raise InputError(f"build {self.recipe.name} has no part {part}")
        between_steps()
        vehicle, landmarks = self.recipe.parts[part]
        if not landmarks:
            return put_hierarchies(self._store, self._networks[vehicle], between_steps)
        settings, summaries = self.recipe.summaries[vehicle], []
        with self._borrowed(vehicle) as ctrap:
            for landmark in landmarks:
                between_steps()
                summaries.append(ctrap.summarize(landmark, settings.epsilon, settings.slope))
                on_landmark()
        return self._store.put(b"".join(summaries), SHARD_ZSTD_LEVEL)

    @contextmanager
    def _borrowed(self, vehicle: int) -> Iterator[Ctrap]:
        with self._lock:
            if self._pool is None or self._pool[0] != vehicle:
                first = Ctrap(self._networks[vehicle])
                self._pool = vehicle, first, [first]
            _, first, idle = self._pool
            ctrap = idle.pop() if idle else first.twin()
        yield ctrap
        idle.append(ctrap)


def put_hierarchies(
    store: Store, network: Network, between_steps: Callable[[], object] = lambda: None
) -> Blob | None:
    """A network that is unlike roads has none."""
    hierarchies = build_hierarchies(network.metric, between_steps)
    return hierarchies and store.put(pack_arrays(hierarchies._asdict()))
