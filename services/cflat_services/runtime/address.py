"""The socket that the gateway listens on."""

import socket

from cflat.errors import InputError
from cflat_services.monitoring.terminal import say

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8000
BACKLOG = 4096


def listen(host: str, port: int, flags: str = "--") -> socket.socket:
    """Port 0 is any that is free. `flags` is how the options for the two begin."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host:  # which would mean every interface
        raise InputError(f"{flags}host is empty; give an address like 127.0.0.1 or 0.0.0.0")
    try:
        return socket.create_server((host.strip("[]"), port), family=family, backlog=BACKLOG)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host} at port {port}: {cause}; change {flags}host or {flags}port"
        ) from None


def listen_or_move(host: str, port: int | None) -> socket.socket:
    """Insist on a port that was asked for. Without one, any will do if the default is taken."""
    if port is not None:
        return listen(host, port)
    try:
        return listen(host, DEFAULT_PORT)
    except InputError:
        listener = listen(host, 0)
        say(f"note: port {DEFAULT_PORT} is taken, so HTTP is at {url_of(listener)}")
        return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
