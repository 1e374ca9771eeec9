"""`POST /v1/watch`: a trip's reply and then its updates, as server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack

from fastapi import APIRouter, Response
from fastapi import Request as Http
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from cflat_client.wire import Following
from cflat_schemas import Reply, Request
from cflat_services.gateway import limits
from cflat_services.gateway.guard import Guard
from cflat_services.gateway.openapi import operation
from cflat_services.gateway.questions import parsed, response_of, status_of, with_id
from cflat_services.gateway.refusals import RefusedError, read_body
from cflat_services.gateway.relay import NO_REDIS, Mailbox, Relay

EVENTS = "text/event-stream"
KEEP_ALIVE_S = 15.0  # proxies close a connection that is silent for a minute


class Events(StreamingResponse):
    """Holds a watch until the events end or the client goes, even during a silence."""

    def __init__(self, events: AsyncIterator[bytes], watch: ExitStack) -> None:
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        super().__init__(events, headers=headers, media_type=EVENTS)
        self._watch = watch

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._watch:
            async with asyncio.TaskGroup() as tasks:
                sending = tasks.create_task(self.stream_response(send))
                await self.listen_for_disconnect(receive)  # which also returns once all is sent
                sending.cancel()


def watch_routes(relay: Relay, guard: Guard) -> APIRouter:
    router = APIRouter(tags=["questions"])
    summary = "Find a route, and follow it as the traffic changes"

    @router.post("/v1/watch", **operation("watch", summary, Reply, Request, media_type=EVENTS))
    async def watch(http: Http) -> Response:
        """Each event's data is a reply. Closing the connection cancels the watch."""
        request = parsed(Request, await read_body(http, limits.MAX_QUESTION_BYTES))
        with ExitStack() as stack:
            try:
                # Updates show where a vehicle is, which not every reader may know.
                refusal = guard.refusal(http, "following a vehicle")
                if refusal and request.vehicle_id:
                    raise refusal
                sent = request.model_copy(update={"id": 0}) if refusal else request
                mailbox = stack.enter_context(relay.watch(sent))
                first = await relay.reply_on(mailbox, relay.timeout_s, http.is_disconnected)
            except RefusedError as error:
                error.request_id = request.id
                raise
            if status_of(first) != 200:
                return response_of(first, request.id)
            return Events(_events(relay, request, mailbox, first), stack.pop_all())

    return router


async def _events(
    relay: Relay, request: Request, mailbox: Mailbox, first: bytes
) -> AsyncIterator[bytes]:
    trip = Following(request, relay.timeout_s)
    reply: bytes | None = first
    try:
        while True:
            if reply is None:
                if await relay.fault() == NO_REDIS:
                    raise RefusedError("unavailable", NO_REDIS)
                yield b": still watching\n\n"
            elif trip.news(reply):
                yield _event(with_id(reply, request.id))
            if trip.left_s <= 0:
                return
            reply = await mailbox.next(min(trip.left_s, KEEP_ALIVE_S))
    except RefusedError as error:
        error.request_id = request.id
        yield _event(error.to_json())


def _event(message: bytes) -> bytes:
    return b"data: %b\n\n" % message  # JSON escapes any line break in a text
