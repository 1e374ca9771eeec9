"""Patch landmarks for a set of disruptions, and note which of them each patch depends on.

A patch file holds one array of detours per landmark, which workers read, and the notes, which
tell the re-summarizer whose patch a lifted disruption has spoiled.

A landmark's new patch is its present one, but for the surroundings of what has changed since.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from cflat.errors import CflatError
from cflat.metric.checks import check_entry, check_windows
from cflat.metric.disruption import Matched, Span
from cflat.metric.in_force import Traffic
from cflat.oracle.summaries.patches import STEP_S
from cflat.oracle.summaries.temporal import NO_DETOURS, TemporalCtrap
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.jit import Array
from cflat.store.checks.patches import checked_patch
from cflat.store.manifest import Blob
from cflat.store.snapshot import Snapshot
from cflat.store.store import Store

NO_ROUND = -1
NOTES = "knots"

# The fingerprints of the disruptions that shaped a patch, grouped as in `summaries.subtrees`
Knots = list[list[str]]
_NOTES = TypeAdapter(dict[int, Knots])


class Task(NamedTuple):
    departures: Span
    good_for: int = NO_ROUND  # the last round whose disruptions the landmark's patch knows of
    blob: Blob | None = None  # the file with that patch, if it has one
    is_spoiled: bool = False  # some of its detours may avoid a disruption that has been lifted


class Patch(NamedTuple):
    detours: Array
    knots: Knots  # none where the base summary is enough


class Patcher:
    """Serves one base, and keeps its memory from one set of disruptions to the next."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.base, self._landmarks = snapshot.manifest.base, len(snapshot.manifest.landmarks)
        self._vehicles = list(map(_VehiclePatcher, snapshot.per_vehicle))
        self._vehicle_of = {landmark: each for each in self._vehicles for landmark in each.roots}

    def prepare(self, disruptions: Iterable[tuple[Matched, int]]) -> None:
        """Take the disruptions to patch for, each with the first round that knew of it."""
        known = list(disruptions)
        for each, _ in known:
            check_entry(each)
        for vehicle in self._vehicles:
            vehicle.prepare(known)

    def patch(
        self, tasks: Mapping[int, Task], present: Mapping[int, Patch] | None = None
    ) -> dict[int, Patch]:
        """Return the landmarks' patches. One whose `present` patch is still right is left out."""
        check_windows(((each, task.departures) for each, task in tasks.items()), self._landmarks)
        patches = {}
        for landmark, task in tasks.items():
            held = (present or {}).get(landmark)
            if patch := self._vehicle_of[landmark].patch(landmark, task, held):
                patches[landmark] = patch
        return patches

    def read_present(self, store: Store, tasks: Mapping[int, Task]) -> dict[int, Patch]:
        """Return the patches that the tasks name. One that cannot be read is made afresh."""
        files: dict[Blob, list[int]] = defaultdict(list)
        for landmark, task in tasks.items():
            if task.blob and landmark in self._vehicle_of:
                files[task.blob].append(landmark)
        present = {}
        for blob, landmarks in files.items():
            with suppress(CflatError, ValueError, TypeError, KeyError):
                file = store.get(blob)
                arrays, knots = view_arrays(np.frombuffer(file, np.uint8)), read_knots(file)
                for landmark in landmarks:
                    detours = checked_patch(arrays, landmark, self._vehicle_of[landmark].turns)
                    present[landmark] = Patch(detours.copy(), knots[landmark])
        return present


class _VehiclePatcher:
    def __init__(self, snapshot: Snapshot) -> None:
        self.roots = dict(zip(snapshot.landmarks, snapshot.vehicle.landmarks, strict=True))
        self._network, self.turns = snapshot.network, snapshot.network.turns
        self._ctrap = TemporalCtrap(snapshot.network, snapshot.summaries)
        self.prepare([])

    def prepare(self, known: list[tuple[Matched, int]]) -> None:
        network = self._network
        self._traffic = Traffic(network, [each for each, _ in known])
        self._number = {each.fingerprint: number for number, (each, _) in enumerate(known)}
        self._since = np.array([since for _, since in known], np.int64)
        self._on_link: dict[int, set[str]] = defaultdict(set)
        for each, _ in known:
            for link in network.graph.arc_link[each.arcs(network)].tolist():
                self._on_link[link].add(each.fingerprint)

    def patch(self, landmark: int, task: Task, present: Patch | None) -> Patch | None:
        """Return None if the present patch is still right."""
        overlay = self._traffic.overlay_at(task.departures[0] - STEP_S)  # samples start on a step
        earlier, knots = present or (NO_DETOURS, [])
        is_new = self._since > task.good_for if present else np.ones(len(self._since), bool)
        left = [self._number.keys() & knot for knot in knots]
        for survivors, knot in zip(left, knots, strict=True):
            if task.is_spoiled and len(survivors) < len(knot):
                is_new[[self._number[each] for each in survivors]] = True

        found = self._ctrap.patch(self.roots[landmark], [task.departures], overlay, earlier, is_new)
        if present and not found.knots and not task.is_spoiled:
            return None
        new = {each for each, number in self._number.items() if is_new[number]}
        knots = _merged([*(knot for knot in left if knot - new), *map(self._on_links, found.knots)])
        return Patch(found.detours if knots else NO_DETOURS, knots)

    def _on_links(self, links: list[int]) -> set[str]:
        return {each for link in links for each in self._on_link[link]}


def _merged(knots: Iterable[set[str]]) -> Knots:
    """Join those that share a disruption."""
    knot_of: dict[str, frozenset[str]] = {}
    for knot in knots:
        whole = frozenset(knot).union(*{knot_of[each] for each in knot if each in knot_of})
        knot_of |= dict.fromkeys(whole, whole)
    return sorted(map(sorted, set(knot_of.values())))


def pack_patches(patches: Mapping[int, Patch]) -> bytes:
    notes = _NOTES.dump_json({landmark: patch.knots for landmark, patch in patches.items()})
    arrays = {str(landmark): patch.detours for landmark, patch in patches.items()}
    return pack_arrays(arrays | {NOTES: np.frombuffer(notes, np.uint8)})


def read_knots(file: bytes) -> dict[int, Knots]:
    """Return a patch file's notes by landmark. An older store's files may have none."""
    notes = view_arrays(np.frombuffer(file, np.uint8)).get(NOTES)
    return {} if notes is None else _NOTES.validate_json(notes.tobytes())
