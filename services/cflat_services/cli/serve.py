"""`cflat serve`, and the commands that run one service."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated

import typer

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat.runtime import machine
from cflat.store.store import Store
from cflat_client.urls import without_secrets
from cflat_services.cli.building import unwind_on_sigterm
from cflat_services.cli.gateway import Host, Port, TokenFile, export_token
from cflat_services.cli.options import (
    Landmarks,
    LogAs,
    LogFrom,
    MaybeRedis,
    MaybeStore,
    MetricsHost,
    MetricsPort,
    NodesFile,
    Prefix,
    Profiles,
    RedisUrl,
    SpeedSources,
    StorePath,
    Timezone,
    is_flag,
    outranks,
    setting,
)
from cflat_services.cli.trace_files import ColumnNames, TimeFormat
from cflat_services.monitoring.logs import LogFormat, LogLevel
from cflat_services.monitoring.terminal import say
from cflat_services.runtime.address import DEFAULT_HOST, listen, listen_or_move, url_of
from cflat_services.runtime.embedded import embedded_redis
from cflat_services.runtime.lifetime import Lifetime, lifetime
from cflat_services.runtime.service import stop_on_signal
from cflat_services.runtime.store_lease import refuse_another_store, sole_store
from cflat_services.runtime.supervisor import Supervisor, all_roles
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, connect

MaxAge = Annotated[
    float | None,
    setting("max-age", "Seconds until a request without a time-out expires; 300 by default."),
]
AuditShare = Annotated[
    float | None,
    setting("audit-share", "Of a core, to check answers; 0.01 by default.", min=0, max=0.5),
]


def serve(
    context: typer.Context,
    network: Annotated[
        Path | None, typer.Argument(help="A network to import and build first, where needed.")
    ] = None,
    store: MaybeStore = None,
    redis: MaybeRedis = None,
    workers: Annotated[int | None, setting("workers", "By default, one per core.", min=1)] = None,
    builders: Annotated[int, setting("builders", "For temporal summaries.", min=0)] = 1,
    redis_port: Annotated[
        int, setting("redis-port", "Of the embedded Redis; 0 is any.", min=0, max=65535)
    ] = 0,
    host: Host = DEFAULT_HOST,
    port: Port = None,
    token_file: TokenFile = None,
    nodes: NodesFile = None,
    timezone: Timezone = None,
    speeds: SpeedSources = None,
    profile: Profiles = None,
    traces: Annotated[
        list[Path] | None,
        typer.Option("--traces", help="GPS fixes to learn speeds from.", metavar="FILE"),
    ] = None,
    columns: ColumnNames = None,
    time_format: TimeFormat = None,
    landmarks: Landmarks = None,
    prefix: Prefix = DEFAULT_PREFIX,
    log_format: LogAs = LogFormat.TEXT,
    log_level: LogFrom = LogLevel.INFO,
    audit_share: AuditShare = None,
    max_age: MaxAge = None,
) -> None:
    """Run every service as its own process, on the given Redis or an embedded one."""
    if not (store or network):
        raise InputError("give a network file, or --store")
    if not network and (speeds or profile):
        raise InputError(
            "--speeds, --vehicle and --profile apply as a network is imported; give its file too"
        )
    target = Store(store or f"{network and network.name.partition('.')[0]}.store")
    now_s()  # refuses a malformed CFLAT_NOW
    export_token(token_file)
    settings = {"CFLAT_LOG_FORMAT": log_format.value}
    if max_age is not None:
        settings["CFLAT_MAX_AGE"] = str(_checked_age(max_age))
    if audit_share is not None:
        settings["CFLAT_AUDIT_SHARE"] = str(audit_share)
    listen(host, port or 0).close()  # refuses a bad address before a long build

    unwind_on_sigterm()  # a container's first process would ignore it
    stop, workers = threading.Event(), workers or machine.cores()
    with ExitStack() as stack:
        # Redis comes first, so that a mistake there doesn't wait for a long build.
        if not redis or outranks(context, "redis_port", "redis"):
            redis = stack.enter_context(embedded_redis(redis_port, stop, prefix))
        services = Supervisor(all_roles(workers, builders), target, redis, prefix, settings)
        refuse_another_store(services.bus, target)
        if network:
            from cflat.building.settings import Sources
            from cflat_services.cli.providing import TraceSources, provide

            sources = partial(Sources.of, network, nodes, speeds, profile, timezone)
            provide(target, sources, landmarks, TraceSources(traces or (), columns, time_format))
        elif nodes or is_flag(context, "timezone") or is_flag(context, "landmarks"):
            say("note: --nodes, --timezone and --landmarks count only with a network's file")
        if traces and not network:
            from cflat_services.cli.providing import TraceSources, provide_learned

            provide_learned(target, TraceSources(traces, columns, time_format))
        if target.current().summaries is None:
            say("note: every trip is searched exactly until `cflat build` has run on this store")

        services.add_gateway(listener := stack.enter_context(listen_or_move(host, port)))
        if stack.enter_context(services).await_ready(stop_on_signal(stop)):
            http, queue = url_of(listener), without_secrets(redis)
            print(f"ready: {http} and {workers} worker(s) on {queue}", flush=True)
            services.watch(stop)


def worker(
    store: StorePath,
    redis: RedisUrl,
    prefix: Prefix = DEFAULT_PREFIX,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = DEFAULT_HOST,
    log_format: LogAs = LogFormat.TEXT,
    log_level: LogFrom = LogLevel.INFO,
    audit_share: AuditShare = None,
    max_age: MaxAge = None,
) -> None:
    """Answer requests."""
    with lifetime(metrics_port, metrics_host) as life:
        from cflat_services.worker.audit import DEFAULT_SHARE
        from cflat_services.worker.intake import DEFAULT_MAX_AGE_S
        from cflat_services.worker.service import Worker

        share = DEFAULT_SHARE if audit_share is None else audit_share
        max_age_s = DEFAULT_MAX_AGE_S if max_age is None else _checked_age(max_age)
        with _opened(redis, prefix, store, life) as opened:
            life.run(Worker(*opened, max_age_s=max_age_s, audit_share=share))


def _command(service: str, summary: str) -> Callable[..., None]:
    """Make the command of a service that has no settings of its own."""

    def run(
        store: StorePath,
        redis: RedisUrl,
        prefix: Prefix = DEFAULT_PREFIX,
        metrics_port: MetricsPort = None,
        metrics_host: MetricsHost = DEFAULT_HOST,
        log_format: LogAs = LogFormat.TEXT,
        log_level: LogFrom = LogLevel.INFO,
    ) -> None:
        with lifetime(metrics_port, metrics_host) as life:
            create = resolve_name(f"cflat_services.{service}")
            with _opened(redis, prefix, store, life) as opened:
                life.run(create(*opened))

    run.__doc__ = summary
    return run


consumer = _command(
    "consumer.service:Consumer",
    "Put disruptions in force, and find the landmarks that they affect.",
)
resummarizer = _command(
    "resummarizer.service:Resummarizer", "Enqueue temporal CTRAP jobs, and publish their results."
)
builder = _command(
    "builder.service:Builder", "Run temporal CTRAP jobs, and the parts of full builds."
)
watcher = _command(
    "watcher.service:Watcher", "Send updates to watched trips when the traffic changes."
)
tracker = _command("tracker.service:Tracker", "Turn the fleet's positions into live speeds.")


def _checked_age(max_age_s: float) -> float:
    if not max_age_s > 0:
        raise InputError(f"--max-age is {max_age_s:g}; give seconds above 0")
    return max_age_s


@contextmanager
def _opened(redis: str, prefix: str, location: str, life: Lifetime) -> Iterator[tuple[Bus, Store]]:
    now_s()  # refuses a malformed CFLAT_NOW
    bus, store = connect(redis, prefix), Store(location)
    with sole_store(bus, store, life.stop.set):
        yield bus, store
