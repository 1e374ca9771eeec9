"""Which days of the period are so alike that one's trees serve for the other."""

import numpy as np

from cflat.graph.period import DAY_S
from cflat.metric.functions import Functions, ratio_at
from cflat.runtime.jit import kernel

# By how much any arc's time may differ at any time of day. A mean would overlook the one street
# that has a market on Tuesdays, and every route through it would be poor.
TOLERANCE = 0.05
SPAN_S = DAY_S + 3600  # a day's last trips end in the next


def alike_days(functions: Functions) -> list[int]:
    """Return for each day the first that it is like, which may be itself."""
    likes: list[int] = []
    for day in range(round(functions.period_s / DAY_S)):
        models = (each for each in dict.fromkeys(likes) if _are_alike(functions, each, day))
        likes.append(next(models, day))
    return likes


def on_time_line(likes: list[int]) -> tuple[int, ...]:
    """Number the distinct days from 0."""
    return tuple(np.unique(likes, return_inverse=True)[1].tolist())


@kernel()
def _are_alike(functions: Functions, day: int, other_day: int) -> bool:
    """Functions are linear between points, so they differ most at a point of either day."""
    for function in range(len(functions.first_time)):
        for own, apart in ((day, other_day - day), (other_day, day - other_day)):
            clock_s, end_s = float(own * DAY_S), own * DAY_S + SPAN_S
            while clock_s <= end_s:
                ratio, left_s = ratio_at(functions, function, clock_s)
                other, _ = ratio_at(functions, function, clock_s + apart * DAY_S)
                if abs(ratio - other) > TOLERANCE * max(ratio, other):
                    return False
                next_s = clock_s + max(left_s, 1e-3)
                clock_s = next_s if clock_s == end_s else min(next_s, end_s)
    return True
