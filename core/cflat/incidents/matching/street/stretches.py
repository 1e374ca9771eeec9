"""What a street has between two crossings, and which way that runs.

A stretch's *spine* is the shortest path between its crossings, whichever way its roads are driven.
The street's other carriageways and side lanes are found beside that.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cflat.graph.ways import Trait
from cflat.incidents.matching.nearby import as_pairs
from cflat.incidents.matching.street.layout import Layout
from cflat.runtime.jit import Array

BESIDE_M = 60.0  # the most from the spine to another carriageway that is taken for its nearness
OVERHANG_M, END_M = 150.0, 30.0  # the spine is extended so far, in the direction of its last metres
CLIP_M = 15.0  # a road that reaches no further into the stretch is outside it
DETOUR = 1.5  # another way between the crossings may be meant up to so many times as long
COMPASS = {"north": 1j, "east": 1 + 0j, "south": -1j, "west": -1 + 0j}
# Cosines of the angle to a point of the compass, which is only nominal
PLAINLY, ROUGHLY = math.cos(math.radians(50)), math.cos(math.radians(70))


class Stretch(NamedTuple):
    street: Layout
    start: Array  # the nodes of one crossing
    end: Array
    spine: Array

    @property
    def length_m(self) -> float:
        return float(self.street.along_m(self.spine)[-1])

    @property
    def middle(self) -> complex:
        along_m = self.street.along_m(self.spine)
        return complex(np.interp(along_m[-1] / 2, along_m, self.street.place[self.spine]))

    @property
    def heading(self) -> complex:
        first, last = self.street.place[self.spine[[0, -1]]]
        return cmath.rect(1, cmath.phase(last - first))

    def passes(self, crossing: Array) -> bool:
        points = shapely.points(as_pairs(self.street.place[crossing]))
        at_m = self.positions_m(crossing)
        is_near = shapely.dwithin(self.street.line(self.spine), points, END_M)
        return bool((is_near & (at_m > 1) & (at_m < self.length_m - 1)).any())

    def sense(self, direction: str) -> int:
        """Return 1 if it runs that way from its start, -1 from its end, and 0 if that is unclear.

        A northbound street may run east for a while. Then its whole course decides.
        """
        here = (self.heading / COMPASS[direction]).real
        if abs(here) >= PLAINLY:
            return int(np.sign(here))
        whole = whole_street(self.street, self.spine[0])
        first_m, last_m = whole.positions_m(self.spine[[0, -1]])
        overall = (whole.heading / COMPASS[direction]).real * np.sign(last_m - first_m)
        if abs(overall) >= PLAINLY:
            return 0 if abs(here) >= ROUGHLY and here * overall < 0 else int(np.sign(overall))
        return int(np.sign(here)) if abs(here) >= ROUGHLY else 0

    def positions_m(self, nodes: Array) -> Array:
        """Return how far along the spine some nodes are abreast of it."""
        along_m, places = self.street.along_m(self.spine), self.street.place[self.spine]
        inner = np.interp([END_M, along_m[-1] - END_M], along_m, places)
        before, after = places[[0, -1]] + OVERHANG_M * np.exp(
            1j * np.angle(places[[0, -1]] - inner)
        )
        line = shapely.linestrings(as_pairs(np.array([before, *places, after])))
        points = shapely.points(as_pairs(self.street.place[nodes]))
        return shapely.line_locate_point(line, points) - OVERHANG_M

    def directions(self) -> tuple[Array, Array]:
        """Mark the arcs that lead from the start to the end, and those that lead back."""
        street, spine = self.street, self.spine
        shapely.prepare(line := street.line(spine))
        is_near = shapely.dwithin(line, street.segments, BESIDE_M)
        far = [self._carriageway(*ends) & ~is_near for ends in (self[1:3], self[2:0:-1])]
        is_wanted = is_near | far[0] | far[1]
        nodes = np.union1d(street.tail[is_wanted], street.head[is_wanted])
        at_m = np.full(len(street.nodes), np.nan)
        at_m[nodes] = self.positions_m(nodes)
        at_m[spine] = street.along_m(spine)

        ends_m = np.stack([at_m[street.tail], at_m[street.head]])
        first_m, last_m = np.nanmin(at_m[self.start]), np.nanmax(at_m[self.end])
        inside_m = np.minimum(ends_m.max(axis=0), last_m) - np.maximum(ends_m.min(axis=0), first_m)
        progress_m = ends_m[1] - ends_m[0]
        onward, back = street.arcs_along(spine), street.arcs_along(spine[::-1])
        is_beside = is_near & ~onward & ~back & (inside_m > 0)
        is_beside &= abs(progress_m) >= np.minimum(street.length_m, OVERHANG_M) / 2
        is_beside &= street.is_one_way | self._is_on_the_way()
        is_beside &= ~self._is_beyond(is_beside, at_m)
        is_beside &= ~self._is_spur(is_beside)
        is_beside &= ~_is_clipped(street, np.where(is_beside, inside_m, 0))
        onward |= (is_beside & (progress_m > 0)) | (far[0] & (inside_m > 0))
        back |= (is_beside & (progress_m < 0)) | (far[1] & (inside_m > 0))
        is_taken = without_roundabouts(street, onward | back)
        return onward & is_taken, back & is_taken

    def _carriageway(self, start: Array, end: Array) -> Array:
        """Mark the way that is driven, which on a motorway may lie far from the other."""
        street = self.street
        path = street.path(start, end, street.graph(), directed=True)
        return street.arcs_along(path) & (street.along_m(path)[-1] <= DETOUR * self.length_m)

    def _is_on_the_way(self) -> Array:
        """Beyond a hairpin bend, the street is beside the spine but not between its ends."""
        street = self.street
        away_m = np.stack([street.distances_m(self.start), street.distances_m(self.end)])
        nearer_end_m = np.minimum(away_m[:, street.tail], away_m[:, street.head])
        return nearer_end_m.max(axis=0) < away_m[0, self.end].min() - 0.01

    def _is_beyond(self, chosen: Array, at_m: Array) -> Array:
        """Mark what lies beyond a crossing on its own carriageway, since streets cross askew."""
        ends, piece = _pieces(self.street, chosen, np.append(self.start, self.end))
        middle_m = np.bincount(piece, at_m[ends].mean(axis=0))[piece] / np.bincount(piece)[piece]
        is_before = np.isin(ends, self.start) & (middle_m < at_m[ends])
        is_after = np.isin(ends, self.end) & (middle_m > at_m[ends])
        return _among(chosen, np.isin(piece, piece[(is_before | is_after).any(axis=0)]))

    def _is_spur(self, chosen: Array) -> Array:
        """Mark the two-way branches that leave the stretch and never rejoin it."""
        street, joints = self.street, np.concatenate([self.start, self.end, self.spine])
        ends, piece = _pieces(street, chosen, joints)
        touches = np.unique((piece << 32 | ends)[np.isin(ends, joints)]) >> 32
        rejoins = np.bincount(touches, minlength=piece.max(initial=0) + 1)[piece] > 1
        return _among(chosen, ~rejoins) & ~street.is_one_way


def whole_street(street: Layout, node: int) -> Stretch:
    spine = street.whole_course(node)
    return Stretch(street, spine[:1], spine[-1:], spine)


def stretches(street: Layout, starts: Sequence[Array], ends: Sequence[Array]) -> Iterator[Stretch]:
    """Yield those that join a start and an end without passing another. A ring has two."""
    seen = set()
    for start in starts:
        for end in ends:
            pair = frozenset((start.tobytes(), end.tobytes()))
            if pair in seen or not len(spine := street.path(start, end)):
                continue
            seen.add(pair)
            found = Stretch(street, start, end, spine)
            others = (each for each in (*starts, *ends) if each.tobytes() not in pair)
            if not any(found.passes(each) and not _meet(each, start, end) for each in others):
                yield found
                yield from _other_way_round(found)


def without_roundabouts(street: Layout, chosen: Array) -> Array:
    """A roundabout stays open to the streets that cross, as any junction does."""
    ways, arc_ways = street.network.ways, street.network.arc_ways
    assert ways
    assert arc_ways
    rest = chosen & (ways.traits[arc_ways.way[street.arcs]] & Trait.ROUNDABOUT == 0)
    is_mostly_round = street.length_m[rest].sum() < street.length_m[chosen].sum() / 4
    return chosen if is_mostly_round else rest


def _pieces(street: Layout, chosen: Array, cuts: Array) -> tuple[Array, Array]:
    """Return the ends of some arcs, and each one's piece once they are cut at some nodes."""
    ends, count = np.stack([street.tail[chosen], street.head[chosen]]), len(street.nodes)
    apart = np.where(np.isin(ends, cuts), count + np.arange(ends.size).reshape(2, -1), ends)
    links = coo_array((np.ones(ends.shape[1]), tuple(apart)), shape=(count + ends.size,) * 2)
    return ends, connected_components(links, directed=False)[1][apart[0]].astype(np.int64)


def _among(chosen: Array, marked: Array) -> Array:
    marks = np.zeros_like(chosen)
    marks[chosen] = marked
    return marks


def _meet(crossing: Array, start: Array, end: Array) -> bool:
    return bool(np.isin(crossing, np.append(start, end)).any())


def _other_way_round(found: Stretch) -> Iterator[Stretch]:
    street, spine = found.street, found.spine
    is_other = ~(street.is_one_way | street.arcs_along(spine) | street.arcs_along(spine[::-1]))
    other = found._replace(spine=street.path(found.start, found.end, street.graph(is_other)))
    if len(other.spine) and other.length_m <= DETOUR * found.length_m:
        points = shapely.points(as_pairs(street.place[other.spine]))
        if not shapely.dwithin(street.line(spine), points, BESIDE_M).all():
            yield other


def _is_clipped(street: Layout, inside_m: Array) -> Array:
    """Mark the links that barely reach into the stretch: to close that would block them whole."""
    link = np.unique(street.network.graph.arc_link[street.arcs], return_inverse=True)[1]
    least_m = np.minimum(np.bincount(link, street.length_m) / 2, CLIP_M)
    return (np.bincount(link, inside_m) < least_m)[link]
