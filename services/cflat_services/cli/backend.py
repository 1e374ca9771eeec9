"""Who answers a command's questions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, tzinfo
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import typer
from pydantic import ValidationError

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat_schemas import Request
from cflat_services.cli.inputs import judge_disruptions, read_disruptions, read_whole
from cflat_services.cli.options import outranks
from cflat_services.runtime.announced import announced_other_zones, await_zone
from cflat_services.transport.bus import connect
from cflat_services.transport.messages import Question

CHUNK = 256

Answerer = Callable[[list[Question]], Iterable[Any]]  # each gets its own type of reply


class Backend(NamedTuple):
    """An engine in this process, or the workers behind the queue."""

    answer: Answerer
    zone: Callable[[], tzinfo]
    has_other_zones: Callable[[], bool] = lambda: False

    def ask(self, question: Question) -> Any:
        (reply,) = self.answer([question])
        return reply

    def at(self, stop: object) -> Self:
        """Return this backend with a stop's present clock. A bad stop keeps the main one."""

        @cache
        def zone() -> tzinfo:
            main = self.zone()
            if self.has_other_zones():
                with suppress(ValidationError):
                    standing = Request.model_validate({"origin": stop, "destination": stop})
                    if present := self.ask(standing).depart_at:
                        return present.tzinfo
            return main

        return self._replace(zone=zone)

    def today(self) -> date:
        return self.on_local_clock(None).date()

    def on_local_clock(self, moment: datetime | None) -> datetime:
        """None is now."""
        moment = moment or datetime.fromtimestamp(now_s(), self.zone())
        return (moment.astimezone(self.zone()) if moment.tzinfo else moment).replace(tzinfo=None)


def backend_for(
    context: typer.Context,
    store: str | None,
    redis: str | None,
    prefix: str,
    timeout_s: float,
    disruptions: Path | None,
    source: str | None,
) -> Backend:
    if store and (disruptions or not redis or outranks(context, "store", "redis")):
        return _in_process(store, disruptions, source)
    if disruptions:
        raise InputError("--disruptions needs --store; with --redis, use `cflat disrupt`")
    if not redis:
        raise InputError("give --store to answer in process, or --redis to go through the queue")
    bus = connect(redis, prefix)
    zone = partial(await_zone, bus, timeout_s)
    return Backend(bus.client(timeout_s).ask_each, zone, lambda: bool(announced_other_zones(bus)))


def _in_process(store: str, disruptions: Path | None, source: str | None) -> Backend:
    from cflat.metric.in_force import Entry
    from cflat.store.snapshot import load
    from cflat.store.store import Store
    from cflat.trips.engine import Engine
    from cflat_services.replies.questions import answer_questions

    snapshot, present_s = load(Store(store), patches=disruptions is not None), now_s()
    others = frozenset(snapshot.manifest.map.other_timezones)
    in_force: dict[str, Entry] = {}
    if disruptions:
        from cflat.incidents.ledger import apply_report
        from cflat_services.feeds.reading import Context

        context = Context(present_s, source, snapshot.network.zone, other_zones=others)
        reading = read_disruptions(disruptions, read_whole(disruptions), context)
        apply = partial(
            apply_report,
            network=snapshot.network,
            now_s=present_s,
            expire=False,
            stamps={},
            gazetteer=snapshot.open_gazetteer,
        )
        judge_disruptions(reading, [apply(in_force, report) for report in reading.reports])
    engine = Engine(snapshot, in_force.values())

    def answer(requests: list[Question]) -> Iterator[Any]:
        for first in range(0, len(requests), CHUNK):
            yield from answer_questions(
                engine, requests[first : first + CHUNK], int(bool(in_force))
            )

    return Backend(answer, lambda: snapshot.network.zone, lambda: bool(others))
