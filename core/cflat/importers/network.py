"""Which format a network file has. Its content decides, and its name only where that cannot."""

import re
from pathlib import Path

from cflat.errors import InputError
from cflat.importers.edges import parse_edges
from cflat.importers.nodes import Nodes
from cflat.importers.text import OPENING_BYTES, read_text
from cflat.importers.tpgr import parse_tpgr
from cflat.network.roads import Roads

_REMEDY = "give a .tpgr or an edges CSV"
_OTHER_FORMATS = {
    r"(?s)<.*<osm\b|<osm\b": "OpenStreetMap XML",
    r"<[?!]\w": "XML or HTML",
    r'[\[\s]*\{\s*"': "JSON",
}
_TPGR_HEADER = re.compile(r"(\d[-+.\deE]*(\s+|$)){4}")
_EDGES_HEADER = re.compile(r"\bfrom\W*[,;\t|]|[,;\t|]\W*from\b", re.I)


def read_roads(path: Path, nodes_path: Path | None) -> Roads:
    text = read_text(path)
    opening = text.lstrip()[:OPENING_BYTES]
    if not opening:
        raise InputError(f"{path}: the file is empty; {_REMEDY}")
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, opening):
            raise InputError(f"{path}: {kind} is not a format that is read; {_REMEDY}")
    parse = parse_tpgr if _is_tpgr(path, opening) else parse_edges
    return parse(path, text, Nodes(nodes_path) if nodes_path else None)


def _is_tpgr(path: Path, opening: str) -> bool:
    if _EDGES_HEADER.search(opening):
        return False
    return _TPGR_HEADER.match(opening) is not None or ".tpgr" in path.name.lower()
