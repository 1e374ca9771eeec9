"""The connection to Redis, and the names of our keys."""

from typing import Any, Literal, NamedTuple

import redis

from cflat.errors import CflatError, InputError
from cflat_client import Client, connection, wire
from cflat_client.urls import UrlError, without_secrets

DEFAULT_PREFIX = wire.DEFAULT_PREFIX
WORKERS = "workers"  # the consumer group of the requests
REPLY_TTL_S = 300


class UnavailableError(CflatError):
    """Redis or a service doesn't answer."""

    code = "unavailable"


class Keys(wire.Keys):
    def __init__(self, prefix: str) -> None:
        super().__init__(prefix)
        self.dead_letters = f"{prefix}:dead-letters"
        self.traffic_head = f"{prefix}:traffic:head"
        self.traffic_state = f"{prefix}:traffic:state"
        self.traffic_changes = f"{prefix}:traffic:changes"
        self.traffic_replayed = f"{prefix}:traffic:replayed"
        self.traffic_restored = f"{prefix}:traffic:restored"
        self.traffic_receipts = f"{prefix}:traffic:receipts"
        self.traffic_diverged = f"{prefix}:traffic:diverged"
        self.traffic_stamps = f"{prefix}:traffic:stamp:"  # what each stamp's key begins with
        self.traffic_lifted = f"{prefix}:traffic:lifted:"  # likewise, for what can be restored
        self.affected = f"{prefix}:affected"
        self.affected_serial = f"{prefix}:affected:serial"
        self.affected_serials = f"{prefix}:affected:serials"  # under which each was last written
        self.store = f"{prefix}:store"
        self.consumer = f"{prefix}:consumer"
        self.resummarizer = f"{prefix}:resummarizer"
        self.resummarizer_id = f"{prefix}:resummarizer:id"  # this Redis's, in the store
        self.feeds = f"{prefix}:feeds"
        self.tracker = f"{prefix}:tracker"
        self.sightings = f"{prefix}:watch:sightings"
        self.watcher = f"{prefix}:watcher"
        self.watcher_saving = f"{prefix}:watcher:saving"
        self.watcher_held = f"{prefix}:watcher:held"
        self.watch_last_held = f"{prefix}:watch:last-held"
        self.watch_records = f"{prefix}:watch:records"
        self.watch_ends = f"{prefix}:watch:ends"
        self.watch_news = f"{prefix}:watch:news"
        self.watch_unsaved = f"{prefix}:watch:unsaved"
        self.watch_unread = f"{prefix}:watch:unread"

    def watch_latest(self, trip: bytes) -> bytes:
        return f"{self.prefix}:watch:latest:".encode() + trip

    def feed(self, source: str, part: Literal["poller", "sent", "groups", "restored"]) -> str:
        return f"{self.prefix}:feed:{source}:{part}"

    def matrix(self, name: str) -> str:
        return f"{self.prefix}:matrix:{name}"

    def metrics(self, process: str) -> str:
        return f"{self.prefix}:metrics:{process}"

    def batch(self, name: str, part: Literal["fixes", "sums"]) -> str:
        return f"{self.prefix}:batch:{name}:{part}"

    def round(self, name: str) -> str:
        return f"{self.prefix}:round:{name}"


class Bus(NamedTuple):
    redis: Any  # redis-py types every result as either sync or async, which helps neither
    keys: Keys

    def client(self, timeout_s: float = wire.DEFAULT_TIMEOUT_S) -> Client:
        try:
            return Client(self.redis, self.keys.prefix, timeout_s)
        except ValueError:
            raise InputError(f"the time-out is {timeout_s:g}; give seconds above 0") from None


def connect(url: str, prefix: str = DEFAULT_PREFIX) -> Bus:
    try:
        client = connection.connect(url)
        client.ping()
    except UrlError as error:
        raise InputError(str(error)) from None
    except (redis.RedisError, UnicodeError) as error:  # the latter for a name that no host can have
        cause, remedy = connection.explain_first_failure(error)
        raise UnavailableError(
            f"cannot reach Redis at {without_secrets(url)} ({cause}); {remedy}"
        ) from None
    return Bus(client, Keys(prefix))
