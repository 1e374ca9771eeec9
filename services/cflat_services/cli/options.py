"""Options that several commands take. Each can also come from its environment variable."""

from typing import Annotated, Any

import typer

from cflat_services.monitoring.logs import LogFormat, LogLevel


def setting(name: str, description: str, **more: Any) -> Any:
    variable = "CFLAT_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=description, **more)


_STORE = setting("store", "A directory, or s3://bucket/prefix.", metavar="STORE")
_REDIS = setting("redis", "Like redis://localhost:6379.", metavar="URL")

StorePath = Annotated[str, _STORE]
MaybeStore = Annotated[str | None, _STORE]
RedisUrl = Annotated[str, _REDIS]
MaybeRedis = Annotated[str | None, _REDIS]
Prefix = Annotated[str, setting("prefix", "The prefix of all keys in Redis.")]
Timeout = Annotated[float, setting("timeout", "Seconds to wait for the services.", min=0.1)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

MetricsPort = Annotated[
    int | None, setting("metrics-port", "For /metrics, /live and /ready.", min=0, max=65535)
]
MetricsHost = Annotated[str, setting("metrics-host", "The address to serve those on.")]
# `main` reads these two for itself, since a mistake in any other option is logged too.
LogAs = Annotated[LogFormat, setting("log-format", "JSON is one object to a line.")]
LogFrom = Annotated[
    LogLevel, setting("log-level", "debug also lists the requests.", case_sensitive=False)
]

SheetName = Annotated[
    str | None,
    typer.Option("--sheet", help="Of a workbook. By default, the first that fits.", metavar="NAME"),
]
ColumnTitles = Annotated[
    str | None,
    typer.Option(
        "--columns", help="A table's own titles, like id=Codice,lat=Nord.", metavar="LIST"
    ),
]

NodesFile = Annotated[
    str | None, typer.Option("--nodes", help="A CSV of id,lat,lon, or `none`.", metavar="FILE")
]
Timezone = Annotated[
    str | None, setting("timezone", "Of the times of day. At first a map's own, or else UTC.")
]
SpeedSources = Annotated[
    list[str] | None,
    typer.Option(
        "--speeds",
        help="Typical speeds: a file, `modelled` (the default for a map), `free-flow` or `none`. "
        "Later ones win.",
        metavar="FILE",
    ),
]
# One option by two names, so that their order is known
Profiles = Annotated[
    list[str] | None,
    typer.Option(
        "--vehicle",
        "--profile",
        help="For a map: car, van, truck or a file like `cflat profile`'s. Repeat it for several "
        "vehicles, the default first.",
        metavar="NAME|FILE",
    ),
]
Landmarks = Annotated[
    str | None,
    setting("landmarks", "Like BC1K or BC8K+R8K. `auto` suits the network and the machine."),
]


def is_flag(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"


def outranks(context: typer.Context, option: str, other: str) -> bool:
    """Tell whether an option is on the command line, and another is not."""
    return is_flag(context, option) and not is_flag(context, other)
