"""A given route, with the time at which a vehicle enters and leaves each of its arcs.

An arc's cost is settled as it is entered. So the *passages* of arcs that the vehicle has begun are
history, and a change of traffic bears only on those *ahead*.
"""

from typing import NamedTuple

import numpy as np

from cflat.metric.costs import Metric
from cflat.metric.overlay import Driver, Overlay, cross, on_next_arc
from cflat.runtime.jit import Array, kernel
from cflat.trips.engine import Engine
from cflat.trips.path import Path, driver_at

# Times count from the departure. A vehicle that waits enters an arc later than it left the last.
PASSAGE = np.dtype([("arc", np.int32), ("enter_s", np.float32), ("leave_s", np.float32)])
ROUNDING_S = 0.05  # more than 32 bits lose in a day


class Progress(NamedTuple):
    """Where a vehicle is."""

    passage: int
    share: float  # of the way along the passage's arc


class Timetable(NamedTuple):
    depart_s: float
    max_wait_s: float
    start_share: float  # how far along the first arc it starts
    end_share: float
    passages: Array
    driving_out: int = 0  # this many arcs lead out of a closure at the origin, which spares them

    @property
    def arrive_s(self) -> float:
        """Infinite if the route is impassable."""
        return self.leaves_s(len(self.passages) - 1)

    @property
    def path(self) -> Path:
        return Path(self.passages["arc"].copy(), self.start_share, self.end_share)

    def leaves_s(self, passage: int) -> float:
        return self.depart_s + (float(self.passages["leave_s"][passage]) if passage >= 0 else 0.0)

    def first_ahead(self, present_s: float) -> int:
        return int(self.passages["enter_s"].searchsorted(present_s - self.depart_s))

    def progress(self, present_s: float) -> Progress | None:
        """Return None for a vehicle that is still at its origin."""
        passage = self.first_ahead(present_s) - 1
        if passage < 0:
            return None
        _, enter_s, leave_s = self.passages[passage].item()
        since_s, span_s = present_s - self.depart_s - enter_s, leave_s - enter_s
        first, last = self.shares(passage)
        return Progress(
            passage, last if since_s >= span_s else first + (last - first) * since_s / span_s
        )

    def reaches_s(self, is_wanted: Array) -> float:
        """Return when it first comes to an arc that a mask has, or else infinity."""
        (wanted,) = is_wanted[self.passages["arc"]].nonzero()
        return self.leaves_s(wanted.item(0) - 1) if len(wanted) else np.inf

    def shares(self, passage: int) -> tuple[float, float]:
        """Return between which shares of its arc a passage runs."""
        is_first, is_last = passage == 0, passage == len(self.passages) - 1
        return self.start_share if is_first else 0.0, self.end_share if is_last else 1.0


def timetable_of(
    engine: Engine, path: Path, depart_s: float, duration_s: float, max_wait_s: float
) -> Timetable:
    """Time what a search has found. It has no passages where there is no route."""
    arcs, passages = path.arcs, np.zeros(len(path.arcs), PASSAGE)
    passages["arc"] = arcs
    untimed = Timetable(depart_s, float(max_wait_s), path.start_share, path.end_share, passages)
    timetable = retimed(engine, untimed, depart_s)
    if timetable.arrive_s <= depart_s + duration_s + ROUNDING_S:
        return timetable

    # The answer is quicker than the traffic allows, so it drives out of a closure.
    closures = engine.traffic.along(*path).closures_at(depart_s)
    holding = closures["starts_s"] <= depart_s
    closed = int(np.isin(arcs, closures["arc"][holding]).cumprod().sum())
    opened = engine.under(engine.traffic.with_open(arcs[:closed].tolist(), depart_s))
    return retimed(opened, untimed, depart_s)._replace(driving_out=closed)


def retimed(engine: Engine, timetable: Timetable, present_s: float) -> Timetable:
    """Time the passages ahead under an engine's traffic."""
    first = max(timetable.first_ahead(present_s), timetable.driving_out)
    passages = timetable.passages.copy()
    # A vehicle that is waiting cannot enter its next passage any earlier than now.
    from_s = max(timetable.leaves_s(first - 1), present_s) - timetable.depart_s
    metric, overlay = engine.network.metric, _overlay(engine, timetable)
    driver, clock_s = _driver(engine, timetable)
    _drive(metric, overlay, driver, clock_s, from_s, _driven(timetable), passages, first)
    return timetable._replace(passages=passages)


def hindering_arcs(engine: Engine, timetable: Timetable) -> Array:
    """Return the arcs on which an engine's traffic would keep a vehicle from a timetable."""
    metric, overlay = engine.network.metric, _overlay(engine, timetable)
    passages, is_late = timetable.passages, np.empty(len(timetable.passages), bool)
    _find_late(metric, overlay, *_driver(engine, timetable), _driven(timetable), passages, is_late)
    return passages["arc"][is_late]


def _driver(engine: Engine, timetable: Timetable) -> tuple[Driver, float]:
    return driver_at(engine.network, timetable.depart_s, timetable.max_wait_s)


def _overlay(engine: Engine, timetable: Timetable) -> Overlay:
    return engine.traffic.along(*timetable.path).overlay_at(timetable.depart_s)


def _driven(timetable: Timetable) -> Array:
    """Return the share of each passage's arc that is driven."""
    return timetable.path.shares()


@kernel()
def _drive(
    metric: Metric,
    overlay: Overlay,
    driver: Driver,
    depart_clock_s: float,
    from_s: float,
    driven: Array,
    passages: Array,
    first: int,
) -> None:
    clock_s = depart_clock_s + from_s
    for index in range(len(passages)):
        passage, enter_s = passages[index], clock_s
        driver = on_next_arc(metric, driver, passage["arc"])
        if index < first:
            continue
        if driven[index] > 0 and clock_s < np.inf:
            clock_s, enter_s, _ = cross(
                metric, overlay, driver, passage["arc"], driven[index], clock_s
            )
        passage["enter_s"], passage["leave_s"] = enter_s - depart_clock_s, clock_s - depart_clock_s


@kernel()
def _find_late(
    metric: Metric,
    overlay: Overlay,
    driver: Driver,
    depart_clock_s: float,
    driven: Array,
    passages: Array,
    is_late: Array,
) -> None:
    clock_s = depart_clock_s
    for index in range(len(passages)):
        due_s = depart_clock_s + passages[index]["leave_s"]
        driver, is_late[index] = on_next_arc(metric, driver, passages[index]["arc"]), False
        if driven[index] > 0 and due_s < np.inf:
            leave_s = cross(
                metric, overlay, driver, passages[index]["arc"], driven[index], clock_s
            )[0]
            is_late[index] = leave_s > due_s + ROUNDING_S
        clock_s = due_s
