"""What a job asks for, and what it gives back. The work itself goes into the store."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field, TypeAdapter

from cflat.metric.disruption import Matched
from cflat.store.manifest import Blob, NetworkInfo
from cflat_services.jobs.patching import Task
from cflat_services.transport.bus import Bus

KEEP_S = 600  # results, failures, and the traffic of a round that nobody closes

_DISRUPTIONS = TypeAdapter(list[tuple[Matched, int]])


class AnyOrder(BaseModel):
    def job_id(self, prefix: str) -> str:
        """The same work has the same id, so a successor finds what has been done."""
        return hashlib.sha256(f"{prefix}:{self.model_dump_json()}".encode()).hexdigest()[:32]


class Order(AnyOrder):
    """Patch some landmarks for a round's traffic."""

    round: str
    base: str
    tasks: dict[int, Task]  # by landmark

    def __str__(self) -> str:
        return f"{len(self.tasks)} landmarks of round {self.round}"


class Result(BaseModel):
    """A landmark of the order that is in neither part keeps the patch that it has."""

    blob: Blob | None  # of the new patches
    unpatched: list[int]  # the landmarks that need none


class BuildOrder(AnyOrder):
    """Make one part of a full build. Its recipe is in the store, so a job cannot bend it."""

    build: str = Field(pattern="^[0-9a-f]{16}$")
    part: int

    def __str__(self) -> str:
        return f"part {self.part} of build {self.build}"


class BuildResult(BaseModel):
    blob: Blob | None  # None for the hierarchies of a network that has none


class MatchOrder(AnyOrder):
    """Match a batch of traces, and add up its times by road. Both are in Redis, by its name."""

    batch: str = Field(pattern="^[0-9a-f]{32}$")
    network: NetworkInfo
    as_of_s: float

    def __str__(self) -> str:
        return f"the traces of batch {self.batch}"


class MatchResult(BaseModel):
    """As in `Observed`."""

    traces: int
    matched_traces: int
    fixes: int
    matched_fixes: int
    left_out: Counter[str]


class SharedTraffic:
    """A round's disruptions, each with the first round that knew of it, for all its jobs."""

    def __init__(self, bus: Bus, disruptions: Sequence[tuple[Matched, int]]) -> None:
        self._content = _DISRUPTIONS.dump_json(list(disruptions))
        self.name = hashlib.sha256(self._content).hexdigest()[:16]
        self._key = bus.keys.round(self.name)

    def share(self, pipe: Any) -> None:
        pipe.set(self._key, self._content, ex=KEEP_S)

    def withdraw(self, pipe: Any) -> None:
        pipe.delete(self._key)


def read_traffic(bus: Bus, round_name: str) -> list[tuple[Matched, int]] | None:
    content = bus.redis.get(bus.keys.round(round_name))
    return None if content is None else _DISRUPTIONS.validate_json(content)
