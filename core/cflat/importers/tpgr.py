"""KaTCH's .tpgr: `nodes arcs points period`, then `tail head k x1 y1 ... xk yk` per arc.

As in KaTCH's own reader, line breaks mean nothing. They serve only to say where a file goes wrong.
Arrays are sized by the words that are there, so no header can ask for much memory.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.graph.period import DAY_S
from cflat.graph.roads import Roads
from cflat.importers.census import Census, faults_ignored
from cflat.importers.nodes import Nodes
from cflat.importers.profiles import checked
from cflat.importers.text import OPENING_BYTES, malformed, quoted
from cflat.importers.words import Words
from cflat.runtime.jit import Array, kernel

HEADER_WORDS = 4
ARC_WORDS = 3  # before its points
MAX_SPARE_NODES = 10**6  # beyond two for each arc


class Header(NamedTuple):
    nodes: int
    arcs: int
    points: int
    period: int


def parse_tpgr(path: Path, text: str, nodes: Nodes | None) -> Roads:
    """Return the arcs in the file's order, with their times in seconds."""
    file = _File(path, Words(text))
    header = file.header()
    starts = file.arc_starts(header)
    tail, head = file.ends(starts, header.nodes)
    first_point = np.append(0, np.cumsum((np.diff(starts) - ARC_WORDS) // 2))
    point_s, travel_s = file.points_s(starts, header)
    lat = lon = None
    if nodes:
        nodes.check_ids_below(header.nodes)
        lat, lon = nodes.coordinates(range(header.nodes))
    roads = Roads(np.arange(header.nodes), tail, head, first_point, point_s, travel_s, lat, lon)
    return checked(roads, path, lambda arc: file.words.line(starts[arc]))


def count_tpgr(path: Path, text: str) -> Census:
    """Believe the header, unless the text is too short for it."""
    with faults_ignored():
        header = _File(path, Words(text[:OPENING_BYTES])).header()
        if 2 * (ARC_WORDS * header.arcs + 2 * header.points) <= len(text):
            return Census(characters=len(text), arcs=header.arcs, points=header.points)
    return Census(characters=len(text))


class _File:
    """Each method reads one part of the file and refuses it if it is malformed."""

    def __init__(self, path: Path, words: Words) -> None:
        self.path = path
        self.words = words
        self.values = words.values

    def header(self) -> Header:
        counts = self.values[:HEADER_WORDS]
        short = self.words.count_on_line(self.words.line(0)) == HEADER_WORDS - 1
        if (
            short
            or len(counts) < HEADER_WORDS
            or not all(n >= 0 and n.is_integer() for n in counts)
        ):
            raise self._error(
                0, "expected a header of four whole numbers: nodes arcs points period"
            )
        header = Header(*map(int, counts))
        if header.period == 0:
            raise self._error(0, "the period is 0; give the units in a day, such as 864000")
        if len(self.values) == HEADER_WORDS:
            raise self._error(0, "no arcs follow the header; is the file cut off?")
        return header

    def arc_starts(self, header: Header) -> Array:
        """Return each arc's first word, and then the number of words."""
        starts = np.empty(len(self.values) // ARC_WORDS + 1, dtype=np.int64)
        arcs = _find_arcs(self.values, starts)
        starts = starts[: arcs + 1]
        if starts[-1] < len(self.values):
            raise self._slipped_arc(starts) or self._broken_arc(starts[-1])
        points = (len(self.values) - HEADER_WORDS - ARC_WORDS * arcs) // 2
        if (arcs, points) != (header.arcs, header.points):
            raise self._slipped_arc(starts) or self._error(
                0,
                f"the header says {header.arcs} arcs and {header.points} points, but the file ends "
                f"on line {self.words.line(starts[-1] - 1)} with {arcs} and {points}; "
                "correct the header, unless the file is cut off",
            )
        if header.nodes > 2 * arcs + MAX_SPARE_NODES:
            raise self._error(
                0,
                f"the header says {header.nodes} nodes, but the limit for {arcs} arcs is "
                f"{2 * arcs + MAX_SPARE_NODES}; number the nodes from 0 without gaps",
            )
        return starts

    def ends(self, starts: Array, node_count: int) -> tuple[Array, Array]:
        """Return tails and heads. Every id in range is small enough for a float to be exact."""
        words = np.add.outer(starts[:-1], [0, 1])
        ids = self.values[words]
        valid = (ids >= 0) & (ids < node_count) & (ids == np.floor(ids))
        if not valid.all():
            word = words[~valid][0]
            raise self._error(
                word,
                f"{self._quote(word)} is not a node; the header says {node_count} nodes, "
                f"so ids run from 0 to {node_count - 1}",
            )
        return ids[:, 0].astype(np.int64), ids[:, 1].astype(np.int64)

    def points_s(self, starts: Array, header: Header) -> tuple[Array, Array]:
        """Return every x and every y, in seconds."""
        if np.isnan(self.values).any():
            word = int(np.isnan(self.values).argmax())
            start = starts[starts <= word][-1]
            raise self._error(
                word, f"{self._arc(start)} has {self._quote(word)} where a finite number must be"
            )
        point_s, travel_s = np.empty((2, header.points))
        _copy_points(self.values, starts, float(header.period), point_s, travel_s)
        return point_s, travel_s

    def _slipped_arc(self, starts: Array) -> InputError | None:
        """A word too many or too few derails all that follows, so blame where that began."""
        on_new_line = self.words.start_lines(starts)
        slipped = on_new_line[:-1] & ~on_new_line[1:]
        if not slipped.any():
            return None
        return self._broken_arc(starts[slipped.argmax()])

    def _broken_arc(self, start: int) -> InputError:
        if start + ARC_WORDS > len(self.values):
            return self._error(
                start, f"{self._quote(start)} starts no whole arc; is the file cut off?"
            )
        k = self.values.item(start + 2)
        if not (k >= 1 and k.is_integer()):
            return self._error(
                start,
                f"expected `tail head k` with k of 1 or more, but k is {self._quote(start + 2)}",
            )
        found = self.words.count_on_line(self.words.line(start))
        return self._error(
            start,
            f"{self._arc(start)} has k = {k:.15g} and so needs {ARC_WORDS + 2 * k:.15g} numbers, "
            f"but its line has {found}; correct the line, unless the file is cut off",
        )

    def _arc(self, start: int) -> str:
        return f"arc {self.values[start]:.15g} -> {self.values[start + 1]:.15g}"

    def _quote(self, word: int) -> str:
        return quoted(self.words.text(word))

    def _error(self, word: int, problem: str) -> InputError:
        return malformed(self.path, self.words.line(word), problem)


@kernel()
def _find_arcs(values: Array, starts: Array) -> int:
    """Step from arc to arc while they are whole, and return how many there were."""
    arcs = 0
    starts[0] = start = HEADER_WORDS
    while start + ARC_WORDS <= len(values):
        k = values[start + 2]
        if k < 1 or k != np.floor(k) or start + ARC_WORDS + 2 * k > len(values):
            break
        start += ARC_WORDS + 2 * int(k)
        arcs += 1
        starts[arcs] = start
    return arcs


@kernel()
def _copy_points(
    values: Array, starts: Array, period: float, point_s: Array, travel_s: Array
) -> None:
    point = 0
    for arc in range(len(starts) - 1):
        for word in range(starts[arc] + ARC_WORDS, starts[arc + 1], 2):
            # Dividing last rounds once, so that 96 tenths are the float 9.6.
            point_s[point] = values[word] * DAY_S / period
            travel_s[point] = values[word + 1] * DAY_S / period
            point += 1
