"""The `cflat` command. Each command imports what it needs as it runs, so that all start quickly."""

import gc
import io
import os
import sys
from importlib import import_module
from itertools import pairwise
from typing import Annotated, NoReturn, TypeVar

import typer
from redis import RedisError

from cflat.errors import CflatError
from cflat_client import NoAnswerError
from cflat_client.connection import explain_failure
from cflat_services.cli.options import LogFrom
from cflat_services.monitoring.logs import (
    FORMAT_VARIABLE,
    LEVEL_VARIABLE,
    LogFormat,
    LogLevel,
    last_words,
    logging_for,
)
from cflat_services.monitoring.secrets import keep_secrets_of
from cflat_services.monitoring.terminal import safe_output

MISTAKE = 2

Choice = TypeVar("Choice", LogFormat, LogLevel)

# Each one's function, in the order in which the help lists them
COMMANDS = {
    "demo": "demo.demo",
    "import": "building.import_network",
    "generate": "generate.generate",
    "profile": "building.profile",
    "match": "match.match",
    "learn": "learn.learn",
    "build": "building.build",
    "score": "score.score",
    "search": "search.search",
    "route": "route.route",
    "matrix": "matrix.matrix",
    "departures": "tables.departures",
    "isochrone": "tables.isochrone",
    "serve": "serve.serve",
    "disrupt": "disrupt.disrupt",
    "disruptions": "disruptions.disruptions",
    "status": "status.status",
    "compile": "compile.compile_kernels",
    "versions": "upkeep.versions",
    "verify": "upkeep.verify",
    "rollback": "upkeep.rollback",
    "gc": "upkeep.gc",
}
SINGLE_SERVICES = {
    "worker": "serve.worker",
    "consumer": "serve.consumer",
    "resummarizer": "serve.resummarizer",
    "builder": "serve.builder",
    "watcher": "serve.watcher",
    "tracker": "serve.tracker",
    "gateway": "gateway.gateway",
    "feed": "feed.feed",
}
BENCHMARKS = {
    "bench": "bench.bench",
    "bench-build": "build.bench_build",
    "bench-cluster": "cluster.bench_cluster",
    "bench-faults": "faults.bench_faults",
    "bench-feeds": "feeds.bench_feeds",
    "bench-fleet": "fleet.bench_fleet",
    "bench-http": "http.bench_http",
    "bench-learning": "learning.bench_learning",
    "bench-legality": "legality.bench_legality",
    "bench-live": "live.bench_live",
    "bench-map": "map.bench_map",
    "bench-matching": "matching.bench_matching",
    "bench-peers": "peers.bench_peers",
    "bench-questions": "questions.bench_questions",
    "bench-realism": "realism.bench_realism",
    "bench-scenarios": "scenarios.bench_scenarios",
    "bench-search": "search.bench_search",
    "bench-tours": "tours.bench_tours",
    "bench-turns": "turns.bench_turns",
}
# The heading of each group in the help, and its package
GROUPS = (
    (None, __name__, COMMANDS),
    ("Single services", __name__, SINGLE_SERVICES),
    ("Benchmarks", "cflat_bench.commands", BENCHMARKS),
)
# Imports make many objects and no garbage, so the usual 700 only has them scanned again and again.
OBJECTS_PER_COLLECTION = 50_000


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"cflat {version('cflat')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the release.", is_eager=True, callback=_show_version),
    ] = False,
    log_level: LogFrom = LogLevel.INFO,
) -> None:
    """Routing on roads whose travel times change through the day and with live incidents."""


def _app(asked: str) -> typer.Typer:
    """Load only the command that is asked for, if there is such a one."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        callback=_root,
    )
    if asked == "--version":
        return app
    known = {
        name: (panel, f"{package}.{place}")
        for panel, package, commands in GROUPS
        for name, place in commands.items()
    }
    for name in [asked] if asked in known else known:
        panel, place = known[name]
        module_name, function = place.rsplit(".", 1)
        module = import_module(module_name)
        parsing = getattr(module, "PARSING", None)
        app.command(name, rich_help_panel=panel, context_settings=parsing)(
            safe_output()(getattr(module, function))  # not around the help, which has colours
        )
    return app


def main() -> NoReturn:
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as JSON must be
    arguments = sys.argv[1:] or ["--help"]
    keep_secrets_of(arguments)
    command = _command_in(arguments)
    role = command if command in (*SINGLE_SERVICES, "serve") else None
    kind = _setting(arguments, "--log-format", FORMAT_VARIABLE, LogFormat) if role else None
    level = _setting(arguments, "--log-level", LEVEL_VARIABLE, LogLevel)
    with logging_for(role, kind or LogFormat.TEXT, level):
        _run(command, arguments)


def _command_in(arguments: list[str]) -> str:
    """Only a level may come before it."""
    option, is_joined, _ = arguments[0].partition("=")
    if option == "--log-level":
        arguments = arguments[1 if is_joined else 2 :]
    return arguments[0] if arguments else ""


def _setting(arguments: list[str], option: str, variable: str, kind: type[Choice]) -> Choice | None:
    """Return None also for a bad value, which the command will refuse."""
    asked = os.environ.get(variable, "")
    for word, following in pairwise([*arguments, ""]):
        name, _, value = word.partition("=")
        if name == option:
            asked = value or following
    return next((each for each in kind if each == asked.lower()), None)


def _run(command: str, arguments: list[str]) -> NoReturn:
    try:
        exit_status = _app(command)(arguments, prog_name="cflat", standalone_mode=False)
        print(end="", flush=True)
    except (CflatError, NoAnswerError) as error:
        _fail(str(error))
    except RedisError as error:
        _fail(explain_failure(error))
    except typer.TyperException as error:
        _fail(f"{error.format_message().rstrip('.')}; see `cflat --help`")
    except BrokenPipeError:
        os._exit(1)
    except OSError as error:
        last_words(str(error))
        os._exit(MISTAKE)  # an ordinary exit would try a full standard output again
    sys.exit(exit_status)


def _fail(message: str) -> NoReturn:
    last_words(message)
    sys.exit(MISTAKE)
