"""Which days of the period are so alike that one's trees serve for the other."""

import numpy as np

from cflat.graph.adjacency import Curves, locate
from cflat.graph.period import DAY_S
from cflat.runtime.jit import kernel

# By how much any arc's time may differ at any time of day. A mean would overlook the one street
# that has a market on Tuesdays, and every route through it would be poor.
TOLERANCE = 0.05
SPAN_S = DAY_S + 3600  # a day's last trips end in the next


def alike_days(curves: Curves) -> list[int]:
    """Return for each day the first that it is like, which may be itself."""
    likes: list[int] = []
    for day in range(round(curves.period_s / DAY_S)):
        models = (each for each in dict.fromkeys(likes) if _are_alike(curves, each, day))
        likes.append(next(models, day))
    return likes


def on_time_line(likes: list[int]) -> tuple[int, ...]:
    """Number the distinct days from 0."""
    return tuple(np.unique(likes, return_inverse=True)[1].tolist())


@kernel()
def _are_alike(curves: Curves, day: int, other_day: int) -> bool:
    """Curves are linear between points, so they differ most at a point of either day."""
    for curve in range(len(curves.first_time)):
        for own, apart in ((day, other_day - day), (other_day, day - other_day)):
            clock_s, end_s = float(own * DAY_S), own * DAY_S + SPAN_S
            while clock_s <= end_s:
                share, next_s = _share_at(curves, curve, clock_s)
                other, _ = _share_at(curves, curve, clock_s + apart * DAY_S)
                if abs(share - other) > TOLERANCE * max(share, other):
                    return False
                clock_s = next_s if clock_s == end_s else min(next_s, end_s)
    return True


@kernel(inline=True)
def _share_at(curves: Curves, curve: int, clock_s: float) -> tuple[float, float]:
    """Return a curve's value, and when its next point comes."""
    point, since_s, span_s = locate(curves, curve, clock_s)
    before, after = curves.share[point], curves.share[point + 1]
    return before + (after - before) * since_s / span_s, clock_s + max(span_s - since_s, 1e-3)
