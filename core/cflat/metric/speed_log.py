"""The live speeds by arc. A change appends new runs for its arcs, so earlier states stay whole."""

import threading
from typing import NamedTuple, Self

import numpy as np

from cflat.metric.live import NO_SPEEDS, SPEED
from cflat.metric.revisions import Revision
from cflat.runtime.jit import Array, kernel, signed
from cflat.runtime.pages import aligned_zeros

# Per slot: batches of one series share a number, and the newer has the higher rank.
ORDER = np.dtype([("series", "i4"), ("rank", "i4"), ("is_kept", "?")], align=True)
END = -1  # as an arc. It stands first in a log, and after each change.
ROOM = 1.5  # times the speeds in force. A full log is compacted into a new one.


class _Log:
    """What all states since the last compaction share."""

    def __init__(self, room: int) -> None:
        self.speeds, self.size, self.lock = aligned_zeros(room + 3, SPEED), 1, threading.Lock()
        self.speeds["arc"][0] = END


class ArcSpeeds(NamedTuple):
    first: Revision  # per arc, where its run begins
    speeds: Array
    log: _Log

    @classmethod
    def none(cls, arc_count: int) -> Self:
        log = _Log(0)
        return cls(Revision.zeros(arc_count, np.int32), _read_only(log.speeds[:1]), log)

    def changed(self, arcs: Array, new: Array, order: Array, most: int) -> Self:
        """Give some arcs each series' newest speed, of the new ones and those that are kept.

        The arcs and the new speeds are in order of arc. There are `most` speeds in all, or fewer.
        """
        log = self.log
        with log.lock:
            first = self.first.revised(arcs)
            size = _append(self.speeds, arcs, new, order, first.array, log.speeds, log.size)
            log.size = size or log.size
        if not size:
            del first  # which frees its memory for the next
            in_use = np.flatnonzero(self.first.array).astype(np.int32)
            arcs, log = np.sort(np.append(in_use, arcs)), _Log(int(ROOM * most))
            first = self.first.revised(arcs)
            size = log.size = _append(self.speeds, arcs, new, order, first.array, log.speeds, 1)
        first.array.setflags(write=False)
        return type(self)(first, _read_only(log.speeds[:size]), log)

    def standstills_among(self, arcs: Array) -> Array:
        """Take distinct arcs."""
        found, places = [NO_SPEEDS.speeds], self.first.array[arcs]
        while (is_own := self.speeds["arc"][places] == arcs).any():
            arcs, places = arcs[is_own], places[is_own]
            found.append(self.speeds[places[self.speeds["live_s"][places] == np.inf]])
            places += 1
        return np.concatenate(found)


def _read_only(view: Array) -> Array:
    view.setflags(write=False)
    return view


@kernel()
def _append(
    old: Array, arcs: Array, new: Array, order: Array, first: Array, log: Array, size: int
) -> int:
    """Return the log's new size, or 0 if it is too small."""
    at_new = 0
    for index, arc in enumerate(arcs):
        if index > 0 and arc == arcs[index - 1]:
            continue
        at_old, start = signed(first[arc]), size
        while True:
            if size + 1 >= len(log):
                return 0
            if old[at_old]["arc"] == arc:
                log[size], at_old = old[at_old], at_old + 1
                if not order[log[size]["slot"]]["is_kept"]:
                    continue
            elif at_new < len(new) and new[at_new]["arc"] == arc:
                log[size], at_new = new[at_new], at_new + 1
            else:
                break
            own, rival = order[log[size]["slot"]], start
            while order[log[rival]["slot"]]["series"] != own["series"]:
                rival += 1
            if rival == size:
                size += 1
            elif own["rank"] > order[log[rival]["slot"]]["rank"]:
                log[rival] = log[size]
        first[arc] = start if size > start else 0
    if size == len(log):
        return 0
    log[size]["arc"] = END
    return size + 1
