"""Generated drives on any map, whose paths are known, and noisy traces of them.

A driver takes the quickest way by times of their own, through one stop, and waits at some
junctions. The receiver's error drifts, as that of GPS does, and now and then a fix is far out.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cflat.errors import InputError
from cflat.graph.adjacency import owners, ranges
from cflat.graph.spatial import DEGREE_M
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import Traces
from cflat_bench.matching.score import overlaps_m, summary

TASTE = 0.4  # the deviation of the logarithm of a driver's own times
LEG_S = 420.0  # at most, by those times
WAITS, MEAN_WAIT_S = 0.05, 25.0  # the share of the links that end with one
DRIFT_S, WHITE_SHARE = 20.0, 0.4  # of the error
OUTLIERS, OUTLIER_M = 0.01, 80.0
STYLES = (1, 4), (1, 15), (5, 8), (15, 4), (15, 15), (30, 8), (60, 8)  # seconds, and noise in m


class Drive(NamedTuple):
    arcs: Array
    enter_s: Array  # per arc
    leave_s: Array


def judge_generated(network: Network, count: int, seed: int) -> dict[str, dict[str, float]]:
    random, figures = np.random.default_rng(seed), {}
    drives = [draw_drive(network, random) for _ in range(count)]
    for interval_s, noise_m in STYLES:
        matches = match_traces(network, traces_of(network, drives, interval_s, noise_m, random))
        overlaps = overlaps_m(network, matches, [each.arcs for each in drives])
        figures[f"every {interval_s} s, {noise_m} m of noise"] = summary(overlaps, [matches])
    return figures


def draw_drive(network: Network, random: np.random.Generator) -> Drive:
    graph, turns = network.graph, network.turns
    own_s = (
        network.metric.edge_best_s
        * random.lognormal(0, TASTE, len(graph.first_arc))[turns.edge_link]
    )
    matrix = csr_array(
        (own_s + 1e-6, turns.edge_head, turns.first_out), (network.vertex_count,) * 2
    )
    tails, is_main, edges = owners(turns.first_out), network.mainland.has_vertex, list[int]()
    start = random.choice(np.flatnonzero(is_main))
    for _ in range(2):
        away_s, previous = dijkstra(matrix, True, start, True, limit=LEG_S)
        if not len(ends := np.flatnonzero(np.isfinite(away_s) & is_main & (previous >= 0))):
            raise InputError(f"the map has links of over {LEG_S:g} s; take a city's")
        vertices = [random.choice(ends)]
        while vertices[-1] != start:
            vertices.append(previous[vertices[-1]])
        for tail, head in pairwise(reversed(vertices)):
            entering = turns.in_edge[turns.first_in[head] : turns.first_in[head + 1]]
            edges.append(min(entering[tails[entering] == tail], key=own_s.item))
        start = vertices[0]

    links = turns.edge_link[edges]
    first, end = graph.first_arc[links], graph.first_arc[links + 1]
    arcs = ranges(first, end)
    drive_s = network.best_s(arcs) * random.lognormal(0.1, 0.2, len(links)).repeat(end - first)
    wait_s = np.zeros(len(arcs))
    waits = random.exponential(MEAN_WAIT_S, len(links)) * (random.random(len(links)) < WAITS)
    wait_s[np.cumsum(end - first) - 1] = waits
    leave_s = np.cumsum(drive_s + wait_s) - wait_s
    return Drive(arcs, leave_s - drive_s, leave_s)


def traces_of(
    network: Network,
    drives: Sequence[Drive],
    interval_s: float,
    noise_m: float,
    random: np.random.Generator,
) -> Traces:
    fixes = [_fixes(network, drive, interval_s, noise_m, random) for drive in drives]
    first_fix = np.cumsum([0, *(each.shape[1] for each in fixes)])
    return Traces(list(map(str, range(len(drives)))), first_fix, *np.hstack(fixes))


def _fixes(
    network: Network, drive: Drive, interval_s: float, noise_m: float, random: np.random.Generator
) -> Array:
    """Return rows of time, lat and lon. The last fix is at the drive's end."""
    time_s = np.append(np.arange(0, drive.leave_s[-1], interval_s), drive.leave_s[-1])
    marks_s = np.column_stack([drive.enter_s, drive.leave_s]).ravel()
    graph, nodes = network.graph, network.nodes
    ends = np.column_stack([graph.arc_tail[drive.arcs], graph.arc_head[drive.arcs]]).ravel()
    lat, lon = (np.interp(time_s, marks_s, each[ends]) for each in (nodes.lat, nodes.lon))

    kept = np.exp(-interval_s / DRIFT_S)
    shocks, white, far = random.normal(size=(3, 2, len(time_s)))
    shocks[:, 1:] *= np.sqrt(1 - kept**2)
    drift = lfilter([1], [1, -kept], shocks) * np.sqrt(1 - WHITE_SHARE**2)
    is_outlier = random.random(len(time_s)) < OUTLIERS
    north, east = (
        noise_m * (drift + WHITE_SHARE * white) + OUTLIER_M * far * is_outlier
    ) / DEGREE_M
    return np.array([time_s, lat + north, lon + east / np.cos(np.radians(lat))])
