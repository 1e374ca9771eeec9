"""The `cflat` command. Each command imports what it needs as it runs, so that all start quickly."""

import io
import logging
import os
import sys
from typing import NoReturn

import typer
from redis import RedisError

from cflat.errors import CflatError
from cflat_services.cli import (
    bench,
    bench_http,
    bench_live,
    bench_map,
    bench_peers,
    bench_questions,
    building,
    demo,
    disrupt,
    disruptions,
    feed,
    gateway,
    route,
    serve,
    status,
    tables,
)
from cflat_services.text.terminal import say

MISTAKE = 2

app = typer.Typer(
    help="Routing on roads whose travel times change through the day and with live incidents.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command("import")(building.import_network)
app.command()(building.profile)
app.command()(building.build)
app.command()(route.route)
app.command()(tables.matrix)
app.command()(tables.departures)
app.command()(tables.isochrone)
app.command()(serve.serve)
app.command()(disrupt.disrupt)
app.command()(disruptions.disruptions)
app.command()(status.status)
app.command()(bench.bench)
app.command()(bench_http.bench_http)
app.command()(bench_live.bench_live)
app.command()(bench_map.bench_map)
app.command()(bench_peers.bench_peers)
app.command()(bench_questions.bench_questions)
for command in (serve.worker, serve.consumer, serve.resummarizer, serve.builder, serve.watcher):
    app.command(rich_help_panel="Single services")(command)
app.command(rich_help_panel="Single services")(gateway.gateway)
app.command(rich_help_panel="Single services", context_settings=feed.PARSING)(feed.feed)


def main() -> NoReturn:
    logging.basicConfig(format="cflat: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as JSON must be
    try:
        exit_status = app(sys.argv[1:] or ["--help"], prog_name="cflat", standalone_mode=False)
        print(end="", flush=True)
    except CflatError as error:
        _fail(str(error))
    except RedisError as error:
        _fail(f"Redis failed ({error}); check the server and try again")
    except typer.TyperException as error:
        _fail(f"{error.format_message().rstrip('.')}; see `cflat --help`")
    except BrokenPipeError:
        os._exit(1)
    except OSError as error:
        say(f"cflat: {error}")
        os._exit(MISTAKE)  # an ordinary exit would try a full standard output again
    sys.exit(exit_status)


def _fail(message: str) -> NoReturn:
    say(f"cflat: {' '.join(message.split())}")
    sys.exit(MISTAKE)
