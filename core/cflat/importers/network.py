"""Which format a network file has. Its content decides, and its name only where that cannot."""

import re
from pathlib import Path

from cflat.errors import InputError
from cflat.importers.edges import parse_edges
from cflat.importers.nodes import Nodes
from cflat.importers.osm.source import Source, binary_source, xml_source
from cflat.importers.text import OPENING_BYTES, read_text
from cflat.importers.tpgr import parse_tpgr
from cflat.network.roads import Roads

_REMEDY = "give an OpenStreetMap file (PBF or XML), a .tpgr or an edges CSV"
_OTHER_FORMATS = {
    r"<[?!]\w": "XML or HTML",
    r'[\[\s]*\{\s*"': "JSON",
}
_TPGR_HEADER = re.compile(r"(\d[-+.\deE]*(\s+|$)){4}")
_EDGES_HEADER = re.compile(r"\bfrom\W*[,;\t|]|[,;\t|]\W*from\b", re.I)


def read_roads(path: Path, nodes_path: Path | None, profile_path: Path | None = None) -> Roads:
    if source := binary_source(path):
        return _read_map(source, nodes_path, profile_path)
    text = read_text(path)
    if source := xml_source(path, text):
        del text  # the source has its own copy, and a map's XML is large
        return _read_map(source, nodes_path, profile_path)
    opening = text.lstrip()[:OPENING_BYTES]
    if not opening:
        raise InputError(f"{path}: the file is empty; {_REMEDY}")
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, opening):
            raise InputError(f"{path}: {kind} is not a format that is read; {_REMEDY}")
    if profile_path:
        raise InputError(
            f"{path}: a profile is only for OpenStreetMap, and this file has its own travel times; "
            "leave the profile out"
        )
    parse = parse_tpgr if _is_tpgr(path, opening) else parse_edges
    return parse(path, text, Nodes(nodes_path) if nodes_path else None)


def _read_map(source: Source, nodes_path: Path | None, profile_path: Path | None) -> Roads:
    # Imported late, so that the other formats don't wait for osmium.
    from cflat.importers.osm.profile import read_profile
    from cflat.importers.osm.reader import read_map

    if nodes_path:
        raise InputError(
            f"{source.path}: OpenStreetMap has its own coordinates; leave the nodes file out"
        )
    return read_map(source, read_profile(profile_path))


def _is_tpgr(path: Path, opening: str) -> bool:
    if _EDGES_HEADER.search(opening):
        return False
    return _TPGR_HEADER.match(opening) is not None or ".tpgr" in path.name.lower()
