"""Patch landmarks for a set of disruptions, and note which of them each patch depends on.

A patch file holds one array of detours per landmark, which workers read, and the notes, which
tell the re-summarizer whose patch a lifted disruption has spoiled.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from cflat.metric.checks import check_entry, check_windows
from cflat.metric.disruption import Matched, Span
from cflat.metric.in_force import Traffic
from cflat.oracle.summaries.patches import DETOUR, STEP_S
from cflat.oracle.summaries.temporal import TemporalCtrap
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.jit import Array
from cflat.store.snapshot import Snapshot

NO_ROUND = -1
NOTES = "knots"

# The fingerprints of the disruptions that shaped a patch, grouped as in `summaries.subtrees`
Knots = list[list[str]]
_NOTES = TypeAdapter(dict[int, Knots])


class Task(NamedTuple):
    departures: Span
    good_for: int = NO_ROUND  # the last round that the landmark's present patch is good for


class Patch(NamedTuple):
    detours: Array
    knots: Knots  # none where the base summary is enough


class Patcher:
    """Serves one base, and keeps its memory from one set of disruptions to the next."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.base, self._landmarks = snapshot.manifest.base, len(snapshot.manifest.landmarks)
        self._vehicles = list(map(_VehiclePatcher, snapshot.per_vehicle))

    def prepare(self, disruptions: Iterable[tuple[Matched, int]]) -> None:
        """Take the disruptions to patch for, each with the first round that knew of it."""
        known = list(disruptions)
        for each, _ in known:
            check_entry(each)
        for vehicle in self._vehicles:
            vehicle.prepare(known)

    def patch(self, tasks: Mapping[int, Task]) -> dict[int, Patch]:
        """Return the landmarks' patches. One whose present patch is still right is left out."""
        check_windows(((each, task.departures) for each, task in tasks.items()), self._landmarks)
        patches: dict[int, Patch] = {}
        for vehicle in self._vehicles:
            patches |= vehicle.patch({each: tasks[each] for each in tasks if each in vehicle.roots})
        return patches


class _VehiclePatcher:
    def __init__(self, snapshot: Snapshot) -> None:
        self.roots = dict(zip(snapshot.landmarks, snapshot.vehicle.landmarks, strict=True))
        self._network = snapshot.network
        self._ctrap = TemporalCtrap(snapshot.network, snapshot.summaries)
        self.prepare([])

    def prepare(self, known: list[tuple[Matched, int]]) -> None:
        network = self._network
        self._traffic = Traffic(network, [each for each, _ in known])
        self._since = {each.fingerprint: since for each, since in known}
        self._on_link: dict[int, set[str]] = defaultdict(set)
        for each, _ in known:
            for link in network.graph.arc_link[each.arcs(network)].tolist():
                self._on_link[link].add(each.fingerprint)

    def patch(self, tasks: Mapping[int, Task]) -> dict[int, Patch]:
        patches = {}
        for landmark, (departures, good_for) in tasks.items():
            overlay = self._traffic.overlay_at(departures[0] - STEP_S)  # samples start on a step
            problem = self.roots[landmark], [departures], overlay
            knots = sorted(map(list, set(map(self._on_links, self._ctrap.knots(*problem)))))
            if not knots:
                patches[landmark] = Patch(np.empty(0, DETOUR), knots)
            elif any(self._since[each] > good_for for knot in knots for each in knot):
                patches[landmark] = Patch(self._ctrap.patch(*problem), knots)
        return patches

    def _on_links(self, links: list[int]) -> tuple[str, ...]:
        return tuple(sorted({each for link in links for each in self._on_link[link]}))


def pack_patches(patches: Mapping[int, Patch]) -> bytes:
    notes = _NOTES.dump_json({landmark: patch.knots for landmark, patch in patches.items()})
    arrays = {str(landmark): patch.detours for landmark, patch in patches.items()}
    return pack_arrays(arrays | {NOTES: np.frombuffer(notes, np.uint8)})


def read_knots(file: bytes) -> dict[int, Knots]:
    """Return a patch file's notes by landmark. An older store's files may have none."""
    notes = view_arrays(np.frombuffer(file, np.uint8)).get(NOTES)
    return {} if notes is None else _NOTES.validate_json(notes.tobytes())
