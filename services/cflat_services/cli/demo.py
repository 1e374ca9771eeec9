"""`cflat demo`: the whole system, as real processes, on a generated city."""

import tempfile
import threading
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cflat.store.store import Store
from cflat_schemas import Cleared, Closed, Disruption, Node, Reply, Request, Stretch
from cflat_services.cli.building import build_store
from cflat_services.cli.gateway import Host, Port, TokenFile, export_token
from cflat_services.cli.output import door_to_door, headline
from cflat_services.monitoring.terminal import say
from cflat_services.runtime.address import DEFAULT_HOST, listen, listen_or_move, url_of
from cflat_services.runtime.embedded import embedded_redis
from cflat_services.runtime.presence import processes
from cflat_services.runtime.service import stop_on_signal
from cflat_services.runtime.supervisor import Supervisor, all_roles
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, UnavailableError

if TYPE_CHECKING:
    from cflat.importers.city import Bridge, City

MONDAY = datetime(2027, 1, 4, tzinfo=UTC)
NIGHT, MORNING = MONDAY.replace(hour=3), MONDAY.replace(hour=8)
HELD_CLOCK = {"CFLAT_NOW": (MORNING - timedelta(minutes=5)).isoformat()}
SUMMARIES_TIMEOUT_S = 300
TRIPS = 800


def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Then serve the map and HTTP.")] = False,
    seed: Annotated[int, typer.Option(help="Another seed gives another city.", min=0)] = 1,
    host: Host = DEFAULT_HOST,
    port: Port = None,
    token_file: TokenFile = None,
) -> None:
    """Show the whole system on a generated city."""
    from cflat.building.importing import import_roads
    from cflat.importers.city import generate_city

    export_token(token_file)
    if serve:
        listen(host, port or 0).close()  # refuses a bad address before the tour
    say("The first run compiles the kernels, which takes a little while.")
    city = generate_city(seed)
    with ExitStack() as stack:
        store = Store(stack.enter_context(tempfile.TemporaryDirectory(prefix="cflat-demo-")))
        info = import_roads(store, city.roads, f"generated city {seed}")
        _tell(f"A generated city of {info.nodes:,} nodes, with {len(city.bridges)} bridges.")
        manifest = build_store(store)
        _tell(f"Summarized {len(manifest.landmarks)} landmarks as version {manifest.version}.")

        stop = threading.Event()
        url, roles = stack.enter_context(embedded_redis(0, stop)), all_roles(workers=2)
        with Supervisor(roles, store, url, DEFAULT_PREFIX, HELD_CLOCK) as services:
            services.await_ready()
            _tell("Started Redis, two workers, a consumer, a re-summarizer and a builder.")
            _tour(services.bus, city)
            _learning_tour(services.bus, store, city, seed)
        if serve:
            # Started again, since the tour held their clock still.
            stop_on_signal(stop)
            services = Supervisor(roles, store, url, DEFAULT_PREFIX)
            services.add_gateway(listener := stack.enter_context(listen_or_move(host, port)))
            if stack.enter_context(services).await_ready(stop):
                running = f"{url_of(listener)} and 2 worker(s) on {url}"
                _tell(f"\nready: {running}, with the store {store.location}. Open the map, or try:")
                _tell(f"  cflat route --redis {url} --from {city.home} --to {city.work}")
                services.watch(stop)


def _commute(bus: Bus, city: "City", depart_at: datetime) -> Reply:
    home, work = Node(node=city.home), Node(node=city.work)
    request = Request(origin=home, destination=work, depart_at=depart_at, include=("nodes",))
    return bus.client().ask(request)


def _tour(bus: Bus, city: "City") -> None:
    client, commute = bus.client(), partial(_commute, bus, city)
    _tell("\nFrom a suburb to the centre:")
    _show(city, commute(NIGHT))
    _show(city, usual := commute(MORNING))

    bridge = _crossed(city, usual)[0]
    closure = Disruption(
        id=bridge.name,
        where=Stretch(nodes=bridge.nodes),
        both_directions=True,
        starts_at=MORNING,
        ends_at=MORNING + timedelta(hours=1),
        effect=Closed(type="closed"),
    )
    client.disrupt([closure])
    _tell(f"\n{bridge.name} closes from 08:00 to 09:00. Replies obey at once:")
    _show(city, detour := commute(MORNING))
    _show(city, commute(MORNING + timedelta(hours=1)))

    _await_workers_past(bus, _summaries(usual))
    detour = commute(MORNING)
    _tell(
        f"\nTemporal summaries are published as version {_summaries(detour)}, and know the detour:"
    )
    _show(city, detour)

    client.disrupt([Cleared(id=bridge.name, cleared=True)])
    _tell(f"\n{bridge.name} opens early:")
    _show(city, commute(MORNING))


def _learning_tour(bus: Bus, store: Store, city: "City", seed: int) -> None:
    import numpy as np

    from cflat.router import Router
    from cflat_services.cli.demo_traces import write_traces
    from cflat_services.cli.learn import learn_into, trial_in_words

    bridge, random = _crossed(city, _commute(bus, city, MORNING))[0], np.random.default_rng(seed)
    ends, last_week = random.choice(city.roads.node_id, (TRIPS, 2)), MONDAY - timedelta(weeks=1)
    _tell(f"\nGenerated GPS traces, not real ones: {TRIPS} trips, with queues on {bridge.name}.")
    with tempfile.TemporaryDirectory(prefix="cflat-demo-") as folder:
        path = Path(folder, "generated-traces.csv")
        write_traces(path, Router(store.location), ends, bridge.nodes, last_week, random)
        report = learn_into(store, [path], None, None)
    learned = report.learned
    _tell(f"Learned from {learned.fixes:,} fixes, on {learned.coverage:.0%} of the roads:")
    for line in trial_in_words(report):
        _tell(f"  {line}")
    version = build_store(store).version
    _await_workers_past(bus, version - 1)
    _tell(f"\nThe learned speeds are published as version {version}, and replies have a range:")
    _show(city, _commute(bus, city, MORNING))


def _await_workers_past(bus: Bus, version: int) -> None:
    until_s = time.monotonic() + SUMMARIES_TIMEOUT_S
    while any(each["version"]["summaries"] <= version for each in processes(bus, "worker")):
        if time.monotonic() > until_s:
            raise UnavailableError("the workers got no new version; see the log above")
        time.sleep(0.1)


def _crossed(city: "City", reply: Reply) -> "list[Bridge]":
    return [bridge for bridge in city.bridges if set(bridge.nodes) <= set(reply.nodes or ())]


def _summaries(reply: Reply) -> int:
    return reply.version.summaries if reply.version else 0


def _show(city: "City", reply: Reply) -> None:
    bridges = " and ".join(bridge.name for bridge in _crossed(city, reply))
    how = f"{reply.method}, summaries {_summaries(reply)}"
    _tell(f"  at {reply.depart_at:%H:%M}  {headline(reply):>20}  over {bridges:<18} ({how})")
    if reply.eta:
        _tell(f"    {door_to_door(reply.eta)}")


def _tell(line: str) -> None:
    print(line, flush=True)
