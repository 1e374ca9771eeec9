"""How much an import's files hold, counted in samples before any of them is imported."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass

from cflat.errors import InputError


@dataclass
class Census:
    unpacked_bytes: float = 0  # of a PBF, or of a PBF that takes as long to read as this XML
    characters: float = 0  # of any other file
    # Of the roads that any of the vehicles may use
    ways: float = 0
    arcs: float = 0
    nodes: float = 0  # that are generated, or listed in a file of their own
    points: float = 0  # of travel-time functions
    text_cells: float = 0  # of a table that is not just numbers
    # Elements other than roads, or in a table the arcs that have a name
    addresses: float = 0
    names: float = 0
    # The rows of files of speeds, and the distinct stretches of road that they name
    readings: float = 0
    segments: float = 0

    def __add__(self, other: "Census") -> "Census":
        return Census(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@contextmanager
def faults_ignored() -> Iterator[None]:
    """What is wrong with a sample is for the import to tell, which sees the whole file."""
    log = logging.getLogger(__package__)
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with suppress(InputError):
            yield
    finally:
        log.setLevel(level)


def count_lines(text: str) -> int:
    return max(text.count("\n"), text.count("\r"))
