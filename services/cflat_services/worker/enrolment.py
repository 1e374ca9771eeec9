"""A worker's part: answer the messages that begin, move or end a watch."""

import logging
import math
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
from cflat_services.replies.questions import budget_of, version_of
from cflat_services.transport.inbox import StreamEntry
from cflat_services.transport.messages import InternalError, refusal, to_json
from cflat_services.watches import registry
from cflat_services.watches.messages import first_reply
from cflat_services.watches.planning import first_plan
from cflat_services.watches.registry import Outcomes, Registry
from cflat_services.watches.under_way import has_left, with_heading_of_route
from cflat_services.watches.watch import LONGEST_WATCH_S, MAX_LEAD_S, Key, Watch, key_of
from cflat_services.worker.intake import Intake

log = logging.getLogger(__name__)


# The watcher writes a trip's whole record at each change, and all trips wait meanwhile.
MAX_VIA, MAX_SEGMENTS, MAX_CORNERS = 200, 200_000, 1000


class SupersededError(CflatError):
    """A message about a watched trip was overtaken by a later one."""

    code = "superseded"


class Enrolment:
    """For one of a worker's lanes."""

    def __init__(self, trips: Registry, intake: Intake, *, is_slow: bool = False) -> None:
        self._trips, self._intake, self._is_slow = trips, intake, is_slow

    def answer(
        self,
        pipe: Pipeline,
        engine: Engine,
        traffic: int,
        entry: StreamEntry,
        message: Request | Cancel,
    ) -> None:
        """Queue the commands that reply to an entry and act on it, as one."""
        present_s, key = now_s(), key_of(entry.reply_to or b"", message.id)
        if isinstance(message, Cancel):
            reply, watch = Reply(id=message.id, status="cancelled"), None
        else:
            is_followed = message.driven_by and self._trips.may_follow(entry.reply_to or b"")
            vehicle_id = message.driven_by if is_followed else None
            request = message.model_copy(update={"vehicle_id": vehicle_id})
            reply, watch = self._reply_or_refusal(engine, traffic, key, request, present_s)
        body = to_json(reply).encode()
        self._intake.count([(entry, body)])
        if reply.status == "error":  # so one bad position doesn't end a watch
            self._intake.inbox.finish(pipe, [(entry, body)])
            return
        outcomes = Outcomes(
            reply,
            _unwatched(reply, f"the limit of {registry.MAX_TRIPS:,} watched trips is reached"),
            refusal(message.id, SupersededError("a later message with this id has been answered")),
        )
        self._trips.register(pipe, entry, key, watch, outcomes, present_s, is_slow=self._is_slow)

    def release_overdue(self) -> None:
        """Call this now and then, for the replies that wait for a dead or paused watcher."""
        with suppress(RedisError):
            self._trips.release_overdue()

    def _reply_or_refusal(
        self, engine: Engine, traffic: int, key: Key, request: Request, present_s: float
    ) -> tuple[Reply, Watch | None]:
        try:
            with budget_of(request):
                reply, watch = self._first_reply(engine, traffic, key, request, present_s)
        except RedisError:
            raise
        except CflatError as error:
            return refusal(request.id, error, version=version_of(engine, traffic)), None
        except Exception:
            log.exception("could not watch %.2000r", request)
            return refusal(request.id, InternalError("the worker failed on this request")), None
        if reason := _reason_against(watch, present_s):
            return _unwatched(reply, reason), None
        if watch.told.give_up_s < watch.arrives_s(-1) < math.inf:
            warning = f"only its first {LONGEST_WATCH_S // 3600} hours are watched"
            reply = reply.model_copy(update={"warnings": [*reply.warnings, warning]})
        return reply, watch

    def _first_reply(
        self, engine: Engine, traffic: int, key: Key, request: Request, present_s: float
    ) -> tuple[Reply, Watch]:
        own = engine.for_vehicle(request.vehicle)
        named = NamedStops(sized(own, size_of(request.size)))
        request = with_heading_of_route(engine, with_positions(request, named), self._trips, key)
        is_under_way = has_left(request, self._trips, key, present_s)
        plan = first_plan(own, traffic, request, present_s, is_under_way=is_under_way)
        return with_places(first_reply(plan, request, traffic), named), plan.watch


def _reason_against(watch: Watch, present_s: float) -> str | None:
    request = watch.told.request
    for count, most, what in (
        (len(request.via), MAX_VIA, "stops in via"),
        (len(watch.arcs), MAX_SEGMENTS, "road segments"),
        (
            sum(map(len, request.avoid.areas)) if request.avoid else 0,
            MAX_CORNERS,
            "corners in avoid",
        ),
    ):
        if count > most:
            return f"it has {count:,} {what}, and the limit for a watch is {most:,}"
    if watch.told.depart_s > present_s + MAX_LEAD_S:
        return f"it leaves in more than {MAX_LEAD_S // 3600} hours"
    return "it is over" if watch.ends_s <= present_s else None


def _unwatched(reply: Reply, reason: str) -> Reply:
    warnings = [*reply.warnings, f"the trip is not watched, since {reason}"]
    return reply.model_copy(update={"watched": False, "warnings": warnings})
