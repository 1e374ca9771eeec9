"""A map's ways and tagged nodes in columns, since a country has millions of them.

Names apart, most ways are alike. So each distinct set of tags is held once, and judged once.
"""

from array import array
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from cflat.graph.adjacency import ranges
from cflat.importers.osm.elements import Element, node_ids_of, positions_in
from cflat.importers.osm.values import Tags
from cflat.runtime.columns import Interned, Interner
from cflat.runtime.jit import Array

BATCH = 2**13  # of elements, which are Python objects until they are in the columns

Pairs = tuple[tuple[str, str], ...]  # tags that can be hashed
Value = TypeVar("Value")
Meaning = TypeVar("Meaning")


class Way(NamedTuple):
    id: int
    tags: Tags
    node_ids: list[int]


@dataclass(frozen=True)
class WayTable:
    """In order of their ids."""

    id: Array
    keys: Collection[str]  # of the tags that are kept
    tags: Interned[Tags]
    name: Interned[str]
    ref: Interned[str]
    # A way's nodes are those of `node_ids` from its start up to its end.
    start: Array
    end: Array
    node_ids: Array

    @classmethod
    def of(cls, ways: Iterable[Element], keys: Collection[str]) -> "WayTable":
        """Of a way that comes twice, the last counts."""
        ids, counts, node_ids = array("q"), array("q"), array("q")
        tags, names, refs = (
            Interner[Pairs](),
            Interner[str](),
            Interner[str](),
        )
        for batch in in_batches(ways):
            ids.extend(way.id for way in batch)
            tags.extend(_only(keys, way.tags) for way in batch)
            names.extend(way.tags.get("name", "") for way in batch)
            refs.extend(way.tags.get("ref", "") for way in batch)
            listed, owner = node_ids_of(batch)
            node_ids.frombytes(listed.tobytes())
            counts.frombytes(np.bincount(owner, minlength=len(batch)).tobytes())
        id_, end = np.array(ids), np.cumsum(counts)
        columns = tags.column().map(_as_tags), names.column(), refs.column()
        table = cls(id_, keys, *columns, end - counts, end, np.frombuffer(node_ids, np.int64))
        return table.take(last_of_each(id_))

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, row: int) -> Way:
        node_ids = self.node_ids[self.start[row] : self.end[row]].tolist()
        return Way(self.id.item(row), self.tags[row], node_ids)

    def find(self, ids: list[int]) -> dict[int, Way]:
        """Return those that are in the table, by id."""
        rows = positions_in(self.id, ids).tolist()
        return {id_: self[row] for id_, row in zip(ids, rows, strict=True) if row >= 0}

    def take(self, rows: Array) -> "WayTable":
        columns = self.tags.take(rows), self.name.take(rows), self.ref.take(rows)
        return WayTable(
            self.id[rows], self.keys, *columns, self.start[rows], self.end[rows], self.node_ids
        )

    def read(self, keys: Collection[str], read: Callable[[Tags], Meaning]) -> Interned[Meaning]:
        """Read some keys of every way, and each combination of their values once."""
        assert all(key in self.keys for key in keys), "the table was made without some of them"
        read_once = cache(lambda tags: read(dict(tags)))
        return self.tags.map(lambda tags: read_once(_only(keys, tags)))

    def all_nodes(self) -> tuple[Array, Array]:
        """Return the node ids of all ways in a row, and for each the row of its way."""
        rows = np.arange(len(self), dtype=np.int32)
        return self.node_ids[ranges(self.start, self.end)], rows.repeat(self.end - self.start)


class Marks(NamedTuple):
    """The roads' nodes whose tags bear on driving, like signals and barriers."""

    node: Array  # positions among the roads' nodes, in rising order
    tags: Interned[Tags]

    @classmethod
    def of(cls, nodes: Iterable[Element], node_id: Array) -> "Marks":
        """Keep those that are among the sorted `node_id`."""
        found, tags = [np.empty(0, np.int64)], Interner[Pairs]()
        for batch in in_batches(nodes):
            node = positions_in(node_id, [each.id for each in batch])
            found.append(node[node >= 0])
            tags.extend(tuple(batch[at].tags.items()) for at in np.flatnonzero(node >= 0).tolist())
        node = np.concatenate(found)
        return cls(node, tags.column().map(_as_tags)).take(last_of_each(node))

    def take(self, rows: Array) -> "Marks":
        return Marks(self.node[rows], self.tags.take(rows))

    def where(self, test: Callable[[Tags], object]) -> "Marks":
        return self.take(self.tags.map(test).nonzero())

    def of_highway(self, *kinds: str) -> "Marks":
        return self.where(lambda tags: tags.get("highway") in kinds)


def in_batches(values: Iterable[Value]) -> Iterator[list[Value]]:
    remaining = iter(values)
    while batch := list(islice(remaining, BATCH)):
        yield batch


def last_of_each(ids: Array) -> Array:
    """Return where each id comes last, in order of the ids."""
    return len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1]


def _as_tags(pairs: Pairs) -> Tags:
    return dict(pairs)


def _only(keys: Collection[str], tags: Tags) -> Pairs:
    return tuple([tag for tag in tags.items() if tag[0] in keys])
