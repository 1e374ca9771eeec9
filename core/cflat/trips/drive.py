"""One route between two stops at one departure, which all else here is made of."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cflat.jit import Array
from cflat.network.stops import Stop
from cflat.queries.closures import Rescue, rescue
from cflat.queries.engine import EXACT, Answers, Engine
from cflat.queries.timetable import timetable_of
from cflat.traffic.in_force import Entry
from cflat.trips.avoid import avoided, avoiding
from cflat.trips.path import Path
from cflat.trips.wishes import Avoid

# Where an avoided road has to be taken, a second on it counts as this many.
RELUCTANCE = 1000.0


class Drive(NamedTuple):
    engine: Engine  # under whose traffic the path takes what it does
    path: Path
    depart_s: float
    duration_s: float  # infinite where there is no route
    distance_m: float
    wait_s: float
    exact: bool
    met: list[Entry]
    rescue: Rescue = Rescue()

    @property
    def is_found(self) -> bool:
        return self.duration_s < math.inf

    @property
    def arrive_s(self) -> float:
        return self.depart_s + self.duration_s


class Planner:
    """Finds the drives of one request."""

    def __init__(
        self, engine: Engine, landmarks: int, max_wait_s: float, avoid: Avoid | None = None
    ) -> None:
        self.engine, self.network, self.max_wait_s = engine, engine.network, max_wait_s
        self.avoided = avoided(engine.network, avoid) if avoid else None
        self.landmarks, self._strict = landmarks, avoiding(engine, avoid)
        self._lenient: dict[tuple[Stop, Stop], Engine] = {}
        self.has_conceded = False  # some drive may run on avoided roads

    def drive(self, start: Stop, end: Stop, depart_s: float, *, patient: bool = False) -> Drive:
        """A patient driver waits out any closure."""
        question = self.engine.questions([start], [end], np.array([depart_s]))
        question["landmarks"], question["keep_path"] = self.landmarks, True
        question["max_wait_s"] = math.inf if patient else self.max_wait_s
        drive = _ask(self._lenient.get((start, end), self._strict), question)
        if drive.is_found or self._strict is self.engine:
            return drive
        for lenient in self._concessions(question):
            drive, self.has_conceded = _ask(lenient, question), True
            if drive.is_found:
                if not len(self.engine.traffic.closures):  # so it is the same at any time
                    self._lenient[start, end] = lenient
                break
        return drive

    def _concessions(self, question: Array) -> Iterator[Engine]:
        """Yield engines that allow as little of the avoided roads as a route needs, and then more.

        The first search's clock runs ahead on those roads, so it may overlook a closure.
        """
        assert self.avoided is not None
        engine, network, arcs = self.engine, self.network, self.avoided.arcs
        question = question.copy()
        question["landmarks"] = EXACT
        costs_s = RELUCTANCE * network.best_s(arcs)
        reluctant = engine.under(engine.traffic.barring(network, arcs, costs_s)).answer(question)
        if reluctant.rows["duration_s"][0] < math.inf:
            arcs = np.setdiff1d(arcs, reluctant.arcs(0), assume_unique=True)
            yield engine.under(engine.traffic.barring(network, arcs))
        if len(engine.traffic.closures):
            arcs = np.setdiff1d(arcs, _ask(engine, question).path.arcs, assume_unique=True)
            yield engine.under(engine.traffic.barring(network, arcs))


def _ask(engine: Engine, question: Array) -> Drive:
    answers = engine.answer(question)
    drive = _drive_of(engine, answers)
    if (drive.is_found and drive.wait_s == 0) or not len(engine.traffic.closures):
        return drive
    rescued = rescue(engine, question, drive.is_found)
    if rescued.answers:
        if rescued.left:
            closed = rescued.answers.arcs(0)[: timetable_of(engine, rescued.answers).driving_out]
            engine = engine.under(engine.traffic.with_open(closed.tolist(), drive.depart_s))
        drive = _drive_of(engine, rescued.answers)
    return drive._replace(rescue=rescued)


def _drive_of(engine: Engine, answers: Answers) -> Drive:
    row = answers.rows[0]
    return Drive(
        engine,
        Path(answers.arcs(0), float(row["start_share"]), float(row["end_share"])),
        float(answers.questions["depart_s"][0]),
        float(row["duration_s"]),
        float(row["distance_m"]),
        float(row["wait_s"]),
        bool(row["exact"]),
        answers.disruptions(0) if row["met_count"] else [],
    )
