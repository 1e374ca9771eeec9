"""What became of a file's rows, in a few lines for the user."""

from collections import Counter
from enum import Enum

from cflat.errors import InputError
from cflat.importers.text import Readable


class Cause(Enum):
    """Why a row is left out."""

    MALFORMED = "malformed or cut off"
    BAD_ID = "bad id"
    BAD_DIRECTION = "bad direction"
    BAD_TIME = "bad day or time"
    BAD_SPEED = "bad speed"
    UNKNOWN_NODE = "unknown node"
    UNKNOWN_WAY = "unknown way"
    NOT_ADJACENT = "not adjacent"
    AGAINST_ONE_WAY = "against a one-way"
    NO_ROAD = "no road fits"


class Remark(Enum):
    """What else the user should know, and what is counted."""

    REPLACED = "replaced by a later row", "row"
    UNTERMINATED = "used, but possibly cut off", "row"
    BAD_VALUE = "treated as missing", "value"


class Report:
    def __init__(self, path: Readable, kind: str) -> None:
        self.path, self.kind = path, kind
        self.rows = 0
        self._counts: Counter[Cause | Remark] = Counter()
        self._examples: dict[Cause | Remark, tuple[int, str]] = {}

    def add(self, finding: Cause | Remark, count: int, line: int, example: str) -> None:
        """Count some rows or values. The earliest example is kept."""
        self._counts[finding] += count
        self._examples[finding] = min((line, example), self._examples.get(finding, (line, example)))

    @property
    def matched_rows(self) -> int:
        return self.rows - sum(self._counts[cause] for cause in Cause)

    def require_a_match(self) -> None:
        if self.matched_rows == 0:
            raise InputError(
                f"{self.path}: no row of {self.kind} matches the network; check that the two "
                f"belong together. {'. '.join(self._findings())}"
            )

    def notes(self, matched_arcs: int, closed_arcs: int, repaired_arcs: int) -> list[str]:
        summary = (
            f"{self.matched_rows:,} of {_counted(self.rows, 'row')} of {self.kind} matched, "
            f"on {_counted(matched_arcs, 'arc')}"
        )
        lines = [summary, *self._findings()]
        if closed_arcs:
            lines.append(f"{_counted(closed_arcs, 'arc')} closed by a speed of 0")
        if repaired_arcs:
            lines.append(
                f"{_counted(repaired_arcs, 'arc')} repaired, "
                "where leaving later would have arrived earlier (not FIFO)"
            )
        return [f"{self.path}: {line}" for line in lines]

    def _findings(self) -> list[str]:
        lines = []
        for finding, (line, example) in sorted(self._examples.items(), key=lambda each: each[1]):
            is_cause = isinstance(finding, Cause)
            what, noun = (f"left out ({finding.value})", "row") if is_cause else finding.value
            count = _counted(self._counts[finding], noun)
            lines.append(f"{count} {what}, as on line {line}: {example}")
        return lines


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
