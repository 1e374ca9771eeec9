"""A large matrix, shared among the workers in parts of a few rows.

The request and the finished parts lie in a hash that expires. The slow stream holds one part per
worker, and finishing one puts the next at the stream's end. So matrices take turns with each other
and with other slow requests. Finishing the last part adds an entry for joining them all. Each step
is one script that also deletes its entry, so it happens once, whichever workers die.
"""

import re
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json, to_json
from redis.client import Pipeline

from cflat.errors import CflatError, InputError
from cflat.runtime.budget import checkpoint, processor_s
from cflat.stops.snapping import snap_trip
from cflat.tables.questions import matrix_departures, matrix_places
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.named import NamedStops
from cflat_schemas import MatrixReply, MatrixRequest, Version
from cflat_schemas.routes import RequestId
from cflat_services.replies.fields import size_of
from cflat_services.replies.questions import answer_question
from cflat_services.replies.tables import given_stops
from cflat_services.runtime.presence import processes
from cflat_services.transport import messages
from cflat_services.transport.bus import WORKERS, Bus, UnavailableError
from cflat_services.transport.inbox import StreamEntry
from cflat_services.worker.intake import Intake

LEAST_ROWS = 33  # a first tree, and then those that share a sweep of the hierarchy
PART_NODES = 4_000_000  # a part's rows times the network's nodes
PART_CELLS = 20_000
TTL_S = 600  # from the last progress
JOIN = b"join"
GRIDS = "durations_s", "distances_m"

# ARGV: the entry, the fields that each of the matrix's entries has, the hash's time to live, how
# many parts there are, a field of the hash and its value, the processor time that it took, and
# then the parts to begin. Beside the parts, the hash holds `request` and `spent_s`.
_ADVANCE = f"""
local stream, hash = KEYS[1], KEYS[2]
local entry, ticket, reply_to, timeout_s, since, ttl_s, parts, field, value = unpack(ARGV, 1, 9)
local function add(part)
    redis.call('XADD', stream, '*', 'body', ticket, 'reply_to', reply_to,
        'timeout_s', timeout_s, 'since', since, 'part', part)
end

redis.call('XACK', stream, '{WORKERS}', entry)
if redis.call('XDEL', stream, entry) == 0 then return end  -- another worker was quicker
if field ~= 'request' and redis.call('EXISTS', hash) == 0 then return add('{JOIN.decode()}') end
redis.call('HSET', hash, field, value)
redis.call('HINCRBYFLOAT', hash, 'spent_s', ARGV[10])
redis.call('EXPIRE', hash, ttl_s)
for at = 11, #ARGV do add(ARGV[at]) end
if redis.call('HLEN', hash) > tonumber(parts) + 1 then add('{JOIN.decode()}') end
"""


class Ticket(BaseModel):
    """What each of a matrix's entries carries."""

    name: str
    id: RequestId
    rows: int  # of a part, at most
    parts: int
    at_once: int


class Part(NamedTuple):
    departures: slice
    origins: slice


class SharedMatrices:
    def __init__(self, bus: Bus, intake: Intake) -> None:
        self._bus, self._intake = bus, intake
        self._parse = lru_cache(maxsize=4)(MatrixRequest.model_validate_json)

    def share(
        self, pipe: Pipeline, entry: StreamEntry, engine: Engine, request: MatrixRequest
    ) -> bool:
        """Queue the command that hands out the first parts, unless it is to be answered whole."""
        network = engine.network
        rows = max(
            min(PART_NODES // network.node_count, PART_CELLS // request.shape[2]), LEAST_ROWS
        )
        parts = len(_parts(request, rows))
        if parts == 1:
            return False
        try:
            request = _settled(engine, request)
        except CflatError:
            return False
        at_once = min(max(len(processes(self._bus, "worker")), 2), parts)
        ticket = Ticket(
            name=uuid.uuid4().hex, id=request.id, rows=rows, parts=parts, at_once=at_once
        )
        stored = messages.to_json(request)
        self._advance(pipe, entry, ticket, "request", stored, 0.0, range(at_once))
        return True

    def go_on(self, pipe: Pipeline, entry: StreamEntry, engine: Engine, version: Version) -> None:
        """Work on an entry of a shared matrix, and queue the commands that finish it."""
        ticket = Ticket.model_validate_json(entry.body)
        key = self._bus.keys.matrix(ticket.name)
        fields = range(ticket.parts) if entry.part == JOIN else ()
        stored, spent_s, *results = self._bus.redis.hmget(key, ["request", "spent_s", *fields])
        if stored is None:
            fault = UnavailableError("the matrix's parts expired before all were done; ask again")
            self._end(pipe, entry, key, messages.to_json(messages.refusal(ticket.id, fault)))
            return
        request = self._parse(stored)
        parts = _parts(request, ticket.rows)
        if entry.part == JOIN:
            self._end(pipe, entry, key, _joined(parts, results))
            return
        number, began_s = int(entry.part or 0), processor_s()
        part = _request_for(request, parts[number])
        reply = answer_question(engine, part, version, float(spent_s or 0))
        if not isinstance(reply, MatrixReply) or reply.error:
            self._end(pipe, entry, key, messages.to_json(reply))
            return
        reply = _renumbered(reply, parts[number].origins.start)
        following = range(ticket.parts)[number + ticket.at_once :][:1]
        packed, took_s = _packed(reply, number), processor_s() - began_s
        self._advance(pipe, entry, ticket, str(number), packed, took_s, following)

    def drop(self, pipe: Pipeline, entry: StreamEntry) -> None:
        """If an entry that was given up is a matrix's, keep its other parts from being computed."""
        if entry.part:
            with suppress(ValidationError):
                pipe.unlink(self._bus.keys.matrix(Ticket.model_validate_json(entry.body).name))

    def _advance(
        self,
        pipe: Pipeline,
        entry: StreamEntry,
        ticket: Ticket,
        field: str,
        value: str | bytes,
        took_s: float,
        begin: Iterable[int],
    ) -> None:
        keys = self._bus.keys.slow_requests, self._bus.keys.matrix(ticket.name)
        about: tuple[Any, ...] = entry.id, ticket.model_dump_json(), entry.reply_to
        about += entry.timeout_s, entry.since or entry.id, TTL_S
        pipe.eval(_ADVANCE, len(keys), *keys, *about, ticket.parts, field, value, took_s, *begin)

    def _end(self, pipe: Pipeline, entry: StreamEntry, key: str, reply: str | bytes) -> None:
        self._intake.send(pipe, [(entry, reply.encode() if isinstance(reply, str) else reply)])
        pipe.unlink(key)


def _parts(request: MatrixRequest, rows: int) -> list[Part]:
    """A part has all origins at some departures, or some origins at one."""
    departures, origins, _ = request.shape
    step = max(rows // origins, 1)
    return [
        Part(slice(departure, departure + step), slice(origin, origin + rows))
        for departure in range(0, departures, step)
        for origin in range(0, origins, rows)
    ]


def _settled(engine: Engine, request: MatrixRequest) -> MatrixRequest:
    """Give it instants, or each part would have its own "now" and its own first origin's clock.

    Raise for a mistake, which a part would find late, counting the stops from its own first.
    """
    named = NamedStops(sized(engine.for_vehicle(request.vehicle), size_of(request.size)))
    origins = given_stops(request.origins)
    departures = matrix_departures(named, origins, request.departures or [request.depart_at])
    if not request.skip_bad_stops:
        for place in matrix_places(named, [*origins, *given_stops(request.destinations or ())]):
            checkpoint()
            if isinstance(place, InputError):
                raise place
            snap_trip(named.engine.network, place, place)
    instants = tuple(each.astimezone(UTC) for each in departures)
    changes = {"departures": instants} if request.departures else {"depart_at": instants[0]}
    return request.model_copy(update=changes)


def _request_for(request: MatrixRequest, part: Part) -> MatrixRequest:
    changes = {
        "origins": request.origins[part.origins],
        "destinations": request.destinations or request.origins,
        "departures": request.departures and request.departures[part.departures],
    }
    return request.model_copy(update=changes)


def _renumbered(reply: MatrixReply, first: int) -> MatrixReply:
    """A warning about an origin opens with its place in the part, which a bad stop has too."""
    warnings = [
        re.sub(r"(?<=^origins\.)\d+", lambda place: str(first + int(place[0])), each)
        for each in reply.warnings
    ]
    bad_stops = [
        bad.model_copy(update={"position": first + bad.position}) if bad.side == "origins" else bad
        for bad in reply.bad_stops or ()
    ]
    changes = {"warnings": warnings, "bad_stops": bad_stops}
    return reply.model_copy(update={name: changes[name] for name in changes if changes[name]})


def _packed(reply: MatrixReply, number: int) -> bytes:
    """Return lines: the reply without its grids, and then each grid's rows for each departure.

    So joining copies the cells as text. Parsing them would hold the GIL, and the routes, for long.
    """
    grids = {name: grid for name in GRIDS if (grid := getattr(reply, name))}
    left_out = {*grids, "destinations"} if number else {*grids}
    rest = reply.model_dump_json(exclude_unset=True, exclude=left_out).encode()
    return b"\n".join([rest, *(to_json(rows)[1:-1] for grid in grids.values() for rows in grid)])


def _joined(parts: Sequence[Part], results: Sequence[bytes]) -> bytes:
    rests, departures, origins = [], [], []
    grids: dict[str, dict[int, list[bytes]]] = {}
    for part, result in zip(parts, results, strict=True):
        first_line, *lines = result.split(b"\n")
        rests.append(rest := from_json(first_line))
        if part.origins.start == 0:
            departures += rest["departures"]
        if part.departures.start == 0:
            origins += rest["origins"]
        for line, rows in enumerate(lines):
            grid, departure = divmod(line, len(rest["departures"]))
            by_departure = grids.setdefault(GRIDS[grid], {})
            by_departure.setdefault(part.departures.start + departure, []).append(rows)

    version, doubts = _oldest([Version(**rest["version"]) for rest in rests])
    warnings = dict.fromkeys(each for rest in rests for each in rest.get("warnings", ()))
    whole = {"version": version, "warnings": [*warnings, *doubts], "departures": departures}
    if places := {text: each for rest in rests for text, each in rest.get("places", {}).items()}:
        whole["places"] = places
    if "bad_stops" in rests[0]:
        whole["bad_stops"] = _each_once(bad for rest in rests for bad in rest["bad_stops"])
    pieces = [to_json(rests[0] | whole | {"origins": origins})[:-1]]
    for name, by_departure in grids.items():
        cells = b"],[".join(map(b",".join, by_departure.values()))
        pieces.append(b'"%b":[[%b]]' % (name.encode(), cells))
    return b",".join(pieces) + b"}"


def _each_once(bad_stops: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    by_place = {(bad["side"] != "origins", bad["position"]): bad for bad in bad_stops}
    return [by_place[place] for place in sorted(by_place)]


def _oldest(versions: Sequence[Version]) -> tuple[Version, list[str]]:
    """Return the version that every part has reached, and warnings if some are beyond it."""
    oldest, warnings = {}, []
    for name in Version.model_fields:
        numbers = [getattr(each, name) for each in versions]
        oldest[name] = min(numbers)
        if max(numbers) > oldest[name]:
            warnings.append(
                f"the {name} changed while the matrix was computed, so its rows rest on "
                f"versions {oldest[name]} to {max(numbers)}"
            )
    return Version(**oldest), warnings
