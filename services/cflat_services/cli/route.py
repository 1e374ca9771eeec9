"""`cflat route`."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from cflat.errors import InputError
from cflat_schemas import Reply, Request
from cflat_services.bus import DEFAULT_PREFIX, connect
from cflat_services.cli.inputs import fault_at, read_reports, stream_messages
from cflat_services.cli.options import AsJson, MaybeRedis, MaybeStore, Prefix, Timeout, outranks
from cflat_services.cli.output import headline, say
from cflat_services.client import DEFAULT_TIMEOUT_S, Client
from cflat_services.messages import parse_request, to_json, with_refusals

NO_ROUTE = 1
CHUNK = 256
NODES_SHOWN = 12

Answerer = Callable[[list[Request]], Iterable[Reply]]


def route(
    context: typer.Context,
    origin: Annotated[str | None, typer.Option("--from", help="LAT,LON or a node id.")] = None,
    destination: Annotated[str | None, typer.Option("--to", help="LAT,LON or a node id.")] = None,
    depart: Annotated[
        str, typer.Option(help="Like 2027-01-04T08:00Z. With no offset, the network's local time.")
    ] = "now",
    exact: Annotated[bool, typer.Option("--exact", help="Search exactly.")] = False,
    batch: Annotated[
        Path | None, typer.Option(help="Requests, one per line; - is standard input.")
    ] = None,
    disruptions: Annotated[
        Path | None, typer.Option(help="With --store, disruptions to apply first.")
    ] = None,
    store: MaybeStore = None,
    redis: MaybeRedis = None,
    prefix: Prefix = DEFAULT_PREFIX,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Route one trip or a batch: through the queue with --redis, or in process with --store."""
    if batch and (origin or destination or depart != "now"):
        raise InputError("a batch carries its own trips; leave out --from, --to and --depart")
    single = None if batch else _request(origin, destination, depart, exact)

    if store and (disruptions or not redis or outranks(context, "store", "redis")):
        answer = _in_process(store, disruptions)
    elif disruptions:
        raise InputError("--disruptions needs --store; with --redis, use `cflat disrupt`")
    elif redis:
        answer = Client(connect(redis, prefix), timeout).route
    else:
        raise InputError("give --store to answer in process, or --redis to go through the queue")

    if single:
        _show(next(iter(answer([single]))), as_json)
    elif batch:
        _run_batch(batch, answer, exact)


def _in_process(store: str, disruptions: Path | None) -> Answerer:
    from cflat.network.clock import now_s
    from cflat.queries.engine import Engine
    from cflat.store.snapshot import load
    from cflat.store.store import Store
    from cflat.traffic.disruption import Matched
    from cflat_services.answering import answer_requests
    from cflat_services.matching import apply_report

    snapshot, present_s = load(Store(store), patches=disruptions is not None), now_s()
    in_force: dict[str, Matched] = {}
    if disruptions:
        reports, faults = read_reports(disruptions)
        for line, report in reports:
            receipt = apply_report(in_force, report, snapshot.network, present_s, expire=False)
            if receipt.error:
                faults.append(fault_at(disruptions, line, receipt))
        if faults:
            raise InputError(faults[0])
    engine = Engine(snapshot, in_force.values())

    def answer(requests: list[Request]) -> Iterator[Reply]:
        for first in range(0, len(requests), CHUNK):
            yield from answer_requests(engine, requests[first : first + CHUNK], int(bool(in_force)))

    return answer


def _run_batch(path: Path, answer: Answerer, exact: bool) -> None:
    def answer_exactly(requests: list[Request]) -> Iterable[Reply]:
        return answer([request.model_copy(update={"mode": "exact"}) for request in requests])

    for bodies in stream_messages(path):
        parsed = [parse_request(body) for body in bodies]
        for reply in with_refusals(parsed, answer_exactly if exact else answer):
            print(to_json(reply))
        sys.stdout.flush()


def _request(origin: str | None, destination: str | None, depart: str, exact: bool) -> Request:
    if origin is None or destination is None:
        raise InputError("give --from and --to, or --batch")
    fields = {
        "origin": _stop("--from", origin),
        "destination": _stop("--to", destination),
        "depart_at": _moment(depart),
        "mode": "exact" if exact else "fast",
        "include": ["nodes"],
    }
    request = parse_request(json.dumps(fields).encode())
    if isinstance(request, Reply):
        raise InputError(request.error and request.error.message)
    return request


def _stop(option: str, text: str) -> dict[str, float]:
    if re.fullmatch(r"\s*-?[0-9]{1,20}\s*", text):
        return {"node": int(text)}
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{option} is {text!r}; give LAT,LON or a node id") from None
    return {"lat": lat, "lon": lon}


def _moment(text: str) -> str | None:
    try:
        return None if text == "now" else datetime.fromisoformat(text.strip().upper()).isoformat()
    except ValueError:
        raise InputError(f"--depart is {text!r}; write it like 2027-01-04T08:00Z") from None


def _show(reply: Reply, as_json: bool) -> None:
    if as_json:
        print(to_json(reply))
    if reply.error and reply.status == "no_route":
        say(f"cflat: {reply.error.message}")
        raise typer.Exit(NO_ROUTE)
    if reply.error:
        raise InputError(reply.error.message)
    if as_json:
        return
    for warning in reply.warnings:
        say(f"note: {warning}")
    nodes = list(map(str, reply.nodes or []))
    if len(nodes) > NODES_SHOWN:
        half = NODES_SHOWN // 2
        nodes[half:-half] = [f"... {len(nodes) - NODES_SHOWN} more ..."]
    print(f"{headline(reply)} ({reply.method})")
    print(f"depart  {reply.depart_at:%a %Y-%m-%d %H:%M:%S %z}")
    print(f"arrive  {reply.arrive_at:%a %Y-%m-%d %H:%M:%S %z}")
    print(f"nodes   {' '.join(nodes)}")
    if reply.disruptions:
        print(f"meets   {json.dumps(reply.disruptions)}, waiting {reply.wait_s:.0f} s")
