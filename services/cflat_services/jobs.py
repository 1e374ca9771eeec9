"""Temporal CTRAP jobs as they travel on RQ.

RQ would unpickle a job and call whatever function it names. Ours are JSON, and are only ever data
for the builder's one task: no function, callback or webhook that a job names is called.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from pydantic import BaseModel, TypeAdapter
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from cflat.errors import InputError
from cflat.store.manifest import Blob
from cflat.traffic.disruption import Matched
from cflat_services.bus import Bus
from cflat_services.patching import Task

TASK = "cflat.temporal_ctrap"
KEEP_S = 600  # results, failures, and the traffic of a round that nobody closes

_DISRUPTIONS = TypeAdapter(list[tuple[Matched, int]])


class Order(BaseModel):
    round: str
    base: str
    tasks: dict[int, Task]  # by landmark

    def job_id(self, prefix: str) -> str:
        return hashlib.sha256(f"{prefix}:{self.model_dump_json()}".encode()).hexdigest()[:32]

    def enqueue(self, queue: Queue, job_id: str) -> None:
        queue.enqueue_call(
            TASK,
            args=(self.model_dump(mode="json"),),
            job_id=job_id,
            description=f"{len(self.tasks)} landmarks of round {self.round}",
            timeout=-1,  # no signal can interrupt a kernel
            result_ttl=KEEP_S,
            failure_ttl=KEEP_S,
        )


class Result(BaseModel):
    """A landmark of the order that is in neither part keeps the patch that it has."""

    blob: Blob | None  # of the new patches
    unpatched: list[int]  # the landmarks that need none


class TemporalJob(Job):
    task: ClassVar[Callable[[Order], Any]]  # the builder provides it

    success_callback = failure_callback = stopped_callback = None

    def send_webhooks(self, *_: Any, **__: Any) -> None:
        pass

    def _execute(self) -> Any:
        if self.func_name != TASK:
            raise InputError(f"a job names {self.func_name!r}, and builders run only {TASK}")
        return type(self).task(Order.model_validate(self.args[0]))


def job_queue(bus: Bus) -> Queue:
    return Queue(bus.keys.jobs, bus.redis, job_class=TemporalJob, serializer=JSONSerializer)


class SharedTraffic:
    """A round's disruptions, each with the first round that knew of it, for all its jobs."""

    def __init__(self, bus: Bus, disruptions: Sequence[tuple[Matched, int]]) -> None:
        self._bus, self._content = bus, _DISRUPTIONS.dump_json(list(disruptions))
        self.name = hashlib.sha256(self._content).hexdigest()[:16]

    def share(self) -> None:
        self._bus.redis.set(self._bus.keys.round(self.name), self._content, ex=KEEP_S)

    def withdraw(self) -> None:
        self._bus.redis.delete(self._bus.keys.round(self.name))


def read_traffic(bus: Bus, round_name: str) -> list[tuple[Matched, int]] | None:
    content = bus.redis.get(bus.keys.round(round_name))
    return None if content is None else _DISRUPTIONS.validate_json(content)
