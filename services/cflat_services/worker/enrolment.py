"""A worker's part: answer the messages that begin, move or end a watch."""

import logging
from contextlib import suppress

from redis import RedisError
from redis.client import Pipeline

from cflat.errors import CflatError
from cflat.graph.clock import now_s
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.named import NamedStops
from cflat_schemas import Cancel, Reply, Request
from cflat_services.replies.fields import size_of
from cflat_services.replies.places import with_places, with_positions
from cflat_services.replies.questions import answer_request
from cflat_services.replies.routes import query_of
from cflat_services.transport.inbox import Inbox, StreamEntry
from cflat_services.transport.messages import refusal, to_json
from cflat_services.watches import registry
from cflat_services.watches.registry import Outcomes, Registry
from cflat_services.watches.under_way import with_heading_of_route
from cflat_services.watches.watch import MAX_LEAD_S, Watch, key_of, route_and_watch

log = logging.getLogger(__name__)


class SupersededError(CflatError):
    """A message about a watched trip was overtaken by a later one."""

    code = "superseded"


class Enrolment:
    def __init__(self, trips: Registry, inbox: Inbox) -> None:
        self._trips, self._inbox = trips, inbox

    def answer(
        self,
        pipe: Pipeline,
        engine: Engine,
        traffic: int,
        entry: StreamEntry,
        message: Request | Cancel,
    ) -> Reply:
        """Queue the commands that reply to an entry and act on it, as one. Return the reply."""
        present_s, key = now_s(), key_of(entry.reply_to or b"", message.id)
        if isinstance(message, Cancel):
            reply, watch = Reply(id=message.id, status="cancelled"), None
        else:
            request = with_heading_of_route(engine, message, self._trips, key)
            is_followed = request.driven_by and self._trips.may_follow(entry.reply_to or b"")
            vehicle_id = request.driven_by if is_followed else None
            request = request.model_copy(update={"vehicle_id": vehicle_id})
            reply, watch = _first_reply(engine, request, traffic, present_s)
        if reply.status == "error":  # so one bad position doesn't end a watch
            self._inbox.finish(pipe, [(entry, to_json(reply))])
            return reply
        outcomes = Outcomes(
            reply,
            _unwatched(reply, f"the limit of {registry.MAX_TRIPS:,} watched trips is reached"),
            refusal(message.id, SupersededError("a later message with this id has been answered")),
        )
        self._trips.register(pipe, entry, key, watch, outcomes, present_s)
        return reply

    def release_overdue(self) -> None:
        """Call this now and then, for the replies that wait for a dead or paused watcher."""
        with suppress(RedisError):
            self._trips.release_overdue()


def _first_reply(
    engine: Engine, request: Request, traffic: int, present_s: float
) -> tuple[Reply, Watch | None]:
    try:
        own = engine.for_vehicle(request.vehicle)
        placed = with_positions(request, named := NamedStops(sized(own, size_of(request.size))))
        query = query_of(placed, engine.network.zone, present_s)
        reply, watch = route_and_watch(own, placed, query, traffic)
        reply = with_places(reply, named)
    except Exception as error:
        if not isinstance(error, CflatError):
            log.exception("could not watch %r", request)
        reply = answer_request(engine, request, traffic)  # which words the refusal
        return _unwatched(reply, "the worker failed") if reply.status != "error" else reply, None
    if watch.timetable.depart_s > present_s + MAX_LEAD_S:
        return _unwatched(reply, f"it leaves in more than {MAX_LEAD_S // 3600} hours"), None
    if watch.ends_s <= present_s:
        return _unwatched(reply, "it is over"), None
    return reply, watch


def _unwatched(reply: Reply, reason: str) -> Reply:
    warnings = [*reply.warnings, f"the trip is not watched, since {reason}"]
    return reply.model_copy(update={"watched": False, "warnings": warnings})
