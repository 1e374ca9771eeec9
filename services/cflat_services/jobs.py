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
from cflat.traffic.disruption import Matched, Span
from cflat_services.bus import Bus

TASK = "cflat.temporal_ctrap"
KEEP_S = 600  # results, failures, and the traffic of a round that nobody renews

_DISRUPTIONS = TypeAdapter(list[Matched])


class Order(BaseModel):
    round: str
    base: str
    windows: dict[int, list[Span]]  # by landmark

    def job_id(self, prefix: str) -> str:
        return hashlib.sha256(f"{prefix}:{self.model_dump_json()}".encode()).hexdigest()[:32]

    def enqueue(self, queue: Queue, job_id: str) -> None:
        queue.enqueue_call(
            TASK,
            args=(self.model_dump(mode="json"),),
            job_id=job_id,
            description=f"{len(self.windows)} landmarks of round {self.round}",
            timeout=-1,  # no signal can interrupt a kernel
            result_ttl=KEEP_S,
            failure_ttl=KEEP_S,
        )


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


def write_traffic(bus: Bus, round_name: str, disruptions: Sequence[Matched]) -> None:
    """Put a round's disruptions where all its jobs find them, or keep them there."""
    key = bus.keys.round(round_name)
    if not bus.redis.expire(key, KEEP_S):
        bus.redis.set(key, _DISRUPTIONS.dump_json(list(disruptions)), ex=KEEP_S)


def read_traffic(bus: Bus, round_name: str) -> list[Matched] | None:
    content = bus.redis.get(bus.keys.round(round_name))
    return None if content is None else _DISRUPTIONS.validate_json(content)
