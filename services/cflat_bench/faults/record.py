"""All that was sent and heard. Times are seconds since the run began."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from cflat_bench.reference import Segment

Key = tuple[str, str]  # a disruption's source and id
Json = dict[str, Any]
Verdict = Literal["lost", "wrong", "broken", "late"]


class Trouble(NamedTuple):
    """What a disruption does."""

    segments: tuple[Segment, ...]
    starts_s: float
    ends_s: float
    factor: float
    delays_s: tuple[float, ...] = ()


@dataclass
class Change:
    """A disruption or a lifting. Under one key, the next is sent only once this is confirmed."""

    serial: int
    key: Key
    trouble: Trouble | None  # None lifts
    sent_s: float
    after: float  # a version of the traffic that cannot have it yet, nor can any before
    by: float = math.inf  # a version that must have it, as must all later ones
    confirmed_s: float | None = None
    is_saved: bool = False  # by its receipt
    wipes: int = 0  # how often Redis lost it before its receipt


@dataclass
class Asked:
    body: Json
    sent_s: float
    floor: int  # the newest version that a receipt had named by then
    is_http: bool = False
    is_accepted: bool = False
    answered_s: float | None = None
    excuse: Literal["wiped", "turned_away"] | None = None  # for having no reply; it is sent again
    replies: list[bytes] = field(default_factory=list)  # with duplicates and updates


class Listing(NamedTuple):
    """The changes whose disruptions Redis held at one version."""

    version: int
    serials: frozenset[int]
    at_s: float


class Finding(NamedTuple):
    verdict: Verdict
    rule: str
    at_s: float
    evidence: Json


@dataclass
class Outcome:
    """What became of one fault."""

    number: int
    kind: str
    began_s: float
    ended_s: float = math.inf
    detail: str = ""
    pick_up_s: float | None = None
    exit_s: float | None = None


@dataclass
class Observations:
    asked: dict[str, Asked] = field(default_factory=dict)  # by id
    changes: list[Change] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    maps: dict[int, str] = field(default_factory=dict)  # by the store's version, where it was seen
    outcomes: list[Outcome] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    began_s: float = field(default_factory=time.monotonic)
    floor: int = 0  # the newest version of the traffic that a receipt has named
    saved: int = 0  # and one that said it was saved
    newest: int = 0  # and that anything has

    def now_s(self) -> float:
        return time.monotonic() - self.began_s

    def find(self, verdict: Verdict, rule: str, **evidence: Any) -> None:
        self.findings.append(Finding(verdict, rule, self.now_s(), evidence))
