"""The gazetteer's arrays, which are stored and mapped as they are.

A *place* is a town, a district, a street or a point of interest. Places are numbered by kind in
that order, and within a kind the most prominent first. A *spelling* is one of their names, folded.
A *term* is what a spelling is found by: each of its words, what those are short for, and all of
them run together.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cflat.graph import adjacency
from cflat.runtime.jit import Array

NO_PLACE = -1
# The columns of `within`. Where the map has no boundaries, a place may well be in the next town.
ON_STREET, IN_DISTRICT, IN_TOWN, BY_TOWN = range(4)
PER_DEGREE = 1e7  # of a house's position
RUN_TOGETHER = " "  # begins such a term, which keeps it from passing for a word


class Texts(NamedTuple):
    first_byte: Array  # int64, per text and one more
    utf_8: Array

    @property
    def size(self) -> int:
        return len(self.first_byte) - 1

    def at(self, number: int) -> str:
        first, end = self.first_byte.item(number), self.first_byte.item(number + 1)
        return str(self.utf_8.data[first:end], "utf-8")


class Places(NamedTuple):
    kind: Array  # uint8
    name: Array  # int32, the number of a text, like the category
    category: Array
    lat: Array
    lon: Array
    prominence: Array  # float32 from 0 to 1
    radius_m: Array  # float32; all of a street lies within it, and roughly all of a town
    within: Array  # int32 rows of other places
    is_addressed: Array  # its street is that of its address, and not just the nearest
    first_arc: Array  # int64, per place and one more
    arcs: Array  # int32, of both directions
    first_house: Array  # int64, likewise
    # Per house, and along a street by rising value
    house_number: Array  # int32, the number of a text like `12a`
    house_value: Array  # int32, like 12
    house_position: Array  # int32 rows of lat and lon
    regions: Array  # int32: folded texts, in order


class Index(NamedTuple):
    """All are int32, and the `first_` ones have one more than their owners."""

    # Per spelling. Those of the most prominent places come first.
    first_place: Array
    places: Array
    is_other_name: Array  # bool beside `places`: it is not that place's usual name
    first_term: Array
    terms: Array  # first the one that is run together
    # Per term, in the order of their texts
    first_spelling: Array
    spellings: Array  # rising
    omission_cost: Array  # float32, to leave it out
    # In order of the keys: each term's own, and a word's without any one of its letters
    key: Array  # uint32
    key_term: Array


class Tables(NamedTuple):
    places: Places
    texts: Texts
    index: Index  # type: ignore[assignment]
    spellings: Texts  # with spaces between the words
    terms: Texts

    def arrays(self) -> dict[str, Array]:
        return {
            f"{table}.{name}": array
            for table, fields in self._asdict().items()
            for name, array in fields._asdict().items()
        }

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> "Tables":
        return cls(
            *(
                kind(*(arrays[f"{table}.{name}"] for name in kind._fields))
                for table, kind in cls.__annotations__.items()
            )
        )


def key_of(term: str) -> int:
    return zlib.crc32(term.encode())


def with_deletions(word: str) -> Iterator[str]:
    """Two words that are one slip apart have one of these in common."""
    yield word
    if 3 <= len(word) <= 40 and not word.isdigit():
        yield from (word[:at] + word[at + 1 :] for at in range(len(word)))


def ranges(first: Array, owners: Array, most: Array | int | None = None) -> tuple[Array, Array]:
    """Return the positions of some owners' items in a row, and how many each owner has."""
    starts = first[owners]
    counts = first[owners + 1] - starts
    if most is not None:
        counts = np.minimum(counts, most)
    return adjacency.ranges(starts, starts + counts), counts
