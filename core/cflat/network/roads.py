"""A road network as an importer or a generator gives it: nothing renumbered, nothing contracted."""

from dataclasses import dataclass

from cflat.jit import Array

DAY_S = 86_400
WEEK_S = 7 * DAY_S


@dataclass(frozen=True)
class Roads:
    """Directed arcs with periodic, piecewise-linear, FIFO travel times.

    Arc `a` owns the points from `first_point[a]` up to `first_point[a + 1]`, at least one. Entered
    at `point_s`, it takes `travel_s`. Times are linear between points, and around the period's end.
    """

    node_id: Array  # distinct; int64, or uint64 where an id needs it
    tail: Array  # per arc, a position in node_id
    head: Array
    first_point: Array
    point_s: Array  # per point; rises strictly within an arc, in [0, period_s)
    travel_s: Array
    lat: Array | None = None  # per node, in degrees
    lon: Array | None = None
    length_m: Array | None = None  # per arc
    period_s: int = DAY_S  # a week starts on Monday at 00:00
