"""From bytes to messages and back. Whatever the bytes are, the result is a message or a reason."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from pydantic_core import to_json as dump_json

from cflat.errors import CflatError, InputError, NoRouteError
from cflat_client.wire import KINDS
from cflat_client.wire import Question as Question
from cflat_client.wire import Report as Report
from cflat_schemas import (
    Cancel,
    Cleared,
    Disruption,
    LiveSpeeds,
    MatchReply,
    NearestReply,
    Problem,
    Receipt,
    Reply,
    Request,
    Restored,
    SearchReply,
)
from cflat_schemas.matching import MatchedPart
from cflat_schemas.tables import TableReply

MAX_REQUEST_BYTES = 64 * 1024
MAX_LONG_REQUEST_BYTES = 2 * 1024 * 1024  # with one of LONG_FIELDS
LONG_FIELDS = "origins", "via", "avoid", "points"
MAX_DISRUPTION_BYTES = 1024 * 1024
MAX_SPEEDS_BYTES = 16 * 1024 * 1024
FAULTS_NAMED = 3
FEW_LEGS = 16

TYPES = {name: kind for name, (kind, _) in KINDS.items() if kind is not Request}

_ID = re.compile(rb'"id"\s*:\s*("(?:[^"\\]|\\.){0,1536}"|-?\d{1,256}(?=[\s,}]))')
_UNREADABLE = "Invalid JSON", "the message has "  # how pydantic's and `too_long`'s errors begin

AnyReply = Reply | NearestReply | TableReply | MatchReply | SearchReply
Message = TypeVar("Message", bound=BaseModel)


class InternalError(CflatError):
    """A fault of ours, which the service's log explains."""

    code = "internal"


class DeadlineError(CflatError):
    code = "deadline_exceeded"

    def __init__(self, timeout_s: float) -> None:
        super().__init__(f"the workers could not answer within {timeout_s:g} s; try again later")


def parse_request(body: bytes) -> Request | Reply:
    """Return a request for a route that is to get one reply only, or the reply that refuses it."""
    return _unwatched(_parse_or_refuse(Request, body))


def parse_question(body: bytes) -> Question | Reply:
    """Like `parse_request`, for a request of any type."""
    return _unwatched(_parse_by_type(body))


def parse_queued(body: bytes) -> Question | Cancel | Reply:
    """Return what an app has put on the requests stream, or the reply that refuses it."""
    if len(body) <= MAX_REQUEST_BYTES:
        try:  # nearly all are routes, and `suppress` would add a tenth to their reading
            return cast(Request, Request.__pydantic_validator__.validate_json(body))
        except ValidationError:
            pass
    request = _parse_by_type(body)
    if isinstance(request, Reply) and salvage(body).get("cancel"):
        return _parse_or_refuse(Cancel, body)
    return request


def parse_report(body: bytes) -> Report | Receipt:
    """Return the report, or the receipt that refuses it."""
    if b'"speeds"' in body and len(body) <= MAX_SPEEDS_BYTES:
        with suppress(ValidationError):  # these are large, so the good ones are parsed only once
            return LiveSpeeds.model_validate_json(body)
    fields = salvage(body)
    try:
        if (
            "speeds" in fields or ("openlr" in fields and "effect" not in fields)
        ) and not fields.get("cleared"):
            _check_size(body, MAX_SPEEDS_BYTES)
            return LiveSpeeds.model_validate_json(body)
        _check_size(body, MAX_DISRUPTION_BYTES)
        if fields.get("restored"):
            return Restored.model_validate_json(body)
        return (Cleared if fields.get("cleared") else Disruption).model_validate_json(body)
    except (ValidationError, InputError) as error:
        given = fields.get("id"), fields.get("source", "manual")
        report_id, source = (name[:256] if isinstance(name, str) else None for name in given)
        return rejection(report_id, source, explained(error))


def refusal(request_id: str | int | None, error: CflatError, **more: Any) -> Reply:
    status = "no_route" if isinstance(error, NoRouteError) else "error"
    return Reply(id=request_id, status=status, error=Problem.of(error), **more)


def turned_away(body: bytes, error: CflatError) -> bytes:
    """Refuse a request without parsing it: that may be too slow, or be what kills a worker."""
    problem = {"code": error.code, "message": str(error)}
    return dump_json({"id": spotted_id(body), "status": "error", "error": problem})


def is_unreadable(problem: Problem) -> bool:
    """Tell a message that is not JSON, or is too deep or too long, from one with a wrong field."""
    return problem.message.startswith(_UNREADABLE)


def too_long(size: int, limit: int) -> InputError:
    return InputError(f"the message has {size:,} bytes, and the limit is {limit:,}")


def rejection(report_id: str | None, source: str | None, error: CflatError) -> Receipt:
    return Receipt(id=report_id, source=source, status="error", error=Problem.of(error))


def reworded(message: Message, reword: Callable[[str], str]) -> Message:
    """Change the words of a reply's or a receipt's error. Other messages come back as they are."""
    problem: Problem | None = getattr(message, "error", None)
    if problem is None:
        return message
    problem = problem.model_copy(update={"message": reword(problem.message)})
    return message.model_copy(update={"error": problem})


def to_json(message: BaseModel) -> str:
    """Many legs are written one by one, since each call holds the GIL from the routes."""
    if isinstance(message, MatchReply) and message.parts:
        return _one_by_one(message, "parts", message.parts)
    if isinstance(message, Reply | MatchedPart) and message.legs and len(message.legs) > FEW_LEGS:
        return _one_by_one(message, "legs", message.legs)
    return message.model_dump_json(exclude_unset=True)


def _one_by_one(message: BaseModel, name: str, items: Iterable[BaseModel]) -> str:
    rest = message.model_dump_json(exclude_unset=True, exclude={name})
    return f'{rest[:-1]},"{name}":[{",".join(map(to_json, items))}]}}'


def _unwatched(request: Message) -> Message:
    if isinstance(request, Request) and request.watch:
        return request.model_copy(update={"watch": False})
    return request


def _parse_by_type(body: bytes) -> Question | Reply:
    named = salvage(body).get("type") if b'"type"' in body or b"\\u" in body else None
    if named is None:
        return _parse_or_refuse(Request, body)
    if isinstance(named, str) and named in TYPES:
        return _parse_or_refuse(TYPES[named], body)
    fault = f"type: Input should be one of {', '.join(TYPES)}; leave it out for a route"
    return _refusal_of(body, InputError(fault))


def _parse_or_refuse(kind: type[Message], body: bytes) -> Message | Reply:
    try:
        if len(body) > MAX_REQUEST_BYTES:
            is_long = kind is not Cancel and any(map(salvage(body).get, LONG_FIELDS))
            _check_size(body, MAX_LONG_REQUEST_BYTES if is_long else MAX_REQUEST_BYTES)
        return kind.model_validate_json(body)
    except (ValidationError, InputError) as error:
        return _refusal_of(body, explained(error))


def _refusal_of(body: bytes, error: InputError) -> Reply:
    with suppress(ValidationError):
        return refusal((salvage(body) or {"id": spotted_id(body)}).get("id"), error)
    return refusal(None, error)


def spotted_id(body: bytes) -> str | int | None:
    """No part of a request has a field of that name, so the first is the request's own."""
    if spotted := _ID.search(body, 0, MAX_LONG_REQUEST_BYTES):
        with suppress(ValueError):
            given: str | int = from_json(spotted[1])
            return given if len(str(given)) <= 256 else None
    return None


def _check_size(body: bytes, limit: int) -> None:
    if len(body) > limit:
        raise too_long(len(body), limit)


def salvage(body: bytes) -> dict[str, Any]:
    """Return what can be read of a message, so that even a cut-off one is answered by its id."""
    with suppress(ValueError):
        fields = from_json(body[:MAX_LONG_REQUEST_BYTES], allow_partial=True)
        if isinstance(fields, dict):
            return fields
    return {}


def explained(error: ValidationError | InputError) -> InputError:
    if isinstance(error, InputError):
        return error
    faults, found = [], error.errors()
    # A list is not too short just because its items were refused.
    holders = {each["loc"][:end] for each in found for end in range(len(each["loc"]))}
    found = [each for each in found if each["type"] != "too_short" or each["loc"] not in holders]
    # An unknown field often explains why another is missing, so it goes first.
    for fault in sorted(found, key=lambda fault: fault["type"] != "extra_forbidden"):
        path = ".".join(str(step)[:60] for step in fault["loc"] if str(step)[:1] != "<")
        reason = "unknown field" if fault["type"] == "extra_forbidden" else fault["msg"][:200]
        reason = reason.replace("at line 1 column", "at column")  # a file has its own lines
        faults.append(f"{path}: {reason}" if path else reason)
    return InputError(" ".join("; ".join(faults[:FAULTS_NAMED]).split()))
