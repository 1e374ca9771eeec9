"""The connection to Redis, and the names of our keys."""

from typing import Any, NamedTuple
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from cflat.errors import CflatError, InputError

DEFAULT_PREFIX = "cflat"
WORKERS = "workers"  # the consumer group of the requests
REPLY_TTL_S = 300
SOCKET_TIMEOUT_S = 10


class UnavailableError(CflatError):
    """Redis or a service doesn't answer."""

    code = "unavailable"


class Keys:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.requests = f"{prefix}:requests"
        self.slow_requests = f"{prefix}:requests:slow"
        self.disruptions = f"{prefix}:disruptions"
        self.dead_letters = f"{prefix}:dead-letters"
        self.traffic_head = f"{prefix}:traffic:head"
        self.traffic_state = f"{prefix}:traffic:state"
        self.traffic_changes = f"{prefix}:traffic:changes"
        self.affected = f"{prefix}:affected"
        self.affected_serial = f"{prefix}:affected:serial"
        self.consumer = f"{prefix}:consumer"
        self.processes = f"{prefix}:processes"
        self.jobs = f"{prefix}:temporal"  # an RQ queue
        self.watcher = f"{prefix}:watcher"
        self.watch_records = f"{prefix}:watch:records"
        self.watch_entries = f"{prefix}:watch:entries"
        self.watch_ends = f"{prefix}:watch:ends"
        self.watch_news = f"{prefix}:watch:news"

    def replies(self, name: bytes) -> bytes:
        return f"{self.prefix}:replies:".encode() + name

    def watch_latest(self, trip: bytes) -> bytes:
        return f"{self.prefix}:watch:latest:".encode() + trip

    def matrix(self, name: str) -> str:
        return f"{self.prefix}:matrix:{name}"

    def process(self, name: str) -> str:
        return f"{self.prefix}:process:{name}"

    def round(self, name: str) -> str:
        return f"{self.prefix}:round:{name}"


class Bus(NamedTuple):
    redis: Any  # redis-py types every result as either sync or async, which helps neither
    keys: Keys


def connect(url: str, prefix: str = DEFAULT_PREFIX) -> Bus:
    try:
        connection = redis.Redis.from_url(
            url,
            protocol=2,
            socket_timeout=SOCKET_TIMEOUT_S,
            socket_connect_timeout=3,
            # Services recover in their own loops, and a command should fail at once.
            retry=Retry(NoBackoff(), 0),
        )
        connection.ping()
    except (ValueError, TypeError):
        raise InputError("that is not a Redis URL; write it like redis://localhost:6379") from None
    except redis.RedisError as error:
        raise UnavailableError(
            f"cannot reach Redis at {without_secrets(url)} ({error}); start it, or correct --redis"
        ) from None
    return Bus(connection, Keys(prefix))


def without_secrets(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
