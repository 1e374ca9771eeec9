"""Which format a network file has. Its content decides, and its name only where that cannot."""

import hashlib
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from cflat.errors import InputError
from cflat.graph.roads import Roads
from cflat.importers.census import Census
from cflat.importers.edges import count_edges, parse_edges
from cflat.importers.limits import Limit, setting_bytes
from cflat.importers.nodes import Nodes
from cflat.importers.osm import DEFAULT_VEHICLE
from cflat.importers.osm.source import Source, binary_source, xml_source
from cflat.importers.text import OPENING_BYTES, Readable, read_text
from cflat.importers.tpgr import count_tpgr, parse_tpgr
from cflat.runtime import machine
from cflat.runtime.steps import Begin, Step, unwatched

MEMORY_SETTING = "CFLAT_IMPORT_MEMORY_MB"
LEAST_COPIES = 3  # no import of a file that is held whole takes less than so many times its size

_REMEDY = "give an OpenStreetMap file (PBF or XML), a .tpgr or an edges CSV"
_OTHER_FORMATS = {
    r"<[?!]\w": "XML or HTML",
    r'[\[\s]*\{\s*"': "JSON",
}
_TPGR_HEADER = re.compile(r"(\d[-+.\deE]*(\s+|$)){4}")
_EDGES_HEADER = re.compile(r"\bfrom\W*[,;\t|]|[,;\t|]\W*from\b", re.I)


class NetworkFile:
    """A file that is opened and recognised, but not yet parsed."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, ""
        limit = _LimitInMemory(path)
        self.map = binary_source(path, limit)
        if self.map is None:
            text = read_text(path, limit)
            self.map = xml_source(path, text)
            if self.map is None:  # a map has its own copy, and its XML is large
                self._text = text
                _refuse_other_formats(path, self._opening)
        self.is_map = self.map is not None

    @cached_property
    def sha256(self) -> str:
        """Of what is parsed, so the same however the file is compressed."""
        content = self.map.content if self.map else self._text.encode()
        if content is not None:
            return hashlib.sha256(content).hexdigest()
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def census(
        self, vehicles: Mapping[str, Readable | str], *, is_thorough: bool = False
    ) -> Census:
        if not self.map:
            count = count_tpgr if _is_tpgr(self.path, self._opening) else count_edges
            return count(self.path, self._text)
        # Imported late, so that the other formats don't wait for osmium.
        from cflat.importers.osm.census import take_census
        from cflat.importers.osm.profile_files import read_profile
        from cflat.importers.osm.rules import Rules

        rules = [Rules(read_profile(each)) for each in vehicles.values()]
        return take_census(self.map, rules, is_thorough=is_thorough)

    def read(self, nodes: Readable | None = None, profile: Readable | None = None) -> Roads:
        (roads,) = self.read_vehicles(nodes, {DEFAULT_VEHICLE: profile} if profile else {}).values()
        return roads

    def read_vehicles(
        self,
        nodes: Readable | None,
        vehicles: Mapping[str, Readable | str],
        begin: Begin = unwatched,
    ) -> dict[str, Roads]:
        """Read it once for all vehicles, or else for a car. A text names a built-in profile."""
        if self.map:
            return _read_map(self.map, nodes, vehicles or {DEFAULT_VEHICLE: DEFAULT_VEHICLE}, begin)
        if others := [each for each in vehicles.values() if each != DEFAULT_VEHICLE]:
            what = "vehicle" if isinstance(others[0], str) else "profile"
            raise InputError(
                f"{self.path}: a {what} is only for OpenStreetMap, and this file has its own "
                f"travel times; leave the {what} out"
            )
        begin(Step.WAYS)
        parse = parse_tpgr if _is_tpgr(self.path, self._opening) else parse_edges
        return {DEFAULT_VEHICLE: parse(self.path, self._text, Nodes(nodes) if nodes else None)}

    @cached_property
    def _opening(self) -> str:
        return self._text.lstrip()[:OPENING_BYTES]


def memory_limit_bytes() -> int:
    return setting_bytes(MEMORY_SETTING) or machine.memory_bytes()


def too_large_for_memory(what: str, needed_bytes: int, limit_bytes: int, remedy: str) -> InputError:
    return InputError(
        f"{what} would take about {needed_bytes / 1e6:,.0f} MB of memory, and there are "
        f"{limit_bytes / 1e6:,.0f} MB; give it more memory, or {remedy}. To try anyway, as with "
        f"swap, raise {MEMORY_SETTING}"
    )


class _LimitInMemory(Limit):
    """For a file that is read whole before its import can be estimated."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._memory_bytes = memory_limit_bytes()

    def check(self, packed_bytes: int, unpacked_bytes: int = 0) -> None:
        super().check(packed_bytes, unpacked_bytes)
        needed_bytes = LEAST_COPIES * max(packed_bytes, unpacked_bytes)
        if needed_bytes > self._memory_bytes:
            what, remedy = f"{self._source}: even reading it", "import a smaller extract"
            raise too_large_for_memory(what, needed_bytes, self._memory_bytes, remedy)


def _refuse_other_formats(path: Path, opening: str) -> None:
    if not opening:
        raise InputError(f"{path}: the file is empty; {_REMEDY}")
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, opening):
            raise InputError(f"{path}: {kind} is not a format that is read; {_REMEDY}")


def _read_map(
    source: Source, nodes: Readable | None, vehicles: Mapping[str, Readable | str], begin: Begin
) -> dict[str, Roads]:
    # Imported late, so that the other formats don't wait for osmium.
    from cflat.importers.osm.profile_files import read_profile
    from cflat.importers.osm.reader import read_map

    if nodes:
        raise InputError(
            f"{source.path}: OpenStreetMap has its own coordinates; leave the nodes file out"
        )
    return read_map(source, {name: read_profile(each) for name, each in vehicles.items()}, begin)


def _is_tpgr(path: Path, opening: str) -> bool:
    if _EDGES_HEADER.search(opening):
        return False
    return _TPGR_HEADER.match(opening) is not None or ".tpgr" in path.name.lower()
