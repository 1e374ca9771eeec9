"""One version of the store under one state of traffic, as a thing that answers questions."""

import copy
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import NO_ARC
from cflat.graph.clock import EARLIEST_S, LATEST_S
from cflat.metric.in_force import Entry, Traffic
from cflat.metric.overlay import DEFAULT_MAX_WAIT_S
from cflat.metric.standing import Standing
from cflat.oracle.answer import ANSWER, QUESTION, Output, answer_trips
from cflat.oracle.cfca import EXACT, STEERED
from cflat.oracle.indexes import Oracle, Steering
from cflat.runtime.jit import Array
from cflat.search.hierarchy.following import Customizer, LiveHierarchies
from cflat.search.hierarchy.gains import NO_GAINS, Gains
from cflat.search.roadway import most_arcs
from cflat.search.workspace import MAX_SETTLED_LANDMARKS, Workspace, new_workspace
from cflat.stops.snapping import Stop
from cflat.store.customizing import THIS_HOST
from cflat.store.snapshot import Snapshot
from cflat.trips.eta import EtaModel

__all__ = ["EXACT", "STEERED", "Answers", "Engine", "Stops"]

# CFCA's N where no hierarchy steers it. A map's main roads are one-way carriageways, so half of the
# landmarks on them face away.
DEFAULT_LANDMARKS, DEFAULT_LANDMARKS_ON_A_MAP = 4, 8
STEERING = Steering(
    weight=0.99,
    sure_after_s=3600.0,
    landmarks=1,
    exact_within_s=240.0,
    exact_vertices=40,
    doubt=0.006,
    worth_seeking=0.003,
    live_weight=0.98,
    live_doubt=0.012,
    live_caution=0.7,
    live_within_s=6000.0,
    live_gain=0.2,
    changeable=1.15,
    long_changeable=1.4,
    rough=0.03,
)
# Trips per call into compiled code: enough to hide its cost, and few enough for Ctrl-C to work.
CHUNK = 128
SPEED_WARNINGS = {
    "modelled": ("travel times are modelled, not measured",),
    "partly_modelled": ("travel times are partly modelled, not measured",),
}

_ENDS = ("origin", "destination")

Stops = Array | list[Stop]  # an array holds nodes


class Answers:
    """Answers in the order of their questions."""

    def __init__(self, engine: "Engine", questions: Array, rows: Array, output: Output) -> None:
        self.questions, self.rows = questions, rows
        self._engine, self._output = engine, output
        self._first_arc = [0, *accumulate(rows["arc_count"].tolist())]
        self._first_met = [0, *accumulate(rows["met_count"].tolist())]

    def arcs(self, index: int) -> Array:
        return self._output.arcs[self._first_arc[index] : self._first_arc[index + 1]]

    def nodes(self, index: int) -> Array:
        """Return the nodes that a route passes or, if it passes none, the nearest to its start."""
        graph, row, arcs = self._engine.network.graph, self.rows[index], self.arcs(index)
        nodes = np.concatenate([graph.arc_tail[arcs[:1]], graph.arc_head[arcs]])
        passed = nodes[int(row["start_share"] > 0) : len(nodes) - int(row["end_share"] < 1)]
        return passed if len(passed) else self.questions["origin"]["node"][[index]]

    def disruptions(self, index: int) -> list[Entry]:
        met = self._output.met[self._first_met[index] : self._first_met[index + 1]].tolist()
        entries = self._engine.traffic.disruptions
        return [entries[each] for each in dict.fromkeys(met) if each < len(entries)]


class _QueryState(NamedTuple):
    work: Workspace
    arcs: Array
    most_arcs: int


class Engine:
    """For one vehicle, and safe to share between threads. `earlier` lends what has not changed.

    After a change of speeds, a trip waits for the potentials to follow. With `background`, a thread
    sees to that, here and in all later engines, and trips make do meanwhile.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        disruptions: Iterable[Entry] = (),
        earlier: "Engine | None" = None,
        background: bool = False,
    ) -> None:
        self._background: bool = background or bool(earlier and earlier._background)
        self.snapshot, self.network = snapshot, snapshot.network
        if earlier and earlier.network is not self.network:
            earlier = None
        temporal, before = snapshot.manifest.temporal, earlier.traffic if earlier else None
        standing = before.standing if before else Standing.of(self.network)
        self.traffic: Traffic = Traffic(
            self.network, disruptions, temporal.covers, before, standing
        )
        self._others: dict[str, Engine] = {}
        # Each other vehicle's latest engine, unless that would keep an older build in memory
        self._lenders: dict[str, Engine] = {}
        if earlier and earlier.snapshot.summaries is snapshot.summaries:
            self._lenders = earlier._lenders | earlier._others
        self._no_traffic: Traffic = earlier._no_traffic if earlier else Traffic(self.network)
        self._free_states: list[_QueryState]
        self._live: LiveHierarchies | None
        if earlier and earlier._live and earlier.snapshot.hierarchies is snapshot.hierarchies:
            self._free_states = earlier._free_states
            self._live = earlier._live.following(self.traffic.overlay)
        else:
            customizer = Customizer(self.network, snapshot.hierarchies, self._background, THIS_HOST)
            self._free_states = []
            self._live = LiveHierarchies.first(customizer, self.traffic.overlay)
        self.warnings = SPEED_WARNINGS.get(snapshot.vehicle.speeds, ())
        self._usual_landmarks = self.settled_landmarks(None, exact=False)
        learned = snapshot.manifest.learned
        self.eta = EtaModel(learned.eta.by_duration, learned.eta.by_hour) if learned else None
        rounds = np.full(len(snapshot.manifest.landmarks), temporal.round)
        rounds[list(temporal.behind)] = list(temporal.behind.values())
        self.oracle = Oracle(
            snapshot.roadway,
            snapshot.summaries,
            snapshot.hierarchies,
            snapshot.patches,
            rounds[snapshot.landmarks.start : snapshot.landmarks.stop],
            NO_GAINS,
            STEERING,
        )

    def for_vehicle(self, name: str | None) -> "Engine":
        """Return a vehicle's engine under the same disruptions. The default's leads to all.

        It is made when it is first asked for, so a change of traffic costs nothing for a vehicle
        that nobody drives.
        """
        if name is None or name == self.snapshot.vehicle.name:
            return self
        if not isinstance(name, str) or name not in self._others:
            snapshot, lender = self.snapshot.for_vehicle(name), self._lenders.get(name)
            self._others[name] = Engine(
                snapshot, self.traffic.disruptions, lender, self._background
            )
        return self._others[name]

    @property
    def gains(self) -> Gains:
        """Those without the live hierarchies, which are made only for trips."""
        return self._live.gains if self._live else NO_GAINS

    def under(self, traffic: Traffic | None) -> "Engine":
        """Return this engine under other traffic, or none, not even the map's timed rules.

        Other traffic has the same speeds as this engine's.
        """
        other = copy.copy(self)
        other.traffic = traffic or self._no_traffic
        other._live = self._live if traffic else None
        return other

    def serving(self, question: Array) -> "Engine":
        """Return this engine as it is for the trip in an array of one question."""
        areas = [self.traffic.areas_at(question[end]).item() for end in _ENDS]
        return self.under(self.traffic.admitting(areas)) if any(areas) else self

    def questions(self, origins: Stops, destinations: Stops, departures_s: Array) -> Array:
        """Return questions with the default settings, for the caller to adjust."""
        if not all(EARLIEST_S <= each < LATEST_S for each in departures_s.tolist()):
            raise InputError("departures are Unix seconds, from the year 1970 to 2999")
        questions = np.zeros(len(origins), QUESTION)
        for end, stops in (
            (questions["origin"], origins),
            (questions["destination"], destinations),
        ):
            if isinstance(stops, np.ndarray):
                end["node"], end["arc"] = stops, NO_ARC
            else:
                end[:] = stops
        clocks = self.network.clocks(departures_s)
        questions["depart_s"] = departures_s
        questions["clock_s"], questions["change_s"], questions["shift_s"] = clocks
        questions["landmarks"] = self._usual_landmarks
        questions["max_wait_s"] = DEFAULT_MAX_WAIT_S
        return questions

    def settled_landmarks(self, asked: int | None, *, exact: bool) -> int:
        """Return what a question's `landmarks` should be."""
        if asked is not None and not (isinstance(asked, int | np.integer) and asked >= 1):
            raise InputError(f"landmarks is {asked!r}; give a whole number from 1")
        most = min(len(self.snapshot.vehicle.landmarks), MAX_SETTLED_LANDMARKS)
        is_map = self.network.ways and self.network.ways.is_openstreetmap
        usual = DEFAULT_LANDMARKS_ON_A_MAP if is_map else DEFAULT_LANDMARKS
        if exact or most == 0:
            return EXACT
        can_steer = len(self.snapshot.hierarchies.rank) > 0
        return STEERED if asked is None and can_steer else min(int(asked or usual), most)

    def answer(self, questions: Array, threads: int = 1) -> Answers:
        rows, local = np.zeros(len(questions), ANSWER), self._local_trips(questions)
        if len(rows) == 1 and not local:  # to cut it up and join it would add a tenth
            return Answers(self, questions, rows, *self._answer_chunk(questions, rows))
        chunk = max(min(CHUNK, len(rows) // threads), 1)
        new_eras = self.traffic.new_eras(questions["depart_s"])
        firsts = sorted(
            {*range(0, len(rows), chunk), *new_eras, *local, *(n + 1 for n in local)} - {len(rows)}
        )
        spans = [slice(*each) for each in pairwise([*firsts, len(rows)])]

        def run(span: slice) -> list[Output]:
            engine = self.serving(questions[span]) if span.start in local else self
            return engine._answer_chunk(questions[span], rows[span])

        if threads == 1:
            chunks = list(map(run, spans))
        else:
            with ThreadPoolExecutor(threads) as pool:
                chunks = list(pool.map(run, spans))
        nothing = np.empty(0, np.int32)
        parts = [Output(nothing, nothing), *(part for parts in chunks for part in parts)]
        return Answers(
            self, questions, rows, Output(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def _local_trips(self, questions: Array) -> set[int]:
        """Return the places of those that may start or end in an area which is local at times."""
        if not ((standing := self.traffic.standing) and standing.has_areas):
            return set()
        starts, ends = (standing.are_near_an_area(questions[end]["node"]) for end in _ENDS)
        return set((starts | ends).nonzero()[0].tolist())

    def _answer_chunk(self, questions: Array, rows: Array) -> list[Output]:
        state, depart_s = self._take_state(), questions["depart_s"].item(0)
        overlay = self.traffic.overlay_at(depart_s)
        most_met = 2 * len(overlay.events) + len(overlay.live.windows)
        output = Output(state.arcs, np.empty(most_met + 16 * CHUNK, np.int32))
        oracle, parts = self.oracle, []
        if self._live and self._live.gains.until_s > -np.inf:
            gains = self._live.for_trips(questions["depart_s"], questions["landmarks"] == EXACT)
            oracle = oracle._replace(gains=gains)
        while len(rows):
            done = answer_trips(
                oracle,
                overlay,
                self._no_traffic.overlay_at(depart_s),
                state.work,
                questions,
                rows,
                output,
                state.most_arcs,
            )
            arcs = sum(rows["arc_count"][:done].tolist())
            met = sum(rows["met_count"][:done].tolist())
            parts.append(Output(output.arcs[:arcs].copy(), output.met[:met].copy()))
            questions, rows = questions[done:], rows[done:]
        self._free_states.append(state)
        return parts

    def _take_state(self) -> _QueryState:
        with suppress(IndexError):
            return self._free_states.pop()
        most = most_arcs(self.snapshot.roadway.spans)
        return _QueryState(
            new_workspace(self.snapshot.roadway, self.snapshot.hierarchies),
            np.empty(most + 1024 * CHUNK, np.int32),
            most,
        )
