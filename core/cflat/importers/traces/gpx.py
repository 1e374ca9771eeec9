"""Fixes in a GPX file. Each track is a trace."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from cflat.errors import InputError
from cflat.importers.traces.fixes import Fixes, Parser
from cflat.importers.traces.times import UTC_ZONE

BLOCK_POINTS = 1 << 16
COLUMNS = ("trip_id", "vehicle_id", "time", "lat", "lon")


class _Text:
    def __init__(self, blocks: Iterator[str]) -> None:
        self._pieces = (
            block[start : start + 2**16]
            for block in blocks
            for start in range(0, len(block), 2**16)
        )

    def read(self, _: int = -1) -> str:
        return next(self._pieces, "")


def read_gpx(path: Path, blocks: Iterator[str], parser: Parser) -> Iterator[Fixes]:
    parser.times.zone = UTC_ZONE  # as GPX has it
    points = _points(path, blocks)
    try:
        while rows := list(islice(points, BLOCK_POINTS)):
            columns = (pa.array(cells, pa.string()) for cells in zip(*rows, strict=True))
            yield parser.parse(dict(zip(COLUMNS, columns, strict=True)))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: it is not sound XML: {error}; export it again") from None


def _points(path: Path, blocks: Iterator[str]) -> Iterator[tuple[str | None, ...]]:
    """A track's file and number stand for its vehicle, since two tracks may have one name."""
    above: list[Element] = []
    track, name = 0, ""
    for event, element in iterparse(_Text(blocks), ("start", "end")):
        tag = _tag(element)
        if event == "start":
            if not above and tag != "gpx":
                raise InputError(f"{path}: it is XML, but not GPX; give GPX, CSV or Parquet")
            if tag == "trk":
                track, name = track + 1, ""
            above.append(element)
            continue
        above.pop()
        parent = _tag(above[-1]) if above else None
        if tag == "name" and parent == "trk":
            name = (element.text or "").strip()
        elif tag == "trkpt":
            place = f"{ascii(str(path))[1:-1]}#{track}"
            time = element.findtext("{*}time")
            yield name, place, time, element.get("lat"), element.get("lon")
        if parent not in (None, "trkpt"):
            del above[-1][:]  # or else the whole file would be held


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]
