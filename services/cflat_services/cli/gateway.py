"""`cflat gateway`, and the options for HTTP that `serve` and `demo` share with it."""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from cflat.errors import InputError
from cflat.network.clock import now_s
from cflat.store.store import Store
from cflat_services.bus import DEFAULT_PREFIX, connect
from cflat_services.cli.options import LogAs, MaybeStore, Prefix, RedisUrl, setting
from cflat_services.gateway.address import DEFAULT_HOST, DEFAULT_PORT, listen, url_of
from cflat_services.gateway.limits import MAX_WAITING, TIMEOUT_S
from cflat_services.monitoring.lifetime import lifetime
from cflat_services.monitoring.logs import LogFormat
from cflat_services.monitoring.secrets import keep_secret

MAX_TOKEN_BYTES = 4096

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
    inherited: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Serve HTTP in front of the queue and, with --store, the map."""
    now_s()  # refuses a malformed CFLAT_NOW
    with lifetime() as life:
        from cflat_services.gateway.relay import Relay
        from cflat_services.gateway.server import Gateway

        token, bus, source = read_token(token_file), connect(redis, prefix), None
        if store:
            (source := Store(store)).current()  # refuses what is not a store
        if inherited is None:
            listener = listen(host, DEFAULT_PORT if port is None else port)
        else:
            listener = socket.socket(fileno=inherited)
        server = Gateway(listener, Relay(redis, prefix, timeout, max_waiting), bus, source, token)
        life.attend(server.vitals)
        print(f"ready: {url_of(listener)}", flush=True)
        server.run_until(life.stop)


def read_token(file: Path | None) -> bytes | None:
    if file is None and not os.environ.get("CFLAT_TOKEN"):
        return None
    if file:
        with file.open("rb") as opened:
            content = opened.read(MAX_TOKEN_BYTES + 1)
    else:
        content = os.fsencode(os.environ["CFLAT_TOKEN"])
    token = content.strip()
    if not (
        token and len(content) <= MAX_TOKEN_BYTES and all(0x21 <= byte <= 0x7E for byte in token)
    ):
        raise InputError(
            f"the token in {file or 'CFLAT_TOKEN'} must be one word of ASCII, "
            f"of up to {MAX_TOKEN_BYTES:,} bytes; `openssl rand -hex 32` makes one"
        )
    keep_secret(token.decode())
    return token


def token_settings(file: Path | None) -> dict[str, str]:
    """Return the variables that hand the token to a child. A pipe can be read only once."""
    return {"CFLAT_TOKEN": (read_token(file) or b"").decode(), "CFLAT_TOKEN_FILE": ""}
