"""One route between two stops at one departure, which all else here is made of."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.metric.in_force import Entry, entries_among
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.stops.snapping import Stop
from cflat.trips.avoid import avoided, avoiding
from cflat.trips.closures import Rescue, rescue
from cflat.trips.engine import EXACT, Answers, Engine
from cflat.trips.options import Avoid
from cflat.trips.path import Path
from cflat.trips.timetable import Timetable, timetable_of

# Where an avoided road has to be taken, a second on it counts as this many.
RELUCTANCE = 1000.0
NO_ARCS = np.empty(0, np.int32)
NO_RESCUE = Rescue()


class WayOut(NamedTuple):
    """The closed arcs by which a drive leaves a closure at its origin, and when it sets out."""

    arcs: list[int]
    instant_s: float

    def opened(self, engine: Engine) -> Engine:
        return engine.under(engine.traffic.with_open(self.arcs, self.instant_s))


class Drive(NamedTuple):
    """It keeps no traffic of its own, since a trip has many drives and an overlay can be large."""

    live: Engine  # the request's, with nothing avoided or opened
    path: Path
    depart_s: float
    duration_s: float  # infinite where there is no route
    distance_m: float
    wait_s: float
    exact: bool
    met: list[Entry]
    rescue: Rescue = NO_RESCUE  # without its answers
    way_out: WayOut | None = None
    conceded: Array = NO_ARCS  # it may use these, even if they are avoided
    turn_s: float = 0.0  # of the duration, spent turning round before the path begins

    @property
    def engine(self) -> Engine:
        """The one under whose traffic the path takes what it does."""
        return self.way_out.opened(self.live) if self.way_out else self.live

    @property
    def is_found(self) -> bool:
        return self.duration_s < math.inf

    @property
    def arrive_s(self) -> float:
        return self.depart_s + self.duration_s

    @property
    def disruptions(self) -> list[Entry]:
        """The closures at its stops, and what it meets on the way."""
        if self.rescue is NO_RESCUE:
            return self.met
        return entries_among([self.rescue.left, self.rescue.stopped_by, *self.met])

    def after_turning(self, turn_s: float) -> "Drive":
        depart_s, duration_s = round(self.depart_s - turn_s, 3), self.duration_s + turn_s
        return self._replace(depart_s=depart_s, duration_s=duration_s, turn_s=turn_s)

    def timetable(self, max_wait_s: float) -> Timetable:
        """It begins where the path does, after any turning round."""
        depart_s, duration_s = self.depart_s + self.turn_s, self.duration_s - self.turn_s
        return timetable_of(self.live, self.path, depart_s, duration_s, max_wait_s)


class Planner:
    """Finds the drives of one request."""

    def __init__(
        self, engine: Engine, landmarks: int, max_wait_s: float, avoid: Avoid | None = None
    ) -> None:
        self.engine, self.network, self.max_wait_s = engine, engine.network, max_wait_s
        self.avoided = avoided(engine.network, avoid) if avoid else None
        self.landmarks, self._strict = landmarks, avoiding(engine, avoid)
        self._conceded: dict[tuple[Stop, Stop], Array] = {}
        self._last: tuple[Array, Engine] = NO_ARCS, self._strict
        self.has_conceded = False  # some drive may run on avoided roads

    def drive(self, start: Stop, end: Stop, depart_s: float, *, patient: bool = False) -> Drive:
        """A patient driver waits out any closure."""
        question = self._question(start, end, depart_s, math.inf if patient else self.max_wait_s)
        drive = self._ask(question, start, self._conceded.get((start, end), NO_ARCS))
        if drive.is_found or self._strict is self.engine:
            return drive
        for conceded in self._concessions(question):
            drive, self.has_conceded = self._ask(question, start, conceded), True
            if drive.is_found:
                if not self.engine.traffic.has_closures:  # so it is the same at any time
                    self._conceded[start, end] = conceded
                break
        return drive

    def stranded_drive(self, start: Stop, end: Stop, depart_s: float) -> Drive:
        """Spare a trip that is known to have no route the search that would cover the network."""
        if self._strict is not self.engine:
            return self.drive(start, end, depart_s)
        checkpoint()
        none = Drive(self.engine, Path(NO_ARCS), depart_s, math.inf, 0.0, 0.0, True, [])
        return _rescued(none, self._question(start, end, depart_s, self.max_wait_s))

    def engine_for(self, drive: Drive) -> Engine:
        """Return an engine that allows the roads which a drive was allowed, and no others."""
        engine = self._strict
        if self.avoided and len(drive.conceded):
            engine = self._barring(self.avoided.arcs, drive.conceded)
        engine = engine.under(engine.traffic.along(*drive.path))
        return drive.way_out.opened(engine) if drive.way_out else engine

    def _question(self, start: Stop, end: Stop, depart_s: float, max_wait_s: float) -> Array:
        question = self.engine.questions([start], [end], np.array([depart_s]))
        question["landmarks"], question["keep_path"] = self.landmarks, True
        question["max_wait_s"] = max_wait_s
        return question

    def _ask(self, question: Array, start: Stop, conceded: Array) -> Drive:
        if len(conceded) and conceded is not self._last[0]:
            self._last = conceded, self._barring(self._within_reach(start, conceded), conceded)
        drive = _ask(self._last[1] if len(conceded) else self._strict, question)
        return drive._replace(live=self.engine, conceded=conceded)

    def _concessions(self, question: Array) -> Iterator[Array]:
        """Yield arcs that allow as little of the avoided roads as a route needs, and then more.

        The first search's clock runs ahead on those roads, so it may overlook a closure.
        """
        question, conceded = question.copy(), NO_ARCS
        question["landmarks"] = EXACT
        reluctant = self._reluctant.answer(question)
        if reluctant.rows["duration_s"][0] < math.inf:
            yield (conceded := reluctant.arcs(0))
        if self.engine.traffic.has_closures:
            yield np.concatenate([conceded, _ask(self.engine, question).path.arcs])

    @cached_property
    def _reluctant(self) -> Engine:
        assert self.avoided is not None
        engine, network, arcs = self.engine, self.network, self.avoided.arcs
        costs_s = RELUCTANCE * network.best_s(arcs)
        return engine.under(engine.traffic.barring(network, arcs, costs_s))

    @cached_property
    def _border(self) -> tuple[Array, Array]:
        """Each avoided arc's tail, and a mask of the nodes to which another arc leads."""
        assert self.avoided is not None
        graph, is_entered = self.network.graph, np.zeros(self.network.node_count, bool)
        is_entered[np.delete(graph.arc_head, self.avoided.arcs)] = True
        return graph.arc_tail[self.avoided.arcs], is_entered

    def _within_reach(self, start: Stop, conceded: Array) -> Array:
        """Return the avoided arcs that a route can come to without driving on another.

        To bar those is to bar all, and inside a large area they are few.
        """
        assert self.avoided is not None
        graph, (tails, is_entered) = self.network.graph, self._border
        arcs = conceded if start.arc == NO_ARC else np.append(conceded, start.arc)
        nodes = np.concatenate([[start.node], graph.arc_tail[arcs], graph.arc_head[arcs]])
        is_reached = is_entered.copy()
        is_reached[nodes] = True
        return self.avoided.arcs[is_reached[tails]]

    def _barring(self, arcs: Array, but: Array) -> Engine:
        arcs = arcs[~np.isin(arcs, but)]
        return self.engine.under(self.engine.traffic.barring(self.network, arcs))


def drives(engine: Engine, questions: Array) -> list[Drive]:
    """Search for all at once, and then again for each that a closure at a stop may strand."""
    found = _drives_of(engine, engine.answer(questions))
    if engine.traffic.has_closures:
        for row, drive in enumerate(found):
            if drive.wait_s or not drive.is_found:
                found[row] = _rescued(drive, questions[row : row + 1])
    return found


def _ask(engine: Engine, question: Array) -> Drive:
    checkpoint()
    return drives(engine, question)[0]


def _rescued(drive: Drive, question: Array) -> Drive:
    rescued = rescue(drive.live, question, drive.is_found)
    if rescued.answers:
        (drive,) = _drives_of(drive.live, rescued.answers)
        if rescued.left:
            closed = drive.path.arcs[: drive.timetable(question["max_wait_s"].item()).driving_out]
            drive = drive._replace(way_out=WayOut(closed.tolist(), drive.depart_s))
    return drive._replace(rescue=rescued._replace(answers=None))


def _drives_of(engine: Engine, answers: Answers) -> list[Drive]:
    found, departures_s = [], answers.questions["depart_s"].tolist()
    for index, row in enumerate(answers.rows.tolist()):
        duration_s, distance_m, wait_s, start_share, end_share, _, met_count, exact, _ = row
        path = Path(answers.arcs(index), start_share, end_share)
        met = answers.disruptions(index) if met_count else []
        found.append(
            Drive(engine, path, departures_s[index], duration_s, distance_m, wait_s, exact, met)
        )
    return found
