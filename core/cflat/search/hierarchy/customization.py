"""Give the shortcuts their times under four metrics at once, one in each lane of a quad.

One sweep up the ranks finds each shortcut's least time by way of lower ranks. One sweep down finds
its least time by any way. Where that is less in every lane, no search needs the shortcut.

What is kept is an *arc*: the rank that it leads to, and four *short floats*. Those are bits 12 to
27 of a float32 in units of `UNIT_S`, rounded down: eleven bits of precision, from 4 ms to 97 days.
So a shift makes them numbers again. Searches keep only the least of an arc's times so. Each other
takes one byte: its *rise* above that, rounded down to steps of under 1.2%, up to eightfold.
"""

import numpy as np
from numpy import uint64

from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.pages import aligned_zeros
from cflat.runtime.vectors import (
    OCTET,
    QUAD,
    Lanes,
    as_floats,
    bits,
    greater,
    lesser,
    load_quad,
    store,
)
from cflat.search.hierarchy.shortcuts import DOWN, LOOP, UP, Shortcuts

EXPONENT = 118
UNIT_S = 2.0**EXPONENT
SHIFT, SMALLEST, NO_WAY = 12, 1 << 11, 0xFFFF
RISE_STEP = 24
LONGEST_S = 1e7  # of an edge, so that only a missing way is infinite
MARGIN = 1 - 2e-5  # for the rounding of sums in float32
LEAST_IN_MOTION = 0.75  # of a way's time at one instant. Steep slopes don't last.
ALL_LANES = (1 << QUAD) - 1
NO_FLOOR = np.empty(0, np.uint16)


class Customization:
    """Take a `sweep` and keep its shortcuts first. Later sweeps give those arcs other times."""

    def __init__(self, shortcuts: Shortcuts) -> None:
        self._shortcuts, count = shortcuts, 2 * len(shortcuts.head)
        self._place = np.zeros(len(shortcuts.first), np.uint32)
        # Large arrays are mapped, since the allocator would keep their memory once they were freed.
        self._times_s = aligned_zeros(QUAD * count, np.float32)
        self._short = aligned_zeros(QUAD * count, np.uint16)
        self._is_needed = aligned_zeros(count, np.bool_)
        self._is_shortened = False

    def sweep(self, edges_s: Array) -> None:
        """Take four times for each edge."""
        _lay_edges(self._shortcuts, edges_s, self._times_s)
        _sweep_up(self._shortcuts, self._times_s, self._place)
        self._is_shortened = False

    def sweep_in_motion(self, edges_s: Array, slopes: Array) -> None:
        """Also take how fast each time changes, in seconds a second.

        A shortcut then has its time for a drive whose middle is at the lane's instant. Its early
        edges are driven before that and its late ones after, which counts to the first order.
        """
        own_slopes = aligned_zeros(len(self._times_s), np.float32)
        _lay_edges(self._shortcuts, edges_s, self._times_s)
        _lay_slopes(self._shortcuts, edges_s, slopes, self._times_s, own_slopes)
        _sweep_up_in_motion(self._shortcuts, self._times_s, own_slopes, self._place)
        self._is_shortened = False

    def first_lane(self) -> Array:
        """Return the latest times of all shortcuts, as a floor for `into_rises`."""
        short = aligned_zeros(len(self._is_needed), np.uint16)
        _shorten_first_lane(self._times_s, short)
        return short

    def keep_needed(self) -> None:
        """Keep those that a shortest way takes in some lane."""
        self._shorten()
        _sweep_down(self._shortcuts, self._times_s, self._place)
        _mark_needed(self._times_s, self._short, self._is_needed)

    def keep_possible(self) -> None:
        """Keep those that it may take where edges lie anywhere between their first two lanes."""
        self._shorten()
        _sweep_down(self._shortcuts, self._times_s, self._place)
        least = self._short[::QUAD]
        least_s = (least.astype(np.uint32) << SHIFT).view(np.float32) * np.float32(UNIT_S)
        self._is_needed[:] = (least_s <= self._times_s[1::QUAD]) & (least != NO_WAY)

    def are_needed(self) -> Array:
        """Tell for each of the arcs that are kept whether `keep_needed` would keep it now."""
        self._shorten()
        _sweep_down(self._shortcuts, self._times_s, self._place)
        _mark_needed(self._times_s, self._short, is_needed := np.empty_like(self._is_needed))
        return np.concatenate([is_needed[way::2][self._is_needed[way::2]] for way in (UP, DOWN)])

    def arcs(self) -> tuple[Array, Array, Array]:
        """Return where each rank's begin in each direction, their heads, and the latest times.

        Those of the direction UP are driven from their rank, and those of DOWN towards it. Some
        more belong to no rank, so that an octet can be read from any arc on.
        """
        self._shorten()
        first, head = self._room_for_arcs()
        times = aligned_zeros(len(head), np.uint64)
        _gather(self._shortcuts, self._is_needed, self._short.view(np.uint64), first, head, times)
        return first, head, times.view(np.uint16)

    def into_rises(self, floor: Array = NO_FLOOR) -> tuple[Array, Array, Array, Array]:
        """Like `arcs`, but with each arc's least time and a row of rises per lane.

        No least time is above the floor. This ends the customization, whose memory it frees first.
        """
        self._shorten()
        del self._times_s
        first, head = self._room_for_arcs()
        least, rises = (
            aligned_zeros(len(head), np.uint16),
            aligned_zeros(QUAD * len(head), np.uint8),
        )
        arcs = first, head, least, rises.reshape(QUAD, len(head))
        _gather_rises(self._shortcuts, self._is_needed, self._short, floor, *arcs)
        return arcs

    def _shorten(self) -> None:
        if not self._is_shortened:
            _shorten(self._times_s, self._short)
            self._is_shortened = True

    def _room_for_arcs(self) -> tuple[Array, Array]:
        first = aligned_zeros(2 * len(self._place), np.int32).reshape(2, -1)
        return first, aligned_zeros(int(np.count_nonzero(self._is_needed)) + OCTET, np.int32)


@kernel()
def write_rises(times: Array, least: Array, rises: Array) -> None:
    """Give each lane of the arcs' times a row of rises."""
    for lane in range(len(rises)):
        for arc in range(len(least)):
            rises[lane, arc] = _rise(times[uint64(QUAD * arc + lane)], least[arc])


@kernel(inline=True)
def seconds(short: Lanes) -> Lanes:
    return as_floats(short << SHIFT) * UNIT_S


@kernel()
def _lay_edges(shortcuts: Shortcuts, edges_s: Array, times_s: Array) -> None:
    times_s[:] = np.inf
    for edge, place in enumerate(shortcuts.edge_place):
        if place != LOOP:
            own = lesser(load_quad(edges_s, QUAD * edge), LONGEST_S)
            _lower(times_s, QUAD * signed(place), own)


@kernel()
def _sweep_up(shortcuts: Shortcuts, times_s: Array, place: Array) -> None:
    """For each triangle, drive between its middle and its top by way of its bottom."""
    for middle in range(len(shortcuts.first) - 1):
        _note_places(shortcuts, middle, place)
        for below in range(shortcuts.first_below[middle], shortcuts.first_below[middle + 1]):
            side, end = shortcuts.below[uint64(below), 0], shortcuts.below[uint64(below), 1]
            up, down = _times(times_s, side, UP), _times(times_s, side, DOWN)
            for long in range(side + 1, end):
                top = signed(place[uint64(shortcuts.head[uint64(long)])])
                _lower(times_s, _at(top, UP), down + _times(times_s, long, UP))
                _lower(times_s, _at(top, DOWN), up + _times(times_s, long, DOWN))


@kernel()
def _lay_slopes(
    shortcuts: Shortcuts, edges_s: Array, edge_slopes: Array, times_s: Array, slopes: Array
) -> None:
    for edge, place in enumerate(shortcuts.edge_place):
        for lane in range(QUAD if place != LOOP else 0):
            if times_s[QUAD * signed(place) + lane] == edges_s[edge, lane]:
                slopes[QUAD * signed(place) + lane] = edge_slopes[edge, lane]


@kernel()
def _sweep_up_in_motion(shortcuts: Shortcuts, times_s: Array, slopes: Array, place: Array) -> None:
    for middle in range(len(shortcuts.first) - 1):
        _note_places(shortcuts, middle, place)
        for below in range(shortcuts.first_below[middle], shortcuts.first_below[middle + 1]):
            side, end = shortcuts.below[uint64(below), 0], shortcuts.below[uint64(below), 1]
            for long in range(side + 1, end):
                top = signed(place[uint64(shortcuts.head[uint64(long)])])
                _link(times_s, slopes, _at(side, DOWN), _at(long, UP), _at(top, UP))
                _link(times_s, slopes, _at(long, DOWN), _at(side, UP), _at(top, DOWN))


@kernel(inline=True)
def _link(times_s: Array, slopes: Array, first: int, second: int, both: int) -> None:
    """The first is driven earlier by half of the second's time, and the second likewise later."""
    first_s, second_s = load_quad(times_s, first), load_quad(times_s, second)
    first_slope, second_slope = load_quad(slopes, first), load_quad(slopes, second)
    still_s, known_s = first_s + second_s, load_quad(times_s, both)
    moving_s = still_s + (second_slope * first_s - first_slope * second_s) * 0.5
    moving_s = greater(moving_s, still_s * LEAST_IN_MOTION)  # which is infinite for NaN
    is_better = lesser(greater((known_s - moving_s) * 1e9, 0.0), 1.0)
    known_slope = load_quad(slopes, both)
    store(slopes, both, known_slope + (first_slope + second_slope - known_slope) * is_better)
    store(times_s, both, lesser(moving_s, known_s))


@kernel()
def _sweep_down(shortcuts: Shortcuts, times_s: Array, place: Array) -> None:
    """For each triangle, drive between its bottom and either other corner by way of the third."""
    for middle in range(len(shortcuts.first) - 2, -1, -1):
        _note_places(shortcuts, middle, place)
        for below in range(shortcuts.first_below[middle], shortcuts.first_below[middle + 1]):
            side, end = shortcuts.below[uint64(below), 0], shortcuts.below[uint64(below), 1]
            least_up = up = _times(times_s, side, UP)
            least_down = down = _times(times_s, side, DOWN)
            for long in range(side + 1, end):
                top = signed(place[uint64(shortcuts.head[uint64(long)])])
                top_up, top_down = _times(times_s, top, UP), _times(times_s, top, DOWN)
                long_up, long_down = _times(times_s, long, UP), _times(times_s, long, DOWN)
                least_up = lesser(least_up, long_up + top_down)
                least_down = lesser(least_down, long_down + top_up)
                store(times_s, _at(long, UP), lesser(long_up, up + top_up))
                store(times_s, _at(long, DOWN), lesser(long_down, down + top_down))
            store(times_s, _at(side, UP), least_up)
            store(times_s, _at(side, DOWN), least_down)


@kernel()
def _shorten(times_s: Array, short: Array) -> None:
    for at in range(len(short)):
        short[at] = _short_float(times_s[at])


@kernel()
def _shorten_first_lane(times_s: Array, short: Array) -> None:
    for place in range(len(short)):
        short[place] = _short_float(times_s[uint64(QUAD * place)])


@kernel(inline=True)
def _short_float(time_s: float) -> int:
    whole = np.float32(time_s * np.float32(MARGIN)).view(np.int32)
    word = min(signed(whole >> SHIFT) - EXPONENT * SMALLEST, NO_WAY - 1)
    return NO_WAY if time_s == np.inf else word * (word >= SMALLEST)


@kernel()
def _mark_needed(times_s: Array, short: Array, is_needed: Array) -> None:
    for place in range(len(is_needed)):
        is_beaten = bits(load_quad(times_s, QUAD * place) < seconds(load_quad(short, QUAD * place)))
        is_needed[place] = (is_beaten != ALL_LANES) & (short[QUAD * place] != NO_WAY)


@kernel()
def _gather(
    shortcuts: Shortcuts, is_needed: Array, quads: Array, first: Array, head: Array, times: Array
) -> None:
    count = uint64(0)
    for direction in (UP, DOWN):
        for rank in range(len(shortcuts.first) - 1):
            first[direction, rank] = count
            for shortcut in range(shortcuts.first[rank], shortcuts.first[rank + 1]):
                place = uint64(2 * shortcut + direction)
                if is_needed[place]:
                    head[count], times[count] = shortcuts.head[uint64(shortcut)], quads[place]
                    count += uint64(1)
        first[direction, -1] = count


@kernel()
def _gather_rises(
    shortcuts: Shortcuts,
    is_needed: Array,
    short: Array,
    floor: Array,
    first: Array,
    head: Array,
    least: Array,
    rises: Array,
) -> None:
    count = uint64(0)
    for direction in (UP, DOWN):
        for rank in range(len(shortcuts.first) - 1):
            first[direction, rank] = count
            for shortcut in range(shortcuts.first[rank], shortcuts.first[rank + 1]):
                place = 2 * shortcut + direction
                lowest = signed(floor[uint64(place)]) if len(floor) > 0 else NO_WAY
                for lane in range(QUAD):
                    lowest = min(lowest, signed(short[uint64(QUAD * place + lane)]))
                for lane in range(QUAD):
                    rises[lane, count] = _rise(short[uint64(QUAD * place + lane)], lowest)
                # All are written and only some counted, since no processor could guess which.
                head[count], least[count] = shortcuts.head[uint64(shortcut)], lowest
                count += uint64(is_needed[uint64(place)])
        first[direction, -1] = count
    head[count] = least[count] = rises[:, count] = 0


@kernel(inline=True)
def _rise(short: int, least: int) -> int:
    return signed(
        min(uint64(max(signed(short) - signed(least), 0)) // uint64(RISE_STEP), uint64(255))
    )


@kernel(inline=True)
def _note_places(shortcuts: Shortcuts, rank: int, place: Array) -> None:
    for shortcut in range(shortcuts.first[rank], shortcuts.first[rank + 1]):
        place[uint64(shortcuts.head[uint64(shortcut)])] = shortcut


@kernel(inline=True)
def _at(shortcut: int, direction: int) -> int:
    return QUAD * (2 * shortcut + direction)


@kernel(inline=True)
def _times(times_s: Array, shortcut: int, direction: int) -> Lanes:
    return load_quad(times_s, _at(shortcut, direction))


@kernel(inline=True)
def _lower(times_s: Array, at: int, other_s: Lanes) -> None:
    store(times_s, at, lesser(load_quad(times_s, at), other_s))
