"""A large map, made of copies of a small one."""

import re
import tempfile
from pathlib import Path

import numpy as np
import osmium

# In OPL: an element's own id, one of a way's nodes or a relation's members, and a longitude
_NUMBER = re.compile(
    rb"(?m)((?:^| N| M|,)[nwr](?=-?\d+(?:[ ,@]|$))| x(?=[-\d]))([-.\d]+)",
)
_NAME = re.compile(rb"([T,](?:name|addr:street|addr:city)=[^, \n]*)")


def write_copies(path: Path, target: Path, count: int) -> None:
    """Write a map of `count` copies, side by side from west to east, each with ids of its own.

    Their names differ too, as those of a real country do.
    """
    kinds = [
        _Template(path, kind) for kind in (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION)
    ]
    id_span = 2 * max(int(abs(each.ids).max(initial=0)) for each in kinds) + 1
    width_deg = float(np.ptp(kinds[0].lons))
    with osmium.SimpleWriter(target) as writer:
        for kind in kinds:
            for copy in range(count):
                text = kind.shifted(copy * id_span, copy * width_deg)
                text = _NAME.sub(rb"\1" + _letters(copy), text)
                with osmium.io.Reader(osmium.io.FileBuffer(text, "opl")) as reader:
                    osmium.apply(reader, writer)


def _letters(number: int) -> bytes:
    """Return none for 0. Digits would be a word of their own, which the names would share."""
    return bytes(ord("a") + int(digit) for digit in str(number)) if number else b""


class _Template:
    """The elements of one kind as text with gaps, which is five times as fast as their objects."""

    def __init__(self, path: Path, kind: osmium.osm.osm_entity_bits) -> None:
        with tempfile.TemporaryDirectory(prefix="cflat-") as folder:
            listing = Path(folder, "listing.opl")
            with (
                osmium.io.Reader(osmium.io.File(path.absolute(), "pbf"), kind) as reader,
                osmium.SimpleWriter(listing) as writer,
            ):
                osmium.apply(reader, writer)
            text = listing.read_bytes().replace(b"%", b"%%")
        found = _NUMBER.findall(text)
        self._is_lon = np.array([label == b" x" for label, _ in found], bool)
        self.ids = np.array([int(number) for label, number in found if label != b" x"], np.int64)
        self.lons = np.array([float(number) for label, number in found if label == b" x"])
        self._text = _NUMBER.sub(lambda at: at[1] + (b"%.7f" if at[1] == b" x" else b"%d"), text)

    def shifted(self, by_id: int, east_deg: float) -> bytes:
        numbers = np.empty(len(self._is_lon), object)
        numbers[~self._is_lon] = self.ids + by_id
        numbers[self._is_lon] = (self.lons + east_deg + 180) % 360 - 180
        return self._text % tuple(numbers)
