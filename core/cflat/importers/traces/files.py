"""Tell a file's kind by its content, and read its fixes."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from cflat.importers.text import read_blocks
from cflat.importers.traces.delimited import read_delimited
from cflat.importers.traces.fixes import Fixes, Parser
from cflat.importers.traces.gpx import read_gpx
from cflat.importers.traces.parquet import is_parquet, read_parquet


def read_fixes(path: Path, parser: Parser) -> Iterator[Fixes]:
    """Yield the sound fixes in the file's order. The parser counts the other rows."""
    if is_parquet(path):
        return read_parquet(path, parser)
    blocks = read_blocks(path)
    opening = next(blocks, "")
    read = read_gpx if re.match(r"\s*<[?!\w]", opening) else read_delimited
    return read(path, chain([opening], blocks), parser)
