"""What a build has finished, kept in the store so that any later build can carry on.

A build is a *recipe* and its *parts*: each vehicle's hierarchies and its shards. A part depends
on nothing but the recipe, so it doesn't matter who makes it, or how often. The note
`builds/<recipe's name>` lists those that are done, and a pin keeps them from `gc`.
"""

import hashlib
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from pydantic import PositiveInt, ValidationError

from cflat.errors import StoreError
from cflat.store.errors import ConflictError, DamagedError
from cflat.store.manifest import (
    FORMAT,
    Blob,
    FrozenModel,
    Manifest,
    NetworkInfo,
    SummariesInfo,
    are_same,
)
from cflat.store.store import Store

log = logging.getLogger(__name__)

FOLDER = "builds"
KEEP_S = 7 * 24 * 3600  # an unfinished build, from when it last ran
# How often the note is written while parts come in, and looked at while none does
SAVE_S, REFRESH_S = 0.5, 5.0


class Part(NamedTuple):
    vehicle: int  # its place in the recipe
    landmarks: list[int]  # of a shard; the hierarchies have none


class Recipe(FrozenModel):
    format: int = FORMAT
    networks: tuple[NetworkInfo, ...]  # per vehicle, like the next
    summaries: tuple[SummariesInfo, ...]  # with no shards
    shard_landmarks: PositiveInt

    @cached_property
    def name(self) -> str:
        return self._digest({"asked"})

    @cached_property
    def settings(self) -> str:
        """Equal for recipes that would choose their landmarks alike."""
        return self._digest({"asked", "landmarks"})

    @cached_property
    def parts(self) -> dict[int, Part]:
        """By number. The hierarchies come first, since they take longest, and count from -1."""
        shards = (
            Part(vehicle, group)
            for vehicle, each in enumerate(self.summaries)
            for group in in_groups(each.landmarks, self.shard_landmarks)
        )
        hierarchies = {~vehicle: Part(vehicle, []) for vehicle in range(len(self.networks))}
        return hierarchies | dict(enumerate(shards))

    def _digest(self, ignored: set[str]) -> str:
        names = {"source", "vehicle"}
        content = self.model_dump_json(
            exclude={"networks": {"__all__": names}, "summaries": {"__all__": ignored}}
        )
        return hashlib.sha256(content.encode()).hexdigest()[:16]


class Unfinished(FrozenModel):
    """The content of a note."""

    recipe: Recipe
    done: dict[int, Blob | None]  # by part; a network that is unlike roads has no hierarchies
    spent_s: float
    saved_at_s: float  # Unix time


class Progress:
    """For one thread. Other processes may work on the same recipe, and their parts count too."""

    def __init__(self, store: Store, recipe: Recipe, spent_s: float = 0.0) -> None:
        self.store, self.recipe = store, recipe
        self.done: dict[int, Blob | None] = {}
        self._damaged: set[int] = set()  # and still listed in the note
        self._began_s, self._saved_s = time.monotonic() - spent_s, -REFRESH_S
        self._has_news, self._note = True, f"{FOLDER}/{recipe.name}"
        self._earlier_build = store.current().base

    @property
    def missing(self) -> list[int]:
        return [part for part in self.recipe.parts if part not in self.done]

    @property
    def landmarks_done(self) -> int:
        return sum(len(self.recipe.parts[part].landmarks) for part in self.done)

    @property
    def spent_s(self) -> float:
        return time.monotonic() - self._began_s

    def add(self, part: int, blob: Blob | None) -> None:
        self.done[part], self._has_news = blob, True
        self._damaged.discard(part)

    def added_to(self, imported: Manifest) -> Manifest:
        """Return a version of the recipe's networks with the parts, which are all done."""
        shards: list[list[Blob | None]] = [[] for _ in self.recipe.summaries]
        for number, part in self.recipe.parts.items():
            if part.landmarks:
                shards[part.vehicle].append(self.done[number])
        return imported.with_vehicles(
            hierarchies=[self.done[~vehicle] for vehicle in range(len(shards))],
            summaries=list(map(_with_shards, self.recipe.summaries, shards)),
        )

    def is_published_in(self, manifest: Manifest) -> bool:
        """Tell whether another process has published this very build since we began."""
        if manifest.summaries is None or manifest.base == self._earlier_build:
            return False
        theirs = Recipe(
            format=manifest.format,
            networks=manifest.networks,
            summaries=tuple(
                _with_shards(v.summaries, ()) for v in manifest.vehicles if v.summaries
            ),
            shard_landmarks=self.recipe.shard_landmarks,
        )
        parts = len(manifest.shards) + len(manifest.vehicles)
        return theirs.name == self.recipe.name and parts == len(theirs.parts)

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_s >= (SAVE_S if self._has_news else REFRESH_S):
            self.save()

    def save(self) -> None:
        """Take in the parts that others have noted, and note ours."""
        self._saved_s = time.monotonic()
        while True:
            noted, tag = _read(self.store, self._note)
            theirs = noted.done if noted else self._published_parts()
            for part in (theirs.keys() & self.recipe.parts.keys()) - self._damaged:
                self.done.setdefault(part, theirs[part])
            if noted and noted.done == self.done and not self._has_news:
                return
            self.store.pin(_pin_of(self._note), filter(None, self.done.values()), KEEP_S)
            ours = Unfinished(
                recipe=self.recipe, done=self.done, spent_s=self.spent_s, saved_at_s=time.time()
            )
            with suppress(ConflictError):
                self.store.write_note(self._note, ours.model_dump_json().encode(), replacing=tag)
                self._has_news = False
                return

    def check(self) -> None:
        """Read all that is done, and count what is damaged as missing."""
        for network_blob in {blob for each in self.recipe.networks for blob in each.blobs}:
            self.store.get(network_blob)  # this host's cache would hide its damage
        for part, blob in list(self.done.items()):
            try:
                if blob:
                    self.store.get(blob)
            except DamagedError as error:
                log.warning("making a part again, since %s %s", error.path, error.fault)
                del self.done[part]
                self._damaged.add(part)

    def forget(self) -> None:
        """Drop this build's note once it is published, and those that no build will carry on."""
        with suppress(StoreError):  # they only take up room
            _delete(self.store, self._note)
            imports = [
                each.networks for each in (self.store.current(), self.store.staged()) if each
            ]
            for name in self.store.note_names(FOLDER):
                noted, _ = _read(self.store, name)
                is_recent = noted and time.time() - noted.saved_at_s < KEEP_S
                is_wanted = noted and any(are_same(noted.recipe.networks, n) for n in imports)
                if not (is_recent and is_wanted):
                    _delete(self.store, name)

    def _published_parts(self) -> dict[int, Blob | None]:
        current = self.store.current()
        if current.summaries is None or not self.is_published_in(current):
            return {}
        hierarchies = {~place: each.hierarchies for place, each in enumerate(current.vehicles)}
        return hierarchies | dict(enumerate(current.shards))


def in_groups(landmarks: Sequence[int], size: int) -> list[list[int]]:
    # Vertices are numbered by place. Neighbours have much the same trees, and compress together.
    by_place = sorted(landmarks)
    return [by_place[first : first + size] for first in range(0, len(by_place), size)]


def unfinished(store: Store, networks: Sequence[NetworkInfo]) -> list[Unfinished]:
    """Return the builds of some networks that were begun, the furthest first."""
    notes = (_read(store, name)[0] for name in store.note_names(FOLDER))
    found = (each for each in notes if each and are_same(each.recipe.networks, networks))
    return sorted(found, key=lambda each: -len(each.done))


def read_recipe(store: Store, name: str) -> Recipe:
    noted, _ = _read(store, f"{FOLDER}/{name}")
    if noted is None:
        raise StoreError(
            f"the store at {store.location} has no build {name} that this release can read; "
            "give the builders the same store and the same release as `cflat build`"
        )
    return noted.recipe


def _with_shards(summaries: SummariesInfo, shards: Sequence[Blob | None]) -> SummariesInfo:
    return summaries.model_copy(update={"shards": tuple(shards)})


def _read(store: Store, name: str) -> tuple[Unfinished | None, str | None]:
    """Return a note's content, unless it is damaged or of another format, and its tag."""
    try:
        note = store.read_note(name)
    except DamagedError as error:
        return None, error.tag
    if note:
        with suppress(ValidationError):
            noted = Unfinished.model_validate_json(note.content)
            if noted.recipe.format == FORMAT and name == f"{FOLDER}/{noted.recipe.name}":
                return noted, note.tag
    return None, note.tag if note else None


def _delete(store: Store, name: str) -> None:
    store.unpin(_pin_of(name))
    store.delete_note(name)


def _pin_of(note: str) -> str:
    return f"build-{note.removeprefix(f'{FOLDER}/')}"
