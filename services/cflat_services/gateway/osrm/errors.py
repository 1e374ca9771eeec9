"""OSRM's way of refusing."""

from fastapi import Response

from cflat_schemas.common import Outgoing
from cflat_services.gateway.refusals import JSON, RefusedError

_CODE_OF = {
    "bad_request": "InvalidValue",
    "no_match": "NoMatch",
    "no_route": "NoRoute",
    "off_map": "NoSegment",
    "too_large": "TooBig",
    "unknown_vehicle": "InvalidValue",
}


class OsrmFailure(Outgoing):
    code: str
    message: str


class OsrmError(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.failure, self.status = OsrmFailure(code=code, message=message), 400
        self.headers: dict[str, str] = {}

    @classmethod
    def of(cls, refusal: RefusedError) -> "OsrmError":
        """A fault that is not the client's keeps its status, so that clients try again."""
        error = cls(_CODE_OF.get(refusal.code, refusal.code.capitalize()), refusal.message)
        if refusal.code not in _CODE_OF:
            error.status, error.headers = refusal.status, refusal.headers
        return error

    def response(self) -> Response:
        return Response(self.failure.model_dump_json(), self.status, self.headers, JSON)
