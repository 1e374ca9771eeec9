"""How large a file may be. docs/reference/limits.md gives the reasons."""

import math
import os

from cflat.errors import InputError

SETTING = "CFLAT_MAX_FILE_MB"
MAX_BYTES = 2**30  # of what is held whole, unless the setting says otherwise
# A file that is read piece by piece may be larger, unless it is compressed far better than data is.
MAX_STREAMED_BYTES = 2**40
MAX_EXPANSION = 200


def most_bytes() -> int:
    """Return the limit on what is held whole."""
    return setting_bytes(SETTING) or MAX_BYTES


def setting_bytes(variable: str) -> int | None:
    """Read megabytes from the environment."""
    if not (text := os.environ.get(variable)):
        return None
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not 0 < megabytes <= 1e9:
        raise InputError(f"{variable} is {text[:60]!r}; give a number of megabytes, like 4000")
    return max(round(megabytes * 1e6), 1)


class Limit:
    """On one file. `whole_bytes` is for a kind of file that is always small."""

    def __init__(
        self, source: object, *, is_streamed: bool = False, whole_bytes: int | None = None
    ) -> None:
        self._source, self._is_streamed = source, is_streamed
        self._whole_bytes = whole_bytes or most_bytes()
        self._remedy = "check that it is the right file" if whole_bytes else f"raise {SETTING}"

    def check(self, packed_bytes: int, unpacked_bytes: int = 0) -> None:
        """Take how much has been read so far, and what that has unpacked to."""
        most = self._whole_bytes
        if self._is_streamed:
            if unpacked_bytes > max(most, MAX_EXPANSION * packed_bytes):
                raise InputError(
                    f"{self._source}: it unpacks to over {_size(most)} and over {MAX_EXPANSION} "
                    f"times its size, which is above the limit; if it is sound, {self._remedy}"
                )
            most = max(most, MAX_STREAMED_BYTES)
        if max(packed_bytes, unpacked_bytes) > most:
            raise InputError(
                f"{self._source}: the content is above the limit of {_size(most)}, decompressed; "
                f"give a smaller file, or {self._remedy}"
            )


def _size(size_bytes: int) -> str:
    for unit, unit_bytes in (("GiB", 2**30), ("KiB", 2**10)):
        if size_bytes % unit_bytes == 0 and size_bytes < 2**11 * unit_bytes:
            return f"{size_bytes // unit_bytes:,} {unit}"
    return f"{size_bytes / 1e6:,g} MB"
