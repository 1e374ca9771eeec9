"""The real tracks of Kubicka and others (2015), each with its own graph and its true route.

Their files are tab-separated. `.track` has lon, lat and seconds, `.nodes` lon and lat, `.arcs` two
nodes' rows, and `.route` the arcs' rows.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cflat.errors import InputError
from cflat.graph.geometry import ground_m, unit_vectors
from cflat.graph.roads import Roads
from cflat.metric.network import Network
from cflat.metric.prepare import prepare
from cflat.runtime.jit import Array
from cflat.traces.matching.batch import match_traces
from cflat.traces.trace import Traces
from cflat_bench.matching.score import overlaps_m, summary

SPEED_M_S = 25.0  # of all roads, since the graphs say nothing of them
INTERVALS_S = 1, 10, 30, 60


class Track(NamedTuple):
    network: Network
    fixes: Array
    arcs: Array

    def every(self, interval_s: float) -> Traces:
        """Keep the first fix of each interval."""
        lon, lat, time_s = self.fixes.T
        kept = np.unique((time_s - time_s[0]) // interval_s, return_index=True)[1]
        return Traces([""], np.array([0, len(kept)]), time_s[kept], lat[kept], lon[kept])


def judge_tracks(folder: Path) -> dict[str, dict[str, float]]:
    tracks, figures = list(read_tracks(folder)), {}
    for interval_s in INTERVALS_S:
        matches = [match_traces(each.network, each.every(interval_s)) for each in tracks]
        overlaps = [
            overlaps_m(track.network, own, [track.arcs])
            for track, own in zip(tracks, matches, strict=True)
        ]
        figures[f"every {interval_s} s"] = summary(np.concatenate(overlaps), matches)
    return figures


def read_tracks(folder: Path) -> Iterator[Track]:
    if not (paths := sorted(folder.rglob("*.track"))):
        raise InputError(f"{folder} has no .track files; unpack the data set there")
    for path in paths:
        (lon, lat), arcs, route = (
            np.loadtxt(path.with_suffix(suffix), kind, ndmin=2).T
            for suffix, kind in ((".nodes", float), (".arcs", int), (".route", int))
        )
        network = prepare(_roads(lat, lon, *np.unique(arcs[:, arcs[0] != arcs[1]], axis=1)))
        ends = network.require(arcs[:, route[0]]).T.tolist()
        true_arcs = [arc for tail, head in ends for arc in network.arcs_between(tail, head)]
        yield Track(network, np.loadtxt(path), np.array(true_arcs))


def _roads(lat: Array, lon: Array, tail: Array, head: Array) -> Roads:
    points = unit_vectors(lat, lon)
    travel_s = ground_m(np.linalg.norm(points[tail] - points[head], axis=1)) / SPEED_M_S
    shapes = np.arange(len(tail) + 1), np.zeros(len(tail)), np.maximum(travel_s, 1e-3)
    return Roads(np.arange(len(lat)), tail, head, *shapes, lat, lon)
