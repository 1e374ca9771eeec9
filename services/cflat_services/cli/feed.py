"""`cflat feed`."""

import math
import os
from typing import Annotated

import typer

from cflat.errors import InputError
from cflat.graph.clock import now_s, zone_named
from cflat_services.cli.disrupt import NetworkZone, SourceName
from cflat_services.cli.options import (
    LogAs,
    LogFrom,
    MetricsHost,
    MetricsPort,
    Prefix,
    RedisUrl,
    setting,
)
from cflat_services.monitoring.logs import LogFormat, LogLevel
from cflat_services.monitoring.secrets import also_hide
from cflat_services.runtime.address import DEFAULT_HOST
from cflat_services.runtime.lifetime import lifetime
from cflat_services.transport.bus import DEFAULT_PREFIX, connect

# The rest of a header that lacks its quotes is a key, which the parser's own error would print.
PARSING = {"allow_extra_args": True}


def feed(
    context: typer.Context,
    location: Annotated[
        str, typer.Argument(metavar="URL_OR_FILE", envvar="CFLAT_FEED", help="What to poll.")
    ],
    redis: RedisUrl,
    source: SourceName = None,
    every: Annotated[float, setting("every", "Seconds between polls.", min=0.05)] = 60,
    header: Annotated[
        list[str] | None,
        typer.Option(help="Like 'X-Api-Key: KEY'. CFLAT_HEADER may hold one to a line."),
    ] = None,
    changes: Annotated[
        bool, setting("changes", "The feed lists only what changed, so silence lifts nothing.")
    ] = False,
    once: Annotated[bool, setting("once", "Poll once, say what matched, and exit.")] = False,
    max_mb: Annotated[
        float, setting("max-mb", "The largest document, decompressed.", min=0.001)
    ] = 100,
    timeout: Annotated[float, setting("timeout", "Seconds for all of one fetch.", min=0.1)] = 60,
    timezone: NetworkZone = None,
    prefix: Prefix = DEFAULT_PREFIX,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = DEFAULT_HOST,
    log_format: LogAs = LogFormat.TEXT,
    log_level: LogFrom = LogLevel.INFO,
) -> None:
    """Poll a traffic feed, and send what changed."""
    from cflat_services.feeds.origins import Limits, PollError, origin_at
    from cflat_services.feeds.service import Feed, Settings

    if context.args:
        raise InputError("give one URL or file, and put a header in quotes")
    if not math.isfinite(every + max_mb + timeout):
        raise InputError("--every, --max-mb and --timeout must be finite numbers")
    now_s()  # refuses a malformed CFLAT_NOW
    headers = header or list(filter(str.strip, os.environ.get("CFLAT_HEADER", "").splitlines()))
    origin = origin_at(location, headers, Limits(timeout, round(max_mb * 1e6)))
    zone = zone_named(timezone) if timezone else None
    settings = Settings(source or origin.source, every, not changes, zone)
    also_hide(origin.hidden)
    with lifetime(metrics_port, metrics_host) as life:
        service, label = Feed(connect(redis, prefix), origin, settings), f"feed {settings.source}"
        service.stop = life.stop
        service.pulse.idle_limit_s += timeout
        if not once:
            life.run(service, label)
            return
        life.attend(service.vitals, label)
        try:
            service.poll()
        except PollError as error:
            raise PollError(f"the feed is stale, and nothing is lifted: {error}") from None
        finally:
            service.await_receipts(timeout)
