"""What a store has been given in all its life, by which `serve` tells a restart from a new wish.

It is a note, since it must outlast the versions that `gc` deletes, and stand through a rollback.
"""

from collections.abc import Callable
from contextlib import suppress

from pydantic import Field

from cflat.store.errors import ConflictError, DamagedError
from cflat.store.manifest import FrozenModel
from cflat.store.store import Store

NOTE = "imports"


class Command(FrozenModel):
    """A `serve NETWORK`, in checksums."""

    words: str  # the paths and names that it has
    source: str  # what its network's file held
    settings: str | None  # what its other files held, unless one was a pipe
    landmarks: str | None


class Journal(FrozenModel):
    sources: frozenset[str] = frozenset()  # the checksum of each network's file
    # The networks that imports replaced, if those had no settings: their blobs, by file name
    unrecorded: dict[str, str] = Field(default_factory=dict)
    traces: str | None = None  # the checksum of the files that `serve --traces` last learned
    last: Command | None = None  # that came to serve


def read_journal(store: Store) -> Journal:
    return _read(store)[0]


def update_journal(store: Store, changes: Callable[[Journal], dict[str, object]]) -> None:
    while True:
        journal, tag = _read(store)
        if (revised := journal.model_copy(update=changes(journal))) == journal:
            return
        with suppress(ConflictError):
            store.write_note(NOTE, revised.model_dump_json().encode(), replacing=tag)
            return


def _read(store: Store) -> tuple[Journal, str | None]:
    try:
        note = store.read_note(NOTE)
    except DamagedError as error:
        return Journal(), error.tag
    return (Journal.model_validate_json(note.content), note.tag) if note else (Journal(), None)
