"""Live speeds in bulk, which stay arrays from the message to the layer that searches read."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary, ref

import numpy as np

from cflat.graph.arcs import arcs_between
from cflat.metric.network import Network
from cflat.metric.segments import nodes_of_segments
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.jit import Array


@dataclass(frozen=True, eq=False)
class SpeedBatch:
    """One message's speeds. The batches of one source and id form a *series*.

    On an arc, only the series' newest counts, even once that has ended.
    """

    source: str
    id: str
    serial: int  # settles which is newer, of those that start together
    starts_s: float
    fades_s: float
    ends_s: float
    # Per segment. No two are the same.
    tails: Array  # node ids
    heads: Array
    speeds_kmh: Array  # 0 closes

    @property
    def series(self) -> tuple[str, str]:
        return self.source, self.id

    @property
    def age_order(self) -> tuple[float, int]:
        return self.starts_s, self.serial

    @property
    def digest(self) -> str:
        """Equal for the batches that one message makes, however often it comes."""
        return hashlib.sha256(replace(self, serial=0).to_bytes()).hexdigest()[:32]

    def with_only(self, rows: Array) -> Self:
        tails, heads, speeds_kmh = self.tails[rows], self.heads[rows], self.speeds_kmh[rows]
        return replace(self, tails=tails, heads=heads, speeds_kmh=speeds_kmh)

    def arcs_on(self, network: Network) -> Array:
        """Return two rows: the positions of the speeds that are on roads, and their arcs."""
        known = _found.get(self)
        if known is None or known[0]() is not network.graph.arc_tail:
            ends = nodes_of_segments(network, self.tails, self.heads)
            found = arcs_between(network.graph, *ends).astype(np.int32, order="C")
            known = _found[self] = ref(network.graph.arc_tail), found
        return known[1]

    def to_bytes(self) -> bytes:
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        rest = json.dumps({name: each for name, each in vars(self).items() if name not in arrays})
        return pack_arrays(arrays | {"rest": np.frombuffer(rest.encode(), np.uint8)})

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        arrays = view_arrays(np.frombuffer(content, np.uint8))
        rest = json.loads(arrays.pop("rest").tobytes())
        return cls(**rest, **arrays)  # type: ignore[arg-type]


# Each batch's arcs, with an array by which to know their map
_found = WeakKeyDictionary[SpeedBatch, tuple[ref[Array], Array]]()
