"""The RQ queues, and a job that is only ever data.

RQ would inflate a job without limit, unpickle it, and call whatever function, callback or webhook
it names. So it never gets to read one. Of a job in Redis we take the JSON of one order, and what
is done with that follows from the queue that it was on.
"""

import json
import zlib
from itertools import compress
from typing import Any, NamedTuple

from pydantic import ValidationError
from rq import Queue
from rq.exceptions import NoSuchJobError
from rq.job import Job
from rq.serializers import JSONSerializer

from cflat.errors import InputError
from cflat_services.jobs.orders import AnyOrder, BuildOrder, MatchOrder, Order
from cflat_services.transport.bus import Bus

MAX_JOB_BYTES = 100_000  # packed or not; ours have a few thousand
MAX_NAME_BYTES = 1000
# A job with any of these fields is none of ours. Others that RQ knows are never read.
FOREIGN_FIELDS = (
    *("success_callback_name", "failure_callback_name", "stopped_callback_name", "webhooks"),
    *("dependency_id", "dependency_ids", "retries_left", "repeats_left"),
    *("rate_limit_key", "group_id", "meta"),
)


class Kind(NamedTuple):
    name: str  # of its queue, after the prefix
    task: str  # stands where RQ has a function's name
    order: type[AnyOrder]


TEMPORAL = Kind("temporal", "cflat.temporal_ctrap", Order)
BUILD = Kind("build", "cflat.build_part", BuildOrder)
MATCH = Kind("match", "cflat.match_traces", MatchOrder)


class ForeignJobError(InputError):
    """A job is not one of ours. The message completes "it is discarded: ..."."""


class DataJob(Job):
    def refresh(self) -> None:
        """Read the job's queue and its data, unless they are too large. Nothing else is read."""
        redis: Any = self.connection
        pipe = redis.pipeline().type(self.key)
        for field in ("data", "origin", *FOREIGN_FIELDS):
            pipe.hstrlen(self.key, field)
        key_type, data_bytes, origin_bytes, *others = pipe.execute(raise_on_error=False)
        if key_type == b"none" or data_bytes == 0:
            raise NoSuchJobError(self.id)
        if key_type != b"hash":
            raise ForeignJobError(f"it is a {key_type.decode()}, not a hash")
        if max(data_bytes - MAX_JOB_BYTES, origin_bytes - MAX_NAME_BYTES) > 0:
            raise ForeignJobError(f"it has {data_bytes + origin_bytes:,} bytes")
        self._foreign_fields = list(compress(FOREIGN_FIELDS, others))
        data, origin = redis.hmget(self.key, ["data", "origin"])
        if data is None:
            raise NoSuchJobError(self.id)
        self.data, self.origin = inflate(data), (origin or b"").decode(errors="replace")

    def order(self, kind: Kind) -> AnyOrder:
        try:
            task, instance, args, kwargs = json.loads(self.data.decode())
        except (ValueError, TypeError, RecursionError):
            raise ForeignJobError("its data is not a call in JSON") from None
        if task != kind.task:
            raise ForeignJobError(f"it names {task!r:.100}, and builders run only {kind.task}")
        if self._foreign_fields:
            raise ForeignJobError(f"it has {', '.join(self._foreign_fields)}")
        if instance or kwargs or not isinstance(args, list) or len(args) != 1:
            raise ForeignJobError("its arguments are not one order")
        try:
            return kind.order.model_validate(args[0])
        except ValidationError as error:
            raise ForeignJobError(f"its order is malformed: {error.errors()[0]['msg']}") from None


def job_queue(bus: Bus, kind: Kind = TEMPORAL) -> Queue:
    name = f"{bus.keys.prefix}:{kind.name}"
    return Queue(name, bus.redis, job_class=DataJob, serializer=JSONSerializer)


def inflate(packed: bytes) -> bytes:
    try:
        content = zlib.decompressobj().decompress(packed, MAX_JOB_BYTES + 1)
    except zlib.error:
        raise ForeignJobError("its data is not compressed as RQ does it") from None
    if len(content) > MAX_JOB_BYTES:
        raise ForeignJobError(f"its data inflates to more than {MAX_JOB_BYTES:,} bytes")
    return content
