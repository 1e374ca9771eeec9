"""Fixes in a Parquet file."""

import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from cflat.errors import InputError
from cflat.importers.traces.fixes import Fixes, Parser

BLOCK_ROWS = 1 << 17
BUFFER_BYTES = 1 << 20  # or else a whole row group would be read at once


def is_parquet(path: Path) -> bool:
    """A pipe is not, since Parquet is read from its end."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_parquet(path: Path, parser: Parser) -> Iterator[Fixes]:
    try:
        with path.open("rb") as opened:
            file = pyarrow.parquet.ParquetFile(opened, buffer_size=BUFFER_BYTES, pre_buffer=False)
            titles = file.schema_arrow.names
            own = {name: titles[at] for name, at in parser.places(titles).items()}
            for rows in file.iter_batches(BLOCK_ROWS, columns=[*own.values()], use_threads=False):
                yield parser.parse({name: rows[title] for name, title in own.items()})
    except (pa.ArrowException, OSError) as error:
        fault = str(error).strip().splitlines()[0]
        raise InputError(f"{path}: it cannot be read as a table of fixes: {fault}") from None
