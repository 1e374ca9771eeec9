"""The likely states of each observation, each with the state before it.

A state is a point on an approach. Or it takes the observation for an outlier, and keeps the point
of an earlier one, its *anchor*. Or it is off the map, after which a new part must begin. So the
choice between a detour, an outlier and a break is made for the whole trace, like any other.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import Array, Row, kernel, signed
from cflat.traces.matching.candidates import direction, find_candidates
from cflat.traces.matching.line_graph import NO_APPROACH, LineGraph
from cflat.traces.matching.model import (
    TOP_SPEED_M_S,
    UNTIMED_SPEED_M_S,
    Model,
    emission_cost,
    norm,
    origin_at,
    project,
    search_radius_m,
)
from cflat.traces.matching.observations import Fixes
from cflat.traces.matching.transitions import (
    MOST_ARRIVALS,
    MOST_LABELS,
    MOST_STATES,
    NO_CANDIDATE,
    NO_STATE,
    Step,
    Workspace,
    search,
)

# Outliers in a row that are more, or last longer, are a road that the map lacks.
MOST_OUTLIERS, MOST_OUTLYING_S = 4, 20.0
LONGEST_STEP_S = 180.0  # a longer wait makes no detour more likely
SLICE_LABELS = 50_000  # the work between two checkpoints: a few milliseconds
OBSERVATION_LABELS = 50  # what finding the candidates is worth

STATE = np.dtype(
    [
        ("cost", "f8"),
        ("share", "f8"),
        ("along_m", "f4"),
        ("arc", "i4"),
        ("approach", "i4"),  # NO_APPROACH off the map
        ("previous", "i4"),
        ("anchor", "i4"),
        # The links from the state before, both ends included. A state that opens a part has none.
        ("first_link", "i4"),
        ("end_link", "i4"),
    ],
    align=True,
)


class Lattice(NamedTuple):
    observations: Array
    states: Array
    links: Array
    sizes: Array  # how many of each are done


@kernel()
def advance(
    roads: LineGraph, model: Model, fixes: Fixes, work: Workspace, lattice: Lattice
) -> bool:
    """Take on the next observations, for a while. Return False if the lattice needs more room."""
    until = work.counts[1] + SLICE_LABELS
    while lattice.sizes[0] < len(lattice.observations) and work.counts[1] < until:
        if lattice.sizes[1] + MOST_STATES > len(lattice.states):
            return False
        if not _add_states(roads, model, fixes, work, lattice, lattice.sizes[0]):
            return False
        lattice.sizes[0] += 1
        work.counts[1] += OBSERVATION_LABELS
    return True


@kernel(inline=True)
def _add_states(
    roads: LineGraph, model: Model, fixes: Fixes, work: Workspace, lattice: Lattice, index: int
) -> bool:
    own, states = lattice.observations[index], lattice.states
    own.first_state = first = end = lattice.sizes[1]
    if index > own.opening:
        first = signed(lattice.observations[index - 1].first_state)
    best = cheapest(states, first, end)
    best_cost = 0.0 if best == NO_STATE else states[best].cost
    # The first part is free, but for the outliers before it.
    opener, opening_cost = signed(NO_STATE), model.outlier * (index - own.opening)
    if best_cost + model.new_part < opening_cost:
        opener, opening_cost = best, best_cost + model.new_part

    step = _step(model, fixes, work, lattice, index, states[first:end])
    count = _prepare_arrivals(roads, model, fixes, work, step, own, opening_cost)
    own.has_roads = count > 0
    if count > 0:
        search(roads, model, work, step, states[first:end], opening_cost)
    size, links, most_cost = end, lattice.sizes[2], work.best[0] + model.beam
    for candidate in work.candidates[:count]:
        work.link_candidate[roads.arc_link[candidate.arc]] = 0
    for candidate in work.candidates[:count]:
        link = roads.arc_link[candidate.arc]
        for approach in range(roads.first_approach[link], roads.first_approach[link + 1]):
            arrival = work.arrivals[candidate.first_arrival + approach - roads.first_approach[link]]
            if arrival.cost > most_cost:
                continue
            if links + MOST_LABELS >= len(lattice.links):
                return False
            state, is_opening = states[size], arrival.source == NO_STATE
            state.cost, state.approach, state.anchor = arrival.cost, approach, index
            state.arc, state.share, state.along_m = arrival.arc, arrival.share, arrival.along_m
            state.previous, state.first_link = (
                opener if is_opening else first + arrival.source,
                links,
            )
            if not is_opening:
                links = _note_links(roads, work, lattice.links, links, link, arrival.via)
            state.end_link, size = links, size + 1

    for before in range(first, end):
        cost = states[before].cost + model.outlier
        if cost <= most_cost and _may_skip(fixes, lattice, states[before], index):
            states[size] = states[before]
            states[size].cost, states[size].previous, size = cost, before, size + 1
    off = states[size]
    off.cost, off.previous, off.approach = best_cost + model.outlier, best, NO_APPROACH
    off.anchor = NO_STATE
    own.end_state, lattice.sizes[1], lattice.sizes[2] = size + 1, size + 1, links
    return True


@kernel(inline=True)
def cheapest(states: Array, first: int, end: int) -> int:
    best = signed(NO_STATE)
    for state in range(first, end):
        if best == NO_STATE or states[state].cost < states[best].cost:
            best = state
    return best


@kernel(inline=True)
def _step(
    model: Model, fixes: Fixes, work: Workspace, lattice: Lattice, index: int, states: Array
) -> Step:
    """Measure how far and how long ago each state's anchor was. The last state is off the map."""
    own = lattice.observations[index]
    origin, step_s = origin_at(own.lat, own.lon), 0.0
    for place in range(len(states) - 1, -1, -1):
        state, source = states[place], work.sources[place]
        anchor = lattice.observations[index - 1 if state.approach == NO_APPROACH else state.anchor]
        left = anchor.last_fix if anchor.is_stand else anchor.first_fix
        source.straight_m = norm(project(origin, anchor.lat, anchor.lon))
        source.elapsed_s = elapsed_s = fixes.time_s[own.first_fix] - fixes.time_s[left]
        source.longest_m = TOP_SPEED_M_S * elapsed_s + 2 * search_radius_m(own.noise_m)
        if math.isnan(elapsed_s):
            source.longest_m, elapsed_s = math.inf, source.straight_m / UNTIMED_SPEED_M_S
        if state.approach == NO_APPROACH:
            step_s = min(elapsed_s, LONGEST_STEP_S)
    return Step(origin, own.noise_m, 1 / (own.noise_m + model.detour_m_s * step_s))


@kernel(inline=True)
def _prepare_arrivals(
    roads: LineGraph,
    model: Model,
    fixes: Fixes,
    work: Workspace,
    step: Step,
    own: Row,
    opening_cost: float,
) -> int:
    """Find and count the candidates. Until a better way is found, each opens a new part."""
    heading = direction(fixes.heading_deg[own.first_fix])
    least_cosine = math.cos(math.radians(fixes.heading_range_deg[own.first_fix])) - 1e-6
    within_m, arrivals, work.best[0] = search_radius_m(own.noise_m), 0, math.inf
    count = find_candidates(
        roads, step.origin, within_m, heading, least_cosine, work.segments, work.candidates
    )
    for index in range(count):
        candidate = work.candidates[index]
        arc = candidate.arc
        link = roads.arc_link[arc]
        first, end = roads.first_approach[link], roads.first_approach[link + 1]
        if arrivals + end - first > MOST_ARRIVALS:
            return index
        candidate.cost = emission_cost(model, candidate.away_m, own.noise_m)
        candidate.along_m = roads.arc_start_m[arc] + candidate.share * roads.arc_length_m[arc]
        candidate.next_on_link = work.link_candidate[link] + NO_CANDIDATE
        candidate.first_arrival, work.link_candidate[link] = arrivals, index + 1
        for approach in range(first, end):
            work.arrivals[arrivals + approach - first].cost = math.inf
        opening = work.arrivals[arrivals + roads.link_approach[link] - first]
        opening.cost, opening.source = opening_cost + candidate.cost, NO_STATE
        opening.arc, opening.share, opening.along_m = arc, candidate.share, candidate.along_m
        work.best[0], arrivals = min(work.best[0], opening.cost), arrivals + end - first
    return count


@kernel(inline=True)
def _note_links(
    roads: LineGraph, work: Workspace, links: Array, size: int, link: int, via: int
) -> int:
    """Append the links of an arrival's way, from last to first."""
    links[size] = link
    while via != NO_APPROACH:
        size += 1
        links[size], via = roads.approaches[via].link, work.labels[via].via
    return size + 1


@kernel(inline=True)
def _may_skip(fixes: Fixes, lattice: Lattice, state: Row, index: int) -> bool:
    if state.approach == NO_APPROACH or index - state.anchor > MOST_OUTLIERS:
        return False
    first, last = lattice.observations[state.anchor + 1], lattice.observations[index]
    return not fixes.time_s[last.last_fix] - fixes.time_s[first.first_fix] > MOST_OUTLYING_S
