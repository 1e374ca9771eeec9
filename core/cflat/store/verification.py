"""Read all that a version needs from the store itself, and say what is wrong with it."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cflat.graph.turn_graph import TurnGraph
from cflat.oracle.summaries.layout import headers
from cflat.store.checks.manifest import check_manifest
from cflat.store.errors import DamagedError
from cflat.store.history import read_versions
from cflat.store.manifest import Blob, Manifest, NetworkInfo, VehicleInfo
from cflat.store.parts import (
    arrays_in,
    blaming,
    read_hierarchies,
    read_map,
    read_metric,
    read_patches,
    read_places,
    read_shard,
    read_water,
)
from cflat.store.store import PINS, Store, manifest_name

REMEDIES = {
    "pointer": "run `cflat rollback`, which publishes the latest build that is whole",
    "manifest": "restore it from a backup, or run `cflat rollback`",
    "network": "restore it from a backup, import the same file again, or run `cflat rollback`",
    "input": "restore it from a backup, or import with --profile, --speeds or --nodes again",
    "summaries": "restore it from a backup, run `cflat build`, or run `cflat rollback`",
    "hierarchies": "run `cflat build --hierarchies-only`, or restore it from a backup",
    "patches": "run `cflat rollback --to {version}`, after which the patches are made afresh",
    "staged": "import the network again",
    "note": "the service that keeps it writes it afresh; if none does, delete it",
    "pin": "wait until it is renewed, or delete it; `cflat gc` does not run until then",
}
OLD_REMEDY = "only a rollback needs it; restore it from a backup, or let `cflat gc` delete it"

Damage = tuple[str, DamagedError]  # with the part that the file is, as in REMEDIES


class Finding(NamedTuple):
    file: str
    fault: str
    part: str
    version: int | None  # the latest that needs the file
    remedy: str


class Inspection:
    """Reads what several versions share only once. A store that is away raises StoreError."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.versions: list[int] = []  # that have been read, like the blobs
        self.blobs: set[Blob] = set()
        self._outcomes: dict[Hashable, list[Damage]] = {}
        self._latest: dict[NetworkInfo, TurnGraph] = {}

    def of_store(self, *, every_version: bool = False) -> list[Finding]:
        found: dict[str, Finding] = {}

        def note(damage: Iterable[Damage], version: int | None, remedy: str | None = None) -> None:
            for part, error in damage:
                advice = remedy or REMEDIES[part].format(version=version)
                found.setdefault(
                    error.path, Finding(error.path, error.fault, part, version, advice)
                )

        store, (damage, current) = self._store, self._of_current()
        note(damage, current)
        note(_attempt("staged", self._read_staged), None)
        for name in store.note_names():
            part = "pin" if name.startswith(f"{PINS}/") else "note"
            note(_attempt(part, partial(store.read_note, name)), None)
        for version in reversed(read_versions(store) if every_version else []):
            if version.number != current:
                try:
                    damage = self._with_inputs(store.version(version.number))
                except DamagedError as error:
                    damage = [("manifest", error)]
                if damage and store.backend.entry(version.entry.name):  # or else it was trimmed
                    note(damage, version.number, OLD_REMEDY)
        return list(found.values())

    def of_version(self, manifest: Manifest) -> list[Damage]:
        """Check what is needed to serve it."""
        store = self._store
        self.versions.append(manifest.version)
        try:
            with blaming(store, manifest_name(manifest.version)):
                check_manifest(manifest)
        except DamagedError as error:
            return [("manifest", error)]
        self.blobs.update(manifest.blobs)
        damage = [
            each for vehicle in manifest.vehicles for each in self._of_vehicle(manifest, vehicle)
        ]
        if blob := manifest.map.places:
            read = partial(read_places, store, blob, manifest.map.arcs)
            damage += self._once(blob, _attempt("network", read))
        if blob := manifest.map.water:
            damage += self._once(blob, _attempt("network", partial(read_water, store, blob)))
        return damage

    def _of_vehicle(self, manifest: Manifest, vehicle: VehicleInfo) -> list[Damage]:
        info, own = manifest.network_of(vehicle), manifest.landmarks_of(vehicle)
        damage = self._once(info, _attempt("network", partial(self._turns, info)))
        if damage:  # the rest can then be held only to their checksums and sizes
            damage += self._of_blobs("network", info.blobs)
            damage += self._of_blobs("summaries", vehicle.index_blobs)
            return damage + self._of_blobs("patches", [f.blob for f in manifest.temporal.patches])
        damage = self._once((info, vehicle, manifest.format), self._of_indexes(manifest, vehicle))
        for file in manifest.temporal.patches:
            key = info, file.blob, tuple(each for each in file.signatures if each in own)
            damage += self._once(key, _attempt("patches", partial(self._read_patches, *key)))
        return damage

    def _with_inputs(self, manifest: Manifest) -> list[Damage]:
        return self.of_version(manifest) + self._of_blobs("input", manifest.input_blobs)

    def _of_blobs(self, part: str, blobs: Iterable[Blob]) -> list[Damage]:
        attempts = ((blob, _attempt(part, partial(self._store.get, blob))) for blob in blobs)
        return [each for blob, attempt in attempts for each in self._once(blob, attempt)]

    def _of_current(self) -> tuple[list[Damage], int | None]:
        try:
            pointer = self._store.pointer()
        except DamagedError as error:
            return [("pointer", error)], None
        try:
            damage = self._with_inputs(self._store.manifest(pointer))
        except DamagedError as error:
            damage = [("manifest", error)]
        if damage and self._store.has_outlived(pointer):
            return self._of_current()
        return damage, pointer.version

    def _of_indexes(self, manifest: Manifest, vehicle: VehicleInfo) -> Iterator[Damage]:
        store, turns = self._store, self._turns(manifest.network_of(vehicle))
        roots, lacking = iter(vehicle.landmarks), set(vehicle.landmarks)

        def read(shard: Blob) -> None:
            for part in read_shard(store, manifest, shard, turns, roots):
                lacking.difference_update(at for _, at in headers(np.frombuffer(part, np.uint8)))

        shards = (_attempt("summaries", partial(read, shard)) for shard in vehicle.shards)
        yield from (damage := [each for shard in shards for each in shard])
        if lacking and not damage:
            path = f"{store.location}/{manifest_name(manifest.version)}"
            yield "manifest", DamagedError(path, "lists a landmark that has no summary")
        if blob := vehicle.hierarchies:
            yield from _attempt("hierarchies", partial(read_hierarchies, store, blob, turns))

    def _read_patches(self, info: NetworkInfo, blob: Blob, landmarks: tuple[int, ...]) -> None:
        read_patches(self._store, blob, landmarks, self._turns(info))

    def _read_staged(self) -> None:
        if staged := self._store.staged():
            self.blobs.update(staged.blobs)
            for info in staged.networks:
                self._turns(info)
            if staged.map.places:
                read_places(self._store, staged.map.places, staged.map.arcs)
            if staged.map.water:
                read_water(self._store, staged.map.water)
            for blob in staged.input_blobs:
                self._store.get(blob)

    def _turns(self, info: NetworkInfo) -> TurnGraph:
        if info not in self._latest:
            arrays = arrays_in(read_map(self._store, info))
            if info.metric:
                arrays = arrays_in(read_metric(self._store, info, info.metric, arrays))
            self._latest = {info: TurnGraph(*(arrays[f"turns.{n}"] for n in TurnGraph._fields))}
        return self._latest[info]

    def _once(self, key: Hashable, unstarted: Iterator[Damage]) -> list[Damage]:
        if key not in self._outcomes:
            self._outcomes[key] = list(unstarted)
        return list(self._outcomes[key])


def _attempt(part: str, read: Callable[[], object]) -> Iterator[Damage]:
    try:
        read()
    except DamagedError as error:
        yield part, DamagedError(error.path, error.fault)  # with no traceback to hold the content
