"""`cflat route --watch`: replies and then their updates, until the trips are over."""

import asyncio
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import aclosing
from functools import partial

from cflat.errors import InputError
from cflat_client import AsyncClient
from cflat_schemas import Cause, Reply, Request, StopTime
from cflat_services.cli.inputs import Batch
from cflat_services.cli.output import route_lines, span, with_offsets
from cflat_services.monitoring.terminal import printable, say
from cflat_services.transport.messages import Question, refusal, reworded, to_json

Amending = Callable[[list[Question]], Iterable[Request]]  # adds what the options ask of all


class Watching:
    """An interrupt cancels the watches."""

    def __init__(self, url: str, prefix: str, timeout_s: float, amended: Amending) -> None:
        self._client, self._amended = AsyncClient(url, prefix, timeout_s), amended

    def trip(self, request: Request, *, is_json: bool) -> None:
        def show(reply: Reply) -> None:
            if is_json:
                _show_as_json(reply)
            if reply.error and reply.status == "error":
                raise InputError(printable(reply.error.message))
            if not is_json:
                _show_in_words(reply)

        asyncio.run(self._follow_all([request], show))

    def batch(self, batch: Batch) -> None:
        requests = list[Question]()
        for line, trip in (each for run in batch.runs for each in run):
            if isinstance(trip, Request):
                requests.append(trip)
                continue
            if not isinstance(trip, Reply):
                trip = refusal(trip.id, InputError(f"type {trip.type} cannot be watched"))
            _show_as_json(reworded(trip, partial("line {}: {}".format, line)))
        asyncio.run(self._follow_all(requests, _show_as_json))

    async def _follow_all(self, requests: list[Question], show: Callable[[Reply], None]) -> None:
        async def follow(request: Request) -> None:
            async with aclosing(self._client.watch(request)) as replies:
                async for reply in replies:
                    show(reply)
                    sys.stdout.flush()

        async with self._client:
            await asyncio.gather(*map(follow, self._amended(requests)))


def _show_as_json(reply: Reply) -> None:
    print(to_json(reply))


def _show_in_words(reply: Reply) -> None:
    if reply.update:
        causes = "; ".join(map(_cause, reply.causes or ()))
        print("", f"update: {causes}" if causes else "update", *_update_lines(reply), sep="\n")
        return
    for warning in reply.warnings:
        say(f"note: {printable(warning)}")
    print(*([printable(reply.error.message)] if reply.error else route_lines(reply)), sep="\n")


def _update_lines(update: Reply) -> Iterator[str]:
    if update.error:
        yield f"  {printable(update.error.message)}"
    arrivals = (stop.arrive_at for stop in update.stops or ())
    form = with_offsets("%H:%M:%S", [update.depart_at, *arrivals])
    if update.depart_at:
        yield f"  {'depart':12}{update.depart_at:{form}}"
    for index in update.skipped or ():
        yield f"  {f'stop {index + 1}':12}skipped"
    for stop in update.stops or ():
        is_last = update.stops and stop is update.stops[-1]
        yield f"  {'arrive' if is_last else f'stop {stop.index + 1}':12}{_times(stop, form)}"
    yield from (f"  note: {printable(warning)}" for warning in update.warnings)


def _times(stop: StopTime, form: str) -> str:
    if stop.arrive_at is None:
        return "unreachable" if stop.unreachable else "no time yet"
    waits = f", waits {span(stop.early_s)}" if stop.early_s and stop.early_s >= 1 else ""
    late = f", {span(math.ceil(stop.late_s))} late" if stop.late_s else ""
    return f"{stop.arrive_at:{form}}{waits}{late}"


def _cause(cause: Cause) -> str:
    name, source = (json.dumps(each, ensure_ascii=False) for each in (cause.id, cause.source))
    reason = f" ({cause.description})" if cause.description else ""
    words = {
        "disruption": f"the disruption {name}{reason}",
        "lifting": f"{name}{reason} is lifted",
        "speeds": f"live speeds from {source}",
        "position": "the vehicle's position",
        "map": "a new map",
    }
    return printable(words[cause.kind])
