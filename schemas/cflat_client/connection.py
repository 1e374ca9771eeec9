"""Makes every connection to Redis, for clients and services. See docs/reference/redis.md."""

import asyncio
import re
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cache
from typing import Any
from weakref import WeakSet

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from cflat_client.options import FEWEST_CONNECTIONS
from cflat_client.sentinel import NoMasterError, Sentinels
from cflat_client.token import USER, read_token
from cflat_client.urls import Server, UrlError, is_loopback, parse

DEFAULTS: dict[str, Any] = {
    "protocol": 2,
    "socket_timeout": 10,
    "socket_connect_timeout": 3,
    # No CLIENT SETINFO. Newer servers log it as a refusal for an app's user, and Redis 7.0 doesn't
    # know it, so users.acl can't grant it.
    "driver_info": None,
}
SENTINEL_TIMEOUT_S = 2
_NO_RIGHTS = (
    "set CFLAT_TOKEN to the server's token, or log in as a user that docs/reference/redis.md lists"
)


def connect(url: str) -> redis.Redis:
    """Return a client that connects on first use. Its commands fail at once, with no retry."""
    settings = _settings(url, redis.connection, _Blocking)
    settings["retry"] = Retry(NoBackoff(), 0)
    # At the URL's limit, a thread waits for a connection.
    kind = redis.BlockingConnectionPool if "max_connections" in settings else redis.ConnectionPool
    return redis.Redis.from_pool(kind(**settings))


def connect_async(url: str) -> redis.asyncio.Redis:
    # An idle connection that Redis has closed fails only once it is used, so try once more.
    retry = AsyncRetry(NoBackoff(), 1, (redis.ConnectionError,))
    settings: dict[str, Any] = {"retry": retry, "max_connections": FEWEST_CONNECTIONS}
    settings |= _settings(url, redis.asyncio.connection, _Asynchronous)
    return redis.asyncio.Redis.from_pool(redis.asyncio.BlockingConnectionPool(**settings))


def reconnections(client: Any) -> int:
    """Count how often a client has connected again, as it may without any command failing."""
    tally = client.connection_pool.connection_kwargs.get("tally")
    return tally.count if tally else 0  # it has none if it is the user's own, or on a Unix socket


def explain(error: BaseException) -> tuple[str, str] | None:
    """Return the cause and the remedy, for a failure that waiting won't mend."""
    if isinstance(error, NoMasterError):
        if error.__cause__ is None:
            return str(error), "correct the name at the end of the URL"
        if isinstance(error.__cause__, redis.AuthenticationError):
            return "the sentinels refuse the login", "check sentinel_username and sentinel_password"
        return explain(error.__cause__)
    if isinstance(error, redis.AuthenticationError) or str(error) == "User disabled":  # fakeredis
        remedy = "check the user and the password, or CFLAT_TOKEN"
        return f"the login is refused: {str(error).rstrip('.')}", remedy
    if isinstance(error, redis.exceptions.NoPermissionError):
        cause = str(error).rpartition("caused error: ")[2]
        return cause, _NO_RIGHTS
    if isinstance(tls := error.__cause__, ssl.SSLCertVerificationError):
        cause = f"its certificate is not trusted: {tls.verify_message.rstrip('.')}"
        return cause, "give its CA as ssl_ca_certs, and use a host name that it lists"
    if isinstance(tls, ssl.SSLError) and not isinstance(tls, ssl.SSLEOFError):
        cause = f"TLS failed: {(tls.reason or 'not a PEM file').replace('_', ' ').lower()}"
        return cause, "check the port, ssl_ca_certs, ssl_certfile and ssl_keyfile"
    return None


def explain_failure(error: redis.RedisError) -> str:
    cause, remedy = explain(error) or (str(error), "check the server and try again")
    return f"Redis failed ({cause}); {remedy}"


def explain_first_failure(error: BaseException) -> tuple[str, str]:
    """Return the cause and the remedy, for a server that has never answered."""
    if explained := explain(error):
        return explained
    # An error that quotes a command's arguments may quote a password.
    cause = str(error).partition(", with args")[0]
    if re.search("reset by peer|closed by server|Broken pipe|EOF occurred", cause):
        return "it hangs up", "check whether it wants TLS (rediss) and a certificate (ssl_certfile)"
    return cause, "start it, or correct --redis"


class _Tally:
    def __init__(self) -> None:
        self.count, self._known = 0, WeakSet[object]()

    def note(self, connection: object) -> None:
        self.count += connection in self._known
        self._known.add(connection)


class _Blocking(redis.Connection):
    def __init__(
        self, tally: _Tally, sentinels: Sentinels | None = None, token: bytes = b"", **settings: Any
    ) -> None:
        self._sentinels, self._token = sentinels, token
        super().__init__(**settings)  # type: ignore[no-untyped-call]
        self.register_connect_callback(tally.note)  # type: ignore[no-untyped-call]

    def is_open(self) -> bool:
        return self._sock is not None

    def cut(self) -> None:
        if line := self._sock:
            with suppress(OSError):
                socket.socket.shutdown(line, socket.SHUT_RDWR)  # beneath any TLS

    def _connect(self) -> Any:
        if self._sentinels:
            self.host, self.port = self._sentinels.master()
            try:
                return super()._connect()  # type: ignore[no-untyped-call]
            except OSError:
                if (master := self._sentinels.look()) == (self.host, self.port):
                    raise
                self.host, self.port = master
        return super()._connect()  # type: ignore[no-untyped-call]

    def on_connect_check_health(self, check_health: bool = True) -> None:
        if self._sentinels:
            self._sentinels.follow(self)
        super().on_connect_check_health(check_health)
        if self._token:
            self.send_command("AUTH", USER, self._token, check_health=False)  # type: ignore[no-untyped-call]
            with suppress(redis.AuthenticationError, redis.ResponseError):
                self.read_response(disconnect_on_error=False)

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().read_response(*arguments, **options)
        except redis.ResponseError as error:
            if not _is_demoted(error):
                raise
        self.disconnect()  # type: ignore[no-untyped-call]
        raise _demoted(self.host, self.port)


class _Asynchronous(redis.asyncio.Connection):
    def __init__(
        self, tally: _Tally, sentinels: Sentinels | None = None, token: bytes = b"", **settings: Any
    ) -> None:
        self._sentinels, self._token = sentinels, token
        super().__init__(**settings)
        self.register_connect_callback(tally.note)  # type: ignore[no-untyped-call]

    def is_open(self) -> bool:
        return self._writer is not None and not self._loop.is_closed()

    def cut(self) -> None:
        if writer := self._writer:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(writer.transport.abort)

    async def _connect(self) -> None:
        self._loop = asyncio.get_running_loop()
        connect_here: Callable[[], Awaitable[None]] = super()._connect
        if self._sentinels is None:
            return await connect_here()
        self.host, self.port = await asyncio.to_thread(self._sentinels.master)
        try:
            await connect_here()
        except OSError:
            if (master := await asyncio.to_thread(self._sentinels.look)) == (self.host, self.port):
                raise
            self.host, self.port = master
            await connect_here()
        return self._sentinels.follow(self)

    async def on_connect_check_health(self, check_health: bool = True) -> None:
        await super().on_connect_check_health(check_health)
        if self._token:
            await self.send_command("AUTH", USER, self._token, check_health=False)
            with suppress(redis.AuthenticationError, redis.ResponseError):
                await self.read_response(disconnect_on_error=False)

    async def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return await super().read_response(*arguments, **options)
        except redis.ResponseError as error:
            if not _is_demoted(error):
                raise
        await self.disconnect(nowait=True)
        raise _demoted(self.host, self.port)


def _is_demoted(error: redis.ResponseError) -> bool:
    """Connecting again then finds the new master, also where a name in DNS has moved to it."""
    return isinstance(error, redis.ReadOnlyError) or "(master -> replica?)" in str(error)


def _demoted(host: str, port: int) -> redis.ConnectionError:
    return redis.ConnectionError(f"{host}:{port} is a replica, not the master")


def _settings(url: str, flavor: Any, ours: type) -> dict[str, Any]:
    target = parse(url)
    settings = DEFAULTS | _server_settings(target.server, flavor)
    kind = settings.get("connection_class", flavor.Connection)
    if issubclass(kind, flavor.Connection):  # and not a Unix socket
        settings |= {"connection_class": _joined(ours, kind), "tally": _Tally()}
    if target.sentinels:
        settings["sentinels"] = Sentinels(target.master, dict(map(_sentinel, target.sentinels)))
    elif "tally" in settings:
        settings["token"] = _token_for(settings)
    return settings


def _token_for(settings: dict[str, Any]) -> bytes:
    """Return the token to offer, if the server is on this machine and the URL names no login.

    The token may be only a gateway's. So where it is unreadable, or where the server refuses it,
    the connection goes on with the rights of one that has not logged in.
    """
    has_login = any(map(settings.get, ("username", "password", "credential_provider")))
    if not has_login and is_loopback(settings.get("host", "localhost")):
        with suppress(OSError, ValueError):
            return read_token() or b""
    return b""


def _sentinel(server: Server) -> tuple[str, redis.Redis]:
    timeouts = dict.fromkeys(["socket_timeout", "socket_connect_timeout"], SENTINEL_TIMEOUT_S)
    settings: dict[str, Any] = DEFAULTS | timeouts | _server_settings(server, redis.connection)
    client = redis.Redis.from_pool(redis.ConnectionPool(**settings))
    return f"{settings.get('host', 'localhost')}:{settings['port']}", client


def _server_settings(server: Server, flavor: Any) -> dict[str, Any]:
    try:
        settings = dict(flavor.parse_url(server.url))
    except ValueError:
        raise UrlError from None
    if server.login:
        settings |= {"username": None, "password": None, "credential_provider": server.login}
    return settings


@cache
def _joined(ours: type, theirs: type) -> type:
    return ours if issubclass(ours, theirs) else type(theirs.__name__, (ours, theirs), {})
