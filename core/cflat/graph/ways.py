"""What OpenStreetMap says of each way, kept in arrays so that it can be mapped like the rest."""

from collections.abc import Callable, Sequence
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array

NO_ID = 0  # of a generated way. OpenStreetMap has no such id.


class Trait(IntFlag):
    """Part of the store format."""

    BRIDGE = 1
    TUNNEL = 2
    ROUNDABOUT = 4
    TOLL = 8
    FERRY = 16
    LEFT_HAND_TRAFFIC = 32
    MOTORROAD = 64


class Ways(NamedTuple):
    id: Array  # int64
    layer: Array  # int8
    traits: Array  # uint8
    # Numbers of texts, as int32. What a way lacks is the empty text.
    road_class: Array  # like `primary` or `ferry`
    name: Array
    ref: Array
    # The distinct texts
    first_byte: Array  # per text and one more
    utf_8: Array
    # Rows of int32 for the few ways that have any, in rising order of the first column. That is
    # twice the way's position, plus 1 against the order of its nodes. Then come three texts'
    # numbers: destinations, exits and lanes.
    signs: Array = np.empty((0, 4), np.int32)

    @property
    def is_openstreetmap(self) -> bool:
        return bool(self.id[0] != NO_ID)

    def text(self, number: int) -> str:
        return self.utf_8[self.first_byte[number] : self.first_byte[number + 1]].tobytes().decode()

    def are_of_class(self, is_wanted: Callable[[str], bool]) -> Array:
        """Mark the ways whose class passes a test."""
        classes = [each for each in np.unique(self.road_class) if is_wanted(self.text(each))]
        return np.isin(self.road_class, classes)


class ArcWays(NamedTuple):
    way: Array  # per arc, a position in Ways
    is_forward: Array  # it runs in the order of its way's nodes


def pack_texts(texts: Sequence[str]) -> tuple[Array, Array]:
    """Return `first_byte` and `utf_8`."""
    encoded = [text.encode(errors="replace") for text in texts]
    return np.cumsum([0, *map(len, encoded)]), np.frombuffer(b"".join(encoded), np.uint8)
