"""The steps of an import, in their order, for those who show its progress."""

from collections.abc import Callable
from enum import Enum


class Step(Enum):
    GENERATE = "generating roads"
    NAMES = "reading addresses and places"
    SHORES = "reading water"
    WAYS = "reading roads"
    NODES = "reading nodes"
    MARKS = "reading signals and barriers"
    RULES = "applying a profile"
    SPEEDS = "applying speeds"
    MAP = "contracting and indexing the roads"
    TURNS = "making a turn graph"
    STORE = "writing the store"
    PLACES = "indexing names"


Begin = Callable[[Step], None]


def unwatched(_: Step) -> None:
    """A `Begin` that tells nobody."""
