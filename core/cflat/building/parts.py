"""Make a build's parts. Threads here and builders elsewhere do it alike, to the byte."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from cflat.building.costs import require_memory
from cflat.building.progress import Recipe
from cflat.errors import InputError, StoreError
from cflat.graph.turn_graph import TurnGraph
from cflat.metric.network import Network
from cflat.oracle.summaries.ctrap import Ctrap
from cflat.runtime.arrays import pack_arrays
from cflat.runtime.jit import Array
from cflat.search.hierarchy.typical import build_hierarchies
from cflat.store.blobs import SHARD_ZSTD_LEVEL
from cflat.store.checks.manifest import check_manifest
from cflat.store.manifest import Blob, Manifest, NetworkInfo
from cflat.store.parts import arrays_in, read_hierarchies
from cflat.store.snapshot import load_network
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
            info, network = self.recipe.networks[vehicle], self._networks[vehicle]
            return make_hierarchies(self._store, info, network, between_steps)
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


def make_hierarchies(
    store: Store, info: NetworkInfo, network: Network, between_steps: Callable[[], object]
) -> Blob | None:
    """Take from the current version whatever still holds: all of them, or else their order."""
    if known := _known_hierarchies(store, info, network.turns):
        return known
    require_memory([info])  # a builder may have less than the machine that planned the build
    return put_hierarchies(store, network, between_steps, _known_rank(store, network.turns))


def put_hierarchies(
    store: Store,
    network: Network,
    between_steps: Callable[[], object] = lambda: None,
    rank: Array | None = None,
) -> Blob | None:
    """A network that is unlike roads has none."""
    hierarchies = build_hierarchies(network.metric, between_steps, rank)
    return hierarchies and store.put(pack_arrays(hierarchies._asdict()))


def _known_hierarchies(store: Store, info: NetworkInfo, turns: TurnGraph) -> Blob | None:
    """Return the current version's of the same network. Landmarks have no part in them."""
    with suppress(StoreError):  # a build must be able to replace what is damaged
        current = store.current()
        for vehicle in current.vehicles:
            is_same = current.network_of(vehicle).is_same(info)
            if is_same and (blob := vehicle.hierarchies) and read_hierarchies(store, blob, turns):
                return blob
    return None


def _known_rank(store: Store, turns: TurnGraph) -> Array | None:
    """Return the current version's order of the same turn graph. Speeds have no part in it."""
    with suppress(StoreError):
        current = store.current()
        for vehicle in current.vehicles:
            if vehicle.hierarchies and vehicle.edges == len(turns.edge_head):
                theirs = load_network(store, current.network_of(vehicle)).turns
                is_same = np.array_equal(theirs.first_out, turns.first_out)
                is_same &= np.array_equal(theirs.edge_head, turns.edge_head)
                if is_same and (content := read_hierarchies(store, vehicle.hierarchies, turns)):
                    return arrays_in(content)["rank"].copy()
    return None
