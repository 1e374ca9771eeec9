"""What both clients say to Redis, and how they read its answers.

A request travels under a number of the client's own, since callers' ids may repeat or be missing.
Its reply gets the caller's id back. A second reply under one number is a repeat, and is dropped.
"""

import math
import re
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, TypeAdapter
from pydantic_core import from_json
from redis import exceptions

from cflat_client.connection import explain
from cflat_schemas import (
    Cleared,
    DeparturesReply,
    DeparturesRequest,
    Disruption,
    IsochroneReply,
    IsochroneRequest,
    LiveSpeeds,
    MatchReply,
    MatchRequest,
    MatrixReply,
    MatrixRequest,
    NearestReply,
    NearestRequest,
    Reply,
    Request,
    Restored,
    SearchReply,
    SearchRequest,
    VehiclePosition,
)

Question = (
    Request
    | NearestRequest
    | MatrixRequest
    | DeparturesRequest
    | IsochroneRequest
    | MatchRequest
    | SearchRequest
)
Report = Disruption | Cleared | Restored | LiveSpeeds
# By its `type`, which a route leaves out: each kind of request, and of its reply
KINDS: dict[str, tuple[type[Question], type[BaseModel]]] = {
    "route": (Request, Reply),
    "matrix": (MatrixRequest, MatrixReply),
    "departures": (DeparturesRequest, DeparturesReply),
    "isochrone": (IsochroneRequest, IsochroneReply),
    "nearest": (NearestRequest, NearestReply),
    "match": (MatchRequest, MatchReply),
    "search": (SearchRequest, SearchReply),
}

DEFAULT_URL = "redis://localhost:6379"
DEFAULT_PREFIX = "cflat"
DEFAULT_TIMEOUT_S = 20.0
MAX_WAITING = 100_000  # of all clients' requests; no more are added to so many
IN_FLIGHT = 2048  # of one batch's requests, so that others' don't wait behind all of it
SEND_AT_ONCE = 256
POSITIONS_AT_ONCE, POSITIONS_KEPT = 100, 20_000  # in a message; messages in the stream
POLL_S = 1.0  # the longest that one command blocks: well within the socket's time-out
RETRY_S = 0.2
RESTORE_S = 15.0  # within which a watcher puts back the trips that older data lacks
LATE_UPDATE_S = 60.0  # how long after a trip's arrival its watch is still listened to
LONGEST_WATCH_S = 36 * 3600.0  # the furthest departure, and then the longest trip

# One command for many requests costs the client a fraction of one for each.
_ADD_ALL = """
local most, name, timeout_s, follower = unpack(ARGV, 1, 4)
if redis.call('XLEN', KEYS[1]) + redis.call('XLEN', KEYS[2]) >= tonumber(most) then return false end
-- Redis refuses this to a user who may only ask.
if follower ~= '' then redis.pcall('SET', follower, 1, 'EX', 3600) end
local entries = {}
for at = 5, #ARGV do
    entries[at - 4] = redis.call(
        'XADD', KEYS[1], '*', 'body', ARGV[at], 'reply_to', name, 'timeout_s', timeout_s)
end
return entries
"""
# A slow request has moved on under another entry, so the workers look up the one that it came as.
# The newest 10,000 of those are kept, until an hour after the last withdrawal.
_WITHDRAW = """
for _, entry in ipairs(ARGV) do
    if redis.call('XDEL', KEYS[1], entry) == 0 then
        redis.call('ZADD', KEYS[2], string.match(entry, '%d+'), entry)
    end
end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -10001)
redis.call('EXPIRE', KEYS[2], 3600)
"""
_LEADING_ID = re.compile(rb'\{"id":(\d+),')
_EXPIRED = b'"code":"deadline_exceeded"'
_POSITIONS = TypeAdapter(list[VehiclePosition])
_NOT_SENT = {"id", "type", "watch"}


class NoAnswerError(TimeoutError):
    """No service answered in time."""


class QueueFullError(NoAnswerError):
    """The request was not sent, since it would have had to wait behind too many."""


class QueueStatus(NamedTuple):
    waiting: int  # all clients' requests without a reply; a split matrix counts once per worker
    workers: int  # one that was killed counts for a few seconds more


class Keys:
    """The names of the keys that clients use. The services add their own."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.requests = f"{prefix}:requests"
        self.slow_requests = f"{prefix}:requests:slow"
        self.withdrawn = f"{prefix}:requests:withdrawn"
        self.disruptions = f"{prefix}:disruptions"
        self.positions = f"{prefix}:positions"
        self.processes = f"{prefix}:processes"
        self.watch_entries = f"{prefix}:watch:entries"
        self.watcher_saved = f"{prefix}:watcher:saved"  # exists once the store's trips are back

    def replies(self, name: str | bytes) -> bytes:
        return self._of_app("replies", name)

    def follower(self, name: str | bytes) -> bytes:
        """It exists for an app that has just shown its right to follow vehicles."""
        return self._of_app("follower", name)

    def _of_app(self, kind: str, name: str | bytes) -> bytes:
        start = f"{self.prefix}:{kind}:".encode()
        return start + (name.encode() if isinstance(name, str) else name)

    def process(self, name: str) -> str:
        return f"{self.prefix}:process:{name}"

    def workers(self, processes: Iterable[bytes]) -> list[bytes]:
        """Return the keys that exist for as long as the workers among some processes run."""
        start = self.process("").encode()
        return [start + name for name in processes if name.startswith(b"worker-")]


def checked_timeout(timeout_s: float) -> float:
    if not timeout_s > 0:
        raise ValueError(f"timeout_s is {timeout_s!r}; give seconds above 0")
    return timeout_s


def no_worker(timeout_s: float) -> NoAnswerError:
    return NoAnswerError(
        f"no worker answered within {timeout_s:g} s; start one with `cflat serve` or `cflat worker`"
    )


def no_consumer(timeout_s: float) -> NoAnswerError:
    return NoAnswerError(
        f"no consumer answered within {timeout_s:g} s, and what was sent stays queued; "
        "start one with `cflat serve` or `cflat consumer`"
    )


def lost_watch() -> NoAnswerError:
    return NoAnswerError("Redis has lost the watch; watch the trip again from where it is")


def will_pass(error: Exception) -> bool:
    """Tell whether waiting may mend it, as it does a restart, a failover or a full queue."""
    is_cut = isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError)
    return isinstance(error, QueueFullError) or (is_cut and explain(error) is None)


def batch_timeout_s(timeout_s: float, under_way: int) -> float:
    """A call waits for as long as replies keep coming, so the last may take this long."""
    return timeout_s * under_way


def body_of(request: Question, number: int, *, watch: bool = False) -> bytes:
    """The number goes first, where a worker finds it even in a message that is too long to read."""
    if type(request) is Request and not watch:
        head = b""
    elif isinstance(request, Request):
        head = b'"watch":true,' if watch else b""
        if watch and request.driven_by:  # the number hides the trip's own id
            request = request.model_copy(update={"vehicle_id": request.driven_by})
    elif isinstance(request, Question) and not watch:
        head = b'"type":"%b",' % request.type.encode()
    else:
        wanted = "a Request" if watch else "one of the requests in cflat_schemas"
        raise TypeError(f"a {type(request).__name__} is not {wanted}")
    exclude = None if _NOT_SENT.isdisjoint(request.model_fields_set) else _NOT_SENT
    fields = request.__pydantic_serializer__.to_json(request, exclude_unset=True, exclude=exclude)
    return b'{"id":%d,%b%b' % (number, head, fields[1:])


def cancellation(number: int) -> bytes:
    return b'{"id":%d,"cancel":true}' % number


def adding(
    keys: Keys, name: str, bodies: Sequence[bytes], timeout_s: float = math.inf
) -> tuple[Any, ...]:
    """Return the command that sends messages. `entries_of` reads its result."""
    streams = keys.requests, keys.slow_requests
    follower = keys.follower(name) if any(b'"vehicle_id"' in each for each in bodies) else b""
    settings = MAX_WAITING, name, f"{timeout_s:g}", follower
    return "EVAL", _ADD_ALL, len(streams), *streams, *settings, *bodies


def entries_of(added: list[bytes] | None) -> list[bytes]:
    if added is None:
        raise QueueFullError(f"{MAX_WAITING:,} requests are waiting already; try again later")
    return added


def withdrawing(keys: Keys, entries: Iterable[bytes]) -> tuple[Any, ...]:
    """Return the command that keeps workers from beginning on requests."""
    return "EVAL", _WITHDRAW, 2, keys.requests, keys.withdrawn, *entries


def seeking_watch(keys: Keys, name: str, number: int) -> tuple[Any, ...]:
    """Return the command that tells whether a trip is still watched."""
    return "HEXISTS", keys.watch_entries, f"{number}\n{name}"


def queue_reports(pipe: Any, keys: Keys, reports: Report | Iterable[Report], name: str) -> int:
    """Put reports in a pipeline, and return how many. With no name, they get no receipts."""
    listed = [reports] if isinstance(reports, BaseModel) else list(reports)
    for report in listed:
        if not isinstance(report, Report):
            raise TypeError(f"a {type(report).__name__} is not a Disruption, Cleared or LiveSpeeds")
        body = report.model_dump_json(exclude_unset=True)
        pipe.xadd(keys.disruptions, {"body": body} | ({"reply_to": name} if name else {}))
    return len(listed)


def queue_positions(
    pipe: Any, keys: Keys, positions: VehiclePosition | Iterable[VehiclePosition]
) -> Any:
    """Put them in a pipeline. The stream is cut short while no tracker reads it."""
    listed = [positions] if isinstance(positions, BaseModel) else list(positions)
    for first in range(0, len(listed), POSITIONS_AT_ONCE):
        body = _POSITIONS.dump_json(listed[first : first + POSITIONS_AT_ONCE], warnings="error")
        pipe.xadd(keys.positions, {"body": body}, maxlen=POSITIONS_KEPT)
    return pipe


def queue_receiving(pipe: Any, key: bytes, wait_s: float) -> Any:
    """Have a pipeline wait for a reply and take those behind it. `received` reads its results."""
    # To Redis, a wait that rounds to 0 is one without end.
    return pipe.blpop([key], min(max(wait_s, 0.01), POLL_S)).lpop(key, SEND_AT_ONCE)


def received(results: Sequence[Any]) -> list[bytes]:
    first, rest = results
    return [*(first or ())[1:], *(rest or ())]


def number_of(body: bytes) -> Any:
    leading = _LEADING_ID.match(body)
    return int(leading[1]) if leading else from_json(body).get("id")


def in_time(body: bytes) -> bytes:
    """That a worker has found the time-out over is the same to a caller as finding it so itself."""
    if body.find(_EXPIRED, 0, 100) >= 0:
        raise NoAnswerError(from_json(body)["error"]["message"])
    return body


def reply_to(request: Question, body: bytes) -> Any:
    _, kind = KINDS["route" if isinstance(request, Request) else request.type]
    reply = kind.__pydantic_validator__.validate_json(in_time(body))
    reply.__dict__["id"] = request.id  # it is frozen, but nobody has seen it yet
    return reply


class Following:
    """Sifts the replies about one watched trip, and knows how long to wait for the next."""

    def __init__(self, request: Request, timeout_s: float) -> None:
        self._request, self._last = request, b""
        self._until_s = time.monotonic() + timeout_s

    @property
    def has_begun(self) -> bool:
        return bool(self._last)

    @property
    def left_s(self) -> float:
        return self._until_s - time.monotonic()

    def news(self, body: bytes) -> Reply | None:
        """Return the reply, unless it is a repeat."""
        reply: Reply = reply_to(self._request, body)
        if self._last and (body == self._last or not reply.update):
            return None
        self._last, self._until_s = body, time.monotonic() + _watched_for_s(reply)
        return reply


def _watched_for_s(reply: Reply) -> float:
    if reply.watched is False or (reply.status == "error" and not reply.update):
        return 0.0
    if reply.arrive_at is None or reply.duration_s is None:
        return LONGEST_WATCH_S
    # Services that replay a recorded day have another clock, so the duration counts too.
    return max(reply.arrive_at.timestamp() - time.time(), reply.duration_s) + LATE_UPDATE_S
