"""What a store's manifests say, in brief: which versions there are, and how they follow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

from cflat.store.backend import FileInfo
from cflat.store.errors import DamagedError
from cflat.store.manifest import ImportSettings
from cflat.store.store import Store, version_number


@dataclass(frozen=True)
class Version:
    number: int
    entry: FileInfo
    base: str | None = None  # none if the manifest is damaged
    is_built: bool = False
    previous: int | None = None
    restores: int | None = None
    network: str = ""  # like the next two, by checksum
    base_blobs: frozenset[str] = frozenset()  # with the import's files
    patches: frozenset[str] = frozenset()
    settings: ImportSettings | None = None
    source: str = ""


_KNOWN: WeakKeyDictionary[Store, dict[FileInfo, Version]] = WeakKeyDictionary()


def read_versions(store: Store) -> list[Version]:
    """Return all, oldest first. A manifest is read only once for each Store object."""
    known = _KNOWN.get(store, {})
    while True:
        listed = {
            entry: known.get(entry) or _read(store, entry, number)
            for entry in store.backend.entries("versions")
            if (number := version_number(entry.name)) is not None
        }
        _KNOWN[store] = known = {
            entry: each for entry, each in listed.items() if each and each.base
        }
        # One that was deleted meanwhile may have handed its blobs on to one that was not listed.
        if all(listed.values()):
            return sorted(filter(None, listed.values()), key=lambda each: each.number)


def published(versions: Sequence[Version], current: int) -> list[Version]:
    """Leave out those that never were current, because their publisher died or came second."""
    line, expected = [], current
    for version in reversed(versions):
        if version.number <= expected:
            line.append(version)
            expected = version.previous or version.number - 1
    return line[::-1]


def openings(line: Iterable[Version]) -> list[Version]:
    """Return the imports, builds and rollbacks. The other versions only differ in their patches."""
    found: list[Version] = []
    for version in line:
        before = (found[-1].base, found[-1].settings) if found else None
        if version.base and (version.base, version.settings) != before:
            found.append(version)
    return found


def _read(store: Store, entry: FileInfo, number: int) -> Version | None:
    try:
        manifest = store.version(number)
    except DamagedError:
        return Version(number, entry) if store.backend.entry(entry.name) else None
    return Version(
        number,
        entry,
        manifest.base,
        manifest.summaries is not None,
        manifest.previous,
        manifest.restores,
        manifest.map.blob.sha256,
        _shared(frozenset(blob.sha256 for blob in manifest.base_blobs + manifest.input_blobs)),
        frozenset(file.blob.sha256 for file in manifest.temporal.patches),
        manifest.settings,
        manifest.map.source,
    )


@lru_cache(8)
def _shared(blobs: frozenset[str]) -> frozenset[str]:
    """Thousands of versions may list the same shards."""
    return blobs
