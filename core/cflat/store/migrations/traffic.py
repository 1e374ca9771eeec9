"""Reads the traffic's snapshot of format 1.

After its header, the note has a listing, the stamps and the small records, compressed together.
Each large record is a note of its own.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import zstandard

from cflat.store.backend import Tagged
from cflat.store.errors import DamagedError


def read_snapshot(
    note: bytes, read_note: Callable[[str], Tagged | None]
) -> tuple[dict[str, bytes], dict[str, Any], str | None]:
    """Return the records, the stamps, and what is damaged and left out."""
    listing, _, rest = zstandard.decompress(note.partition(b"\n")[2]).partition(b"\n")
    places, stamps = json.loads(listing)
    records, fault = {}, None
    for key, place in places.items():
        if isinstance(place, list):
            records[key] = rest[slice(*place)]
            continue
        with suppress(DamagedError):
            if part := read_note(place):
                records[key] = zstandard.decompress(part.content)
        if key not in records:
            fault = f"the traffic's snapshot has lost its part {place}"
    return records, stamps, fault
