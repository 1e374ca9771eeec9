"""A Redis of our own, for when none is given. It listens on loopback and keeps nothing on disk."""

import logging
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cflat.errors import InputError
from cflat_services.bus import UnavailableError, connect
from cflat_services.children import Child, start_child, stop_children

log = logging.getLogger(__name__)

HOST = "127.0.0.1"
START_S = 30


def real_server() -> str | None:
    return shutil.which("valkey-server") or shutil.which("redis-server")


def require_real_server() -> str:
    if not (program := real_server()):
        raise InputError("this needs redis-server or valkey-server on PATH; install one")
    return program


def free_port(wanted: int = 0) -> int:
    try:
        with socket.create_server((HOST, wanted)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise InputError(f"cannot use port {wanted}: {error.strerror}; pick another") from None


@contextmanager
def embedded_redis(port: int = 0, stop: threading.Event | None = None) -> Iterator[str]:
    """Yield its URL. Port 0 is any that is free. If the server dies, `stop` is set."""
    port = free_port(port)
    with tempfile.TemporaryDirectory(prefix="cflat-redis-") as folder:
        if server := real_server():
            command = [server, "--bind", HOST, "--port", str(port), "--save", "", "--dir", folder]
        else:
            log.warning("found no redis-server, so using fakeredis, which is for trying out only")
            command = [sys.executable, "-P", "-m", __name__, str(port)]
        child = start_child(command)
        try:
            url = f"redis://{HOST}:{port}"
            _await_server(child, url)
            if stop:
                threading.Thread(target=_set_on_exit, args=(child, stop), daemon=True).start()
            yield url
            if child.poll() is not None:
                raise UnavailableError("the embedded Redis has died; start again")
        finally:
            stop_children([child])


def _set_on_exit(child: Child, stop: threading.Event) -> None:
    child.wait()
    stop.set()


def _await_server(child: Child, url: str) -> None:
    until_s = time.monotonic() + START_S
    while child.poll() is None and time.monotonic() < until_s:
        with suppress(UnavailableError):
            connect(url).redis.close()
            return
        time.sleep(0.02)
    raise UnavailableError("the embedded Redis did not start; give one with --redis")


def _serve_fakeredis(port: int) -> None:
    from fakeredis import TcpFakeServer

    server = TcpFakeServer((HOST, port))
    # Connections inherit this. Without it, every round trip waits 40 ms for an acknowledgement.
    server.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server.serve_forever()


if __name__ == "__main__":
    _serve_fakeredis(int(sys.argv[1]))
