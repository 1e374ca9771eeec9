"""A Redis of our own, for when none is given. It listens on loopback and keeps nothing on disk.

Where there is a token, a client without it may only ask for routes.
"""

import hashlib
import logging
import re
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from redis import ResponseError

from cflat.errors import InputError
from cflat_client.token import USER, read_token
from cflat_services.runtime.children import Child, start_child, stop_children
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, UnavailableError, connect

log = logging.getLogger(__name__)

HOST = "127.0.0.1"
START_S = 30
EVERYTHING = "~* &* +@all"
# The rights of `cflat-ask` in deploy/redis/users.acl
ASKING = (
    "(+ping +select +client|setname +time)",
    "(~{0}:requests ~{0}:requests:slow ~{0}:requests:withdrawn +eval)",
    "(~{0}:requests +xadd +xdel +xlen)",
    "(~{0}:requests:withdrawn +zadd +zremrangebyrank +expire)",
    "(~{0}:replies:* +blpop +lpop)",
    "(%R~{0}:requests:slow %R~{0}:process* +xlen +smembers +exists)",
    "(%R~{0}:watch:entries %R~{0}:watcher:saved +exists +hexists)",
)


def real_server() -> str | None:
    return shutil.which("valkey-server") or shutil.which("redis-server")


def free_port(wanted: int = 0) -> int:
    try:
        with socket.create_server((HOST, wanted)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise InputError(f"cannot use port {wanted}: {error.strerror}; pick another") from None


@contextmanager
def embedded_redis(
    port: int = 0, stop: threading.Event | None = None, prefix: str = DEFAULT_PREFIX
) -> Iterator[str]:
    """Yield its URL. Port 0 is any that is free. If the server dies, `stop` is set."""
    port, token = free_port(port), read_token()
    with tempfile.TemporaryDirectory(prefix="cflat-redis-") as folder:
        if server := real_server():
            (users := Path(folder, "users.conf")).write_text(_users(token))
            command = [server, str(users), "--bind", HOST, "--port", str(port)]
            command += ["--save", "", "--dir", folder]
        else:
            log.warning("found no redis-server, so using fakeredis, which is for trying out only")
            command = [sys.executable, "-P", "-m", __name__, str(port)]
        child = start_child(command)
        try:
            url = f"redis://{HOST}:{port}"
            with (bus := _await_server(child, url, prefix)).redis:
                if token and not (server and _let_anyone_ask(bus)):
                    log.warning("this Redis is not 7 or later, so even asking it needs the token")
            if stop:
                threading.Thread(target=_set_on_exit, args=(child, stop), daemon=True).start()
            yield url
            if child.poll() is not None:
                raise UnavailableError("the embedded Redis has died; start again")
        finally:
            stop_children([child])


def _users(token: bytes | None) -> str:
    if token is None:
        return ""
    return f"user default off\nuser {USER} on #{hashlib.sha256(token).hexdigest()} {EVERYTHING}\n"


def _let_anyone_ask(bus: Bus) -> bool:
    """Return False if the server is too old to give a user other commands on other keys."""
    prefix = re.sub(r"[][*?\\]", r"\\\g<0>", bus.keys.prefix)
    prefix = re.sub(r"\s", "?", prefix)  # which a pattern cannot hold
    with suppress(ResponseError):
        rights = (each.format(prefix) for each in ASKING)
        return bool(bus.redis.execute_command("ACL SETUSER default on nopass", *rights))
    return False


def _set_on_exit(child: Child, stop: threading.Event) -> None:
    child.wait()
    stop.set()


def _await_server(child: Child, url: str, prefix: str) -> Bus:
    until_s = time.monotonic() + START_S
    while child.poll() is None and time.monotonic() < until_s:
        with suppress(UnavailableError):
            return connect(url, prefix)
        time.sleep(0.02)
    raise UnavailableError("the embedded Redis did not start; give one with --redis")


def _serve_fakeredis(port: int) -> None:
    from fakeredis import FakeRedis, TcpFakeServer

    server = TcpFakeServer((HOST, port))
    with FakeRedis(server=server.fake_server) as own:
        for user in reversed(_users(read_token()).splitlines()):  # our own rights go last
            own.execute_command("ACL SETUSER", *user.split()[1:])
    # Connections inherit this. Without it, every round trip waits 40 ms for an acknowledgement.
    server.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server.serve_forever()


if __name__ == "__main__":
    _serve_fakeredis(int(sys.argv[1]))
