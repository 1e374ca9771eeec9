"""Live speeds in bulk, which stay arrays from the message to the layer that searches read."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np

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

    def duplicates(self, other: "SpeedBatch") -> bool:
        theirs = vars(other) | {"serial": self.serial}
        return all(np.array_equal(each, theirs[name]) for name, each in vars(self).items())

    def to_bytes(self) -> bytes:
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        rest = json.dumps({name: each for name, each in vars(self).items() if name not in arrays})
        return pack_arrays(arrays | {"rest": np.frombuffer(rest.encode(), np.uint8)})

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        arrays = view_arrays(np.frombuffer(content, np.uint8))
        rest = json.loads(arrays.pop("rest").tobytes())
        return cls(**rest, **arrays)  # type: ignore[arg-type]
