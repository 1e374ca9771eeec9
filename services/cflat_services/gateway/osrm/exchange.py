"""One HTTP request's questions to the workers, and the work on them in the gateway."""

import json
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

from fastapi import Request
from pydantic_core import from_json

from cflat_client.wire import Question
from cflat_services.gateway import limits
from cflat_services.gateway.offloading import LARGE_REPLY_BYTES, LARGE_REQUEST_BYTES, offloaded_if
from cflat_services.gateway.osrm.errors import OsrmError
from cflat_services.gateway.osrm.options import Options
from cflat_services.gateway.osrm.profiles import Profiles
from cflat_services.gateway.osrm.url import departure_in, fields_of, name_in
from cflat_services.gateway.refusals import RefusedError, client_gone, read_body
from cflat_services.gateway.relay import Relay

Json = dict[str, Any]
Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


class Exchange:
    def __init__(self, relay: Relay, profiles: Profiles, http: Request) -> None:
        self._relay, self._profiles, self._http = relay, profiles, http
        self._is_large = self._has_asked = False
        self.warnings: list[str] = []  # of the last reply

    async def work(
        self, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Call a function, off the event loop if the request or a reply was large."""
        return await offloaded_if(self._is_large, function, *arguments)

    async def options(self, kind: type[Options]) -> Options:
        http, body = self._http, b""
        if http.method == "POST":
            if http.scope["query_string"]:
                raise OsrmError("InvalidQuery", "with POST, the options belong in the body")
            body = await read_body(http, limits.MAX_QUESTION_BYTES)
        size = len(body) + len(http.scope["path"]) + len(http.scope["query_string"])
        self._is_large = size > LARGE_REQUEST_BYTES
        return await self.work(lambda: kind.model_validate(_fields(http, body)))

    async def ask(self, question: Question, options: Options) -> Json:
        """Return the reply, or raise unless its status is ok."""
        name, profiles = name_in(self._http.path_params["profile"]), self._profiles
        while True:
            vehicle = profiles.vehicle_for(name)
            own = question.model_copy(update={"vehicle": vehicle}) if vehicle else question
            reply = await self._ask(own)
            error = reply.get("error", {})
            is_lacking = error.get("code") == "unknown_vehicle"
            if not (
                vehicle and is_lacking and profiles.try_another(name, vehicle, error["message"])
            ):
                break
        _check(reply, options)
        self.warnings = reply.get("warnings", [])
        return reply

    async def _ask(self, question: Question) -> Json:
        if self._has_asked and await self._http.is_disconnected():
            raise client_gone()
        body, self._has_asked = await self._relay.ask(question, self._http.is_disconnected), True
        self._is_large |= len(body) > LARGE_REPLY_BYTES
        reply: Json = await self.work(read_reply, body)
        return reply


def read_reply(body: bytes) -> Any:
    if len(body) > LARGE_REPLY_BYTES and b'"legs":' in body:
        # The hook runs Python after each object, and so lets the event loop have the GIL.
        return json.loads(body, object_hook=lambda fields: fields)
    return from_json(body)


def _fields(http: Request, body: bytes) -> Json:
    if http.method == "GET":
        fields = fields_of(http.path_params["coordinates"], http.scope["query_string"])
    else:
        try:
            fields = from_json(body)
        except ValueError as error:
            raise OsrmError("InvalidQuery", f"Invalid JSON: {error}") from None
        if not isinstance(fields, dict):
            raise OsrmError("InvalidQuery", "the body must be a JSON object")
    return departure_in(http.path_params["profile"]) | fields


def _check(reply: Json, options: Options) -> None:
    if reply["status"] == "ok":
        return
    code, message = reply["error"]["code"], reply["error"]["message"]
    if code == "off_map":
        for index, (lon, lat) in enumerate(options.coordinates):
            if any(f" {lat},{lon} {verb} " in f" {message}" for verb in ("is", "has")):
                # VROOM reads the index from these very words.
                message = f"Could not find a matching segment for coordinate {index}"
                break
    raise OsrmError.of(RefusedError(code, message))
