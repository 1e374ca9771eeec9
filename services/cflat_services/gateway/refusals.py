"""Why a request gets no answer, and how the gateway's own API says so."""

import asyncio
from collections.abc import Mapping
from typing import Literal, Self

from fastapi import Request, Response
from starlette.requests import ClientDisconnect

from cflat_schemas import Problem
from cflat_schemas.common import Outgoing
from cflat_services.gateway import limits

JSON = "application/json"
STATUS_OF = {
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "timeout": 408,
    "too_large": 413,
    "unsupported_media_type": 415,
    "gone": 499,  # the client has hung up, so only the metrics see this
    "internal": 500,
    "unavailable": 503,
    "overloaded": 503,
}
_HEADERS_OF = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Failure(Outgoing):
    """A refusal has the shape of a reply."""

    id: str | int | None
    status: Literal["error"]
    error: Problem


class RefusedError(Exception):
    def __init__(self, code: str, message: str, request_id: str | int | None = None) -> None:
        super().__init__(message)
        self.code, self.message, self.request_id = code, message, request_id
        self.status = STATUS_OF.get(code, 400)
        self.headers = _HEADERS_OF.get(self.status, {})
        self._problem = Problem(code=code, message=message)

    @classmethod
    def of(cls, problem: Problem, request_id: str | int | None) -> Self:
        """Keep all that a service has said of its refusal."""
        error = cls(problem.code, problem.message, request_id)
        error._problem = problem
        return error

    def to_json(self) -> bytes:
        return (
            Failure(id=self.request_id, status="error", error=self._problem)
            .model_dump_json(exclude_unset=True)
            .encode()
        )

    def response(self, headers: Mapping[str, str] | None = None) -> Response:
        return Response(self.to_json(), self.status, {**self.headers, **(headers or {})}, JSON)


async def read_body(http: Request, limit: int) -> bytes:
    """Refuse a body that is too large as soon as that shows, and before it is all in memory."""
    declared, body = http.headers.get("content-length", ""), bytearray()
    if declared.isdecimal() and int(declared) > limit:
        raise _too_large(limit)
    try:
        async with asyncio.timeout(limits.BODY_TIMEOUT_S):
            async for chunk in http.stream():
                body += chunk
                if len(body) > limit:
                    raise _too_large(limit)
    except TimeoutError:
        message = f"the body did not arrive within {limits.BODY_TIMEOUT_S:g} s"
        raise RefusedError("timeout", message) from None
    except ClientDisconnect:
        raise client_gone() from None
    return bytes(body)


def client_gone() -> RefusedError:
    return RefusedError("gone", "the client has hung up")


def _too_large(limit: int) -> RefusedError:
    return RefusedError("too_large", f"the body is over the limit of {limit:,} bytes")
