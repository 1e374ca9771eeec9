"""Match many traces: cut them at their gaps, and share the runs among threads."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cflat.errors import InputError
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.graph.spatial import HEADING_TOLERANCE_DEG
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.traces.matching.confidence import confidences
from cflat.traces.matching.line_graph import LineGraph, line_graph_of
from cflat.traces.matching.model import Model
from cflat.traces.matching.observations import OBSERVATION, Fixes, observe
from cflat.traces.matching.paths import FIX, STRIDE, choose_states, lay_out
from cflat.traces.matching.transitions import MOST_LABELS, MOST_STATES, Workspace, new_workspace
from cflat.traces.matching.viterbi import STATE, Lattice, advance
from cflat.traces.trace import GAP_S, Matches, Traces

PARKED_M = 100.0  # a vehicle that has moved less has only been silent, which is no gap
CHUNK_FIXES = 10_000
STATES_PER_OBSERVATION = 16  # at first; the lattice grows as it must
MODEL = Model()

# Those not in use. To clear a new one takes longer than to match a trace.
_workspaces: WeakKeyDictionary[Network, list[Workspace]] = WeakKeyDictionary()


class _Chunk(NamedTuple):
    arcs: Array
    fixes: Array
    confidence: Array


def match_traces(
    network: Network, traces: Traces, threads: int = 1, gap_s: float = GAP_S, model: Model = MODEL
) -> Matches:
    """A trace breaks wherever its vehicle has moved without a fix for longer than `gap_s`."""
    if not network.has_coordinates:
        raise InputError("the network has no coordinates, so no trace can be matched to it")
    fixes = _runs(traces, gap_s)
    cuts = np.flatnonzero(np.diff(fixes.first_fix[:-1] // CHUNK_FIXES)) + 1
    chunks = [_slice(fixes, *runs) for runs in pairwise([0, *cuts, len(fixes.first_fix) - 1])]
    match = partial(_match, line_graph_of(network), model, _workspaces.setdefault(network, []))
    if threads == 1:
        return _join(traces, list(map(match, chunks)))
    with ThreadPoolExecutor(threads) as pool:
        return _join(traces, list(pool.map(match, chunks)))


def _runs(traces: Traces, gap_s: float) -> Fixes:
    def column(values: Array | None, default: float = np.nan) -> Array:
        if values is None:
            return np.full(len(traces.lat), default, np.float64)
        return np.where(np.isnan(values), default, values).astype(np.float64, copy=False)

    time_s, lat, lon = column(traces.time_s), column(traces.lat), column(traces.lon)
    if len(gaps := np.flatnonzero(np.diff(time_s) > gap_s) + 1):
        moved = unit_vectors(lat[gaps], lon[gaps]) - unit_vectors(lat[gaps - 1], lon[gaps - 1])
        gaps = gaps[ground_m(np.linalg.norm(moved, axis=-1)) > PARKED_M]
    return Fixes(
        *(np.union1d(traces.first_fix, gaps).astype(np.int64), time_s, lat, lon),
        *(column(traces.accuracy_m), column(traces.heading_deg)),
        column(traces.heading_range_deg, HEADING_TOLERANCE_DEG),
    )


def _slice(fixes: Fixes, first_run: int, end_run: int) -> Fixes:
    first_fix = fixes.first_fix[first_run : end_run + 1]
    return Fixes(
        first_fix - first_fix[0], *(each[first_fix[0] : first_fix[-1]] for each in fixes[1:])
    )


def _match(roads: LineGraph, model: Model, free: list[Workspace], fixes: Fixes) -> _Chunk:
    try:
        work = free.pop()
    except IndexError:
        work = new_workspace(roads)
    observations = np.zeros(len(fixes.lat), OBSERVATION)
    count = observe(roads, model, fixes, work.segments, work.candidates, observations)
    room = STATES_PER_OBSERVATION * count
    states, links = np.empty(room + MOST_STATES, STATE), np.empty(4 * room + 2 * MOST_LABELS, "i4")
    lattice = Lattice(observations[:count], states, links, np.zeros(3, np.int64))
    while lattice.sizes[0] < count:
        checkpoint()
        if not advance(roads, model, fixes, work, lattice):
            states, links = (
                np.concatenate([each, np.empty_like(each)]) for each in (states, links)
            )
            lattice = lattice._replace(states=states, links=links)
    free.append(work)

    strides, placed = np.zeros(count, STRIDE), np.zeros(len(fixes.lat), FIX)
    choose_states(lattice, strides)
    arcs = lay_out(roads, fixes, lattice, strides, placed)
    return _Chunk(arcs, placed, confidences(strides, lattice.observations["noise_m"]))


def _join(traces: Traces, chunks: Sequence[_Chunk]) -> Matches:
    parts = arcs = 0
    for chunk in chunks:
        chunk.fixes["part"] += parts * (chunk.fixes["part"] >= 0)
        chunk.fixes["place"] += arcs
        parts, arcs = parts + len(chunk.confidence), arcs + len(chunk.arcs)
    all_arcs, fixes, confidence = (
        chunks[0] if len(chunks) == 1 else map(np.concatenate, zip(*chunks, strict=True))
    )
    part, place, share = (fixes[name].copy() for name in ("part", "place", "share"))
    matched = np.flatnonzero(part >= 0)
    bounds = np.searchsorted(part[matched], np.arange(parts + 1))
    first, last = matched[bounds[:-1]], matched[bounds[1:] - 1]

    # A part that starts at the very end of an arc has not driven it.
    if len(undriven := place[first][(share[first] == 1) & (place[last] > place[first])]):
        share[np.isin(place, undriven)] = 0.0
        place -= np.searchsorted(undriven, place)
        all_arcs = np.delete(all_arcs, undriven)
    return Matches(
        first_part=np.searchsorted(first, traces.first_fix),
        first_arc=np.append(place[first], len(all_arcs)),
        start_share=share[first],
        end_share=share[last],
        confidence=confidence,
        arcs=all_arcs,
        fix_part=part,
        fix_place=np.where(part >= 0, place, -1),
        fix_share=share,
        fix_away_m=np.where(part >= 0, fixes["away_m"], np.nan),
        fix_alternatives=fixes["alternatives"].copy(),
    )
