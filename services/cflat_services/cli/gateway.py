"""`cflat gateway`, and the options for HTTP that `serve` and `demo` share with it."""

import os
import socket
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat.store.store import Store
from cflat_client.token import read_token
from cflat_services.cli.options import LogAs, LogFrom, MaybeStore, Prefix, RedisUrl, setting
from cflat_services.gateway.limits import MAX_WAITING, TIMEOUT_S
from cflat_services.monitoring.logs import LogFormat, LogLevel
from cflat_services.monitoring.secrets import keep_secret
from cflat_services.runtime.address import DEFAULT_HOST, DEFAULT_PORT, listen, url_of
from cflat_services.runtime.lifetime import lifetime
from cflat_services.runtime.store_lease import sole_store
from cflat_services.transport.bus import DEFAULT_PREFIX, connect

Host = Annotated[str, setting("host", "The address to serve HTTP on.")]
Port = Annotated[
    int | None, setting("port", f"For HTTP; {DEFAULT_PORT} by default. 0 is any.", min=0, max=65535)
]
# No option takes the token itself, since anyone can read a process's arguments.
TokenFile = Annotated[
    Path | None, setting("token-file", "Holds the token for changing disruptions; or CFLAT_TOKEN.")
]


def gateway(
    redis: RedisUrl,
    store: MaybeStore = None,
    host: Host = DEFAULT_HOST,
    port: Port = None,
    token_file: TokenFile = None,
    timeout: Annotated[
        float, setting("http-timeout", "Seconds to wait for a route.", min=0.1, max=3600)
    ] = TIMEOUT_S,
    max_waiting: Annotated[
        int, setting("max-waiting", "Requests that may wait for a reply.", min=1)
    ] = MAX_WAITING,
    prefix: Prefix = DEFAULT_PREFIX,
    log_format: LogAs = LogFormat.TEXT,
    log_level: LogFrom = LogLevel.INFO,
    inherited: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Serve HTTP in front of the queue and, with --store, the map."""
    now_s()  # refuses a malformed CFLAT_NOW
    with lifetime() as life, ExitStack() as stack:
        from cflat_services.gateway.relay import Relay
        from cflat_services.gateway.server import Gateway

        token, bus, source = export_token(token_file), connect(redis, prefix), None
        if store:
            (source := Store(store)).current()  # refuses what is not a store
            stack.enter_context(sole_store(bus, source, life.stop.set))
        if inherited is None:
            listener = listen(host, DEFAULT_PORT if port is None else port)
        else:
            listener = socket.socket(fileno=inherited)
        server = Gateway(listener, Relay(redis, prefix, timeout, max_waiting), bus, source, token)
        life.attend(server.vitals)
        print(f"ready: {url_of(listener)}", flush=True)
        server.run_until(life.stop)


def export_token(file: Path | None) -> bytes | None:
    """Put the token where our connections and our children find it. A pipe reads only once."""
    try:
        token = read_token(file)
    except ValueError as error:
        raise InputError(str(error)) from None
    if token:
        keep_secret(token.decode())
        os.environ.update(CFLAT_TOKEN=token.decode(), CFLAT_TOKEN_FILE="")
    return token
