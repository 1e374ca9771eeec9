"""Whose patches a store holds.

The leader lease elects one re-summarizer for each prefix of each Redis. Two such installations on
one store have different traffic, and would undo each other's versions without end. So a note names
the one whose patches these are, and the others leave them alone for as long as they are in use.
"""

import math
import uuid
from contextlib import suppress

from cflat.errors import StoreError
from cflat.graph.clock import now_s
from cflat.store.errors import DamagedError
from cflat.store.manifest import Manifest
from cflat.store.store import Store
from cflat_services.runtime.leader import NotLeaderError
from cflat_services.transport.bus import Bus

NOTE = "patches/owner"
NOBODY = b""


class Ownership:
    def __init__(self, bus: Bus, store: Store) -> None:
        self._bus, self._store = bus, store
        self._claimed: bytes | None = None  # the owner that this process last knew as its own

    def claim(self, current: Manifest) -> None:
        """Raise NotLeaderError unless this installation may replace a version's patches."""
        owner, tag = self._read()  # first, so that an outdated id comes with an outdated tag
        key, prefix = self._bus.keys.resummarizer_id, self._bus.keys.prefix.encode()
        pipe = self._bus.redis.pipeline().set(key, uuid.uuid4().hex, nx=True)
        ours = b"%b %b" % (pipe.get(key).execute()[1], prefix)
        if owner != ours:
            # Our prefix with another id is ours from before Redis lost its data. If it comes up
            # again, it is another Redis's.
            theirs = owner.partition(b" ")[2]
            is_inherited = theirs == prefix and self._claimed != ours
            if owner and not is_inherited and _has_patches_in_use(current):
                raise NotLeaderError(
                    "the store's patches are those of another installation, with the prefix "
                    f"{theirs.decode(errors='replace')!r}"
                )
            self._store.write_note(NOTE, ours, replacing=tag)
        self._claimed = ours

    def release(self) -> None:
        with suppress(StoreError):
            owner, tag = self._read()
            if owner == self._claimed:
                self._store.write_note(NOTE, NOBODY, replacing=tag)

    def _read(self) -> tuple[bytes, str | None]:
        """Return the owner and the tag. A damaged note counts as nobody's."""
        try:
            return self._store.read_note(NOTE) or (NOBODY, None)
        except DamagedError as error:
            return NOBODY, error.tag


def _has_patches_in_use(manifest: Manifest) -> bool:
    covers = manifest.temporal.covers.values()
    return any(min(each.departures[1], each.ends_s or math.inf) > now_s() for each in covers)
