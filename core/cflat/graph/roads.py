"""A road network as an importer or a generator gives it: nothing renumbered, nothing contracted."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from cflat.graph.features import Features
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.graph.period import DAY_S
from cflat.graph.postings import Postings
from cflat.graph.timed_rules import TimedRules
from cflat.graph.ways import Ways
from cflat.runtime.jit import Array

OFF_MAP = ALWAYS = -1
ARCS_AT_ONCE = 2**15  # whose temporary arrays stay in the processor's cache

# Where the travel times come from. `given` ones are a file's own.
Speeds = Literal["given", "free_flow", "modelled", "partly_modelled"]


class Restriction(NamedTuple):
    """A turn: the node before it, the nodes that it runs through, and the node after it.

    The turn is forbidden, or else it is the `only` way on for whoever has driven its first arc.
    Several of those from one arc permit each other. The last node may be OFF_MAP. Arcs that the
    network lacks are no fault: such a turn cannot be driven.
    """

    nodes: tuple[int, ...]  # positions in node_id
    only: bool
    rule: int = ALWAYS  # or else the number of the timed rule in whose hours it holds


class TurnCosts(Protocol):
    """What it takes a vehicle to get from one arc onto the next."""

    @property
    def nodes(self) -> Array:
        """Those that must be junctions even without a fork, like a signal in mid-road."""

    def __call__(self, from_arcs: Array, to_arcs: Array) -> Array:
        """Return each turn's seconds. Infinity forbids it."""


@dataclass(frozen=True)
class Roads:
    """Directed arcs with periodic, piecewise-linear, FIFO travel times.

    Shape `s` owns the points from `first_point[s]` up to `first_point[s + 1]`, at least one. An arc
    that is entered at `point_s` takes `travel_s` times its scale. Times are linear between points,
    and around the period's end.
    """

    node_id: Array  # distinct; int64, or uint64 where an id needs it
    tail: Array  # per arc, a position in node_id
    head: Array
    first_point: Array
    point_s: Array  # per point; rises strictly within a shape, in [0, period_s)
    travel_s: Array
    lat: Array | None = None  # per node, in degrees
    lon: Array | None = None
    length_m: Array | None = None  # per arc
    period_s: int = DAY_S  # a week starts on Monday at 00:00
    speeds: Speeds = "given"

    # Per arc. Without these two, arc `a` has shape `a` and a scale of 1.
    shape: Array | None = None
    scale: Array | None = None

    # What a map says beyond travel times
    ways: Ways | None = None
    features: Features | None = None
    way: Array | None = None  # per arc, a position in ways
    is_forward: Array | None = None  # per arc: it runs in the order of its way's nodes
    is_open: Array | None = None  # per arc: this vehicle may drive it
    is_local: Array | None = None  # per arc: only for trips that start or end there
    is_private: Array | None = None  # per arc: local, and only for a stop on or behind it
    private_gates: Array | None = None  # nodes that open only for a stop behind them
    postings: Postings | None = None
    restrictions: tuple[Restriction, ...] = ()
    rules: TimedRules | None = None
    turn_costs: TurnCosts | None = None
    top_speed_kmh: Array | None = None  # per arc: this vehicle's, which caps measured speeds
    # No U-turn gets round a restriction, except at a dead end or this long a drive away.
    u_turn_clearance_s: float = 60.0
    notes: tuple[str, ...] = ()  # for the user: what was read, and what was left out and why

    def open_arcs(self) -> Array:
        return np.arange(len(self.tail)) if self.is_open is None else np.flatnonzero(self.is_open)

    def are_of_class(self, beginnings: tuple[str, ...]) -> Array:
        """Mark the arcs whose class begins in one of some ways."""
        if self.ways is None:
            return np.zeros(len(self.tail), bool)
        return self.ways.are_of_class(lambda name: name.startswith(beginnings))[self.way]

    def lengths_m(self) -> Array:
        """Return the given lengths, or else those between the nodes, or else NaN."""
        if self.length_m is not None:
            return self.length_m.astype(np.float64, copy=False)
        if self.lat is None or self.lon is None:
            return np.full(len(self.tail), np.nan)
        points, length_m = unit_vectors(self.lat, self.lon), np.empty(len(self.tail))
        for first in range(0, len(length_m), ARCS_AT_ONCE):
            some = slice(first, first + ARCS_AT_ONCE)
            chords = points.take(self.tail[some], axis=0) - points.take(self.head[some], axis=0)
            length_m[some] = ground_m(np.linalg.norm(chords, axis=1))
        return length_m
