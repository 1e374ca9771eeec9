"""The watched trips in Redis. Workers add and cancel them, and the watcher keeps them up to date.

Two hashes hold each trip's record and the stream entry that it stems from, a sorted set says when
each ends, and a set of *news* names those that the watcher has yet to read. Every write is one
script, together with the reply that it goes with. For the `archive`, a hash marks the trips that
are *unsaved*, and another holds each last update that may be *unread*, and a stream has
the replies that are *held* until their trips are saved.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

from redis import ResponseError
from redis.client import Pipeline

from cflat_schemas import Reply
from cflat_services.transport.bus import REPLY_TTL_S, Bus
from cflat_services.transport.inbox import StreamEntry
from cflat_services.transport.messages import to_json
from cflat_services.watches import scripts
from cflat_services.watches.records import record_of
from cflat_services.watches.watch import Key, Watch, reply_to_of

MAX_TRIPS = 50_000
AT_ONCE = 512
HOLD_S = 2.0  # after which a reply goes with a warning, though the store may yet answer


class Outcomes(NamedTuple):
    """The replies to a message, of which Redis picks one."""

    usual: Reply
    if_full: Reply
    if_late: Reply  # a later message about the trip has been handled already


class Registered(NamedTuple):
    entry: bytes
    record: bytes


class Stored(NamedTuple):
    """All that Redis has of a trip."""

    entry: bytes
    record: bytes  # empty once it has ended
    ends_s: float
    update: bytes = b""  # its last, if that may be unread


class Unsaved(NamedTuple):
    marks: dict[Key, bytes]
    trips: dict[Key, Stored]
    last_held: bytes = b""  # the replies up to this one wait for no other trips


class Registry:
    def __init__(self, bus: Bus) -> None:
        self._redis, self._keys = bus
        keys = bus.keys
        self._shared = (
            *(keys.watch_records, keys.watch_entries, keys.watch_ends, keys.watch_news),
            *(keys.watch_unsaved, keys.watch_unread, keys.watcher_saved, keys.watcher),
            *(keys.watcher_saving, keys.watcher_held, keys.watch_last_held),
        )

    def may_follow(self, reply_to: bytes) -> bool:
        """Updates show where a vehicle is. Where Redis has users, not every app may know that."""
        if self._redis.exists(self._keys.follower(reply_to)):
            return True
        try:
            return len(self._redis.acl_users()) == 1
        except ResponseError:
            return False

    def register(
        self,
        pipe: Pipeline,
        entry: StreamEntry,
        key: Key,
        watch: Watch | None,
        outcomes: Outcomes,
        present_s: float,
        *,
        is_slow: bool = False,
    ) -> None:
        """Queue a script that replies to an entry, deletes it, and begins or ends a watch.

        A slow request ranks by the entry that its app added.
        """
        keys = self._keys_for(key)
        sent_as = entry.since if is_slow else entry.id
        taken = (self._keys.slow_requests if is_slow else self._keys.requests), entry.id
        arguments = key, sent_as, *taken, present_s, MAX_TRIPS, *_stored(watch, present_s)
        pipe.eval(scripts.REGISTER, len(keys), *keys, *arguments, *map(to_json, outcomes))

    def revise(
        self,
        pipe: Pipeline,
        watcher: str,
        key: Key,
        entry: bytes,
        watch: Watch | None,
        update: Reply | None,
        present_s: float,
    ) -> None:
        """Queue a script that replaces or ends a watch, and sends its update.

        It does nothing if the app has spoken since, or if another watcher has taken over.
        """
        keys = self._keys_for(key)
        arguments = key, entry, watcher, *_stored(watch, present_s)
        pipe.eval(scripts.REVISE, len(keys), *keys, *arguments, to_json(update) if update else "")

    def put_back(
        self, trips: Mapping[Key, Stored], present_s: float, watcher: str = scripts.NOBODY
    ) -> None:
        """Store trips that Redis has lost, unless their apps have spoken since.

        That works only while Redis names this watcher, or by default none.
        """
        pipe = self._redis.pipeline(transaction=False)
        for key, (entry, record, ends_s, update) in trips.items():
            keys, ttl_s = self._keys_for(key), _ttl_s(ends_s, present_s)
            arguments = key, entry, watcher, record, ends_s, ttl_s, update
            pipe.eval(scripts.PUT_BACK, len(keys), *keys, *arguments)
            if len(pipe) == AT_ONCE:
                pipe.execute()
        pipe.execute()

    def take_news(self, watcher: str, most: int, present_s: float) -> list[Key]:
        """Drop trips that have ended. Return some that are new, replaced or gone.

        A watcher that has been replaced gets none, since its successor would miss them.
        This also releases overdue replies.
        """
        return self._run(scripts.TAKE_NEWS, present_s, most, watcher, HOLD_S)

    def all_keys(self) -> list[Key]:
        return self._redis.zrange(self._keys.watch_ends, 0, -1)

    def read(self, keys: Iterable[Key]) -> dict[Key, Registered | None]:
        if not (keys := list(keys)):
            return {}
        hashes = self._keys.watch_entries, self._keys.watch_records
        found = zip(keys, self._redis.eval(scripts.READ, len(hashes), *hashes, *keys), strict=True)
        return {key: Registered(*trip) if all(trip) else None for key, trip in found}

    def saved_head(self, watcher: str) -> str | None:
        """Return what `mark_saved` has last left, or None unless that watcher is in charge."""
        holder, head = self._redis.mget(self._keys.watcher, self._keys.watcher_saved)
        return (head or b"").decode() if holder == watcher.encode() else None

    def unsaved(self, most: int) -> Unsaved:
        """Return the trips whose replies have been held longest, and some others."""
        marks, trips = {}, {}
        last_held, awaited = self._run(scripts.READ_HELD, most)
        if keys := list({*awaited, *self._redis.hrandfield(self._keys.watch_unsaved, most)}):
            found = zip(keys, self._run(scripts.READ_UNSAVED, *keys), strict=True)
            for key, (mark, record, ends_s, update) in found:
                if mark:
                    marks[key], entry = mark, mark.split()[0]
                    trips[key] = Stored(entry, record or b"", float(ends_s or 0), update or b"")
        return Unsaved(marks, trips, last_held)

    def mark_saved(self, watcher: str, before: str, head: str, saved: Unsaved) -> None:
        """Release replies, and unmark trips that have not changed again, unless Redis lost data."""
        marks = chain(*saved.marks.items())
        self._run(scripts.MARK_SAVED, watcher, before, head, saved.last_held, *marks)

    def hold_replies(self, watcher: str, for_s: float) -> None:
        """Say for how long replies may count on this watcher. With 0, release all as unsafe."""
        self._run(scripts.HOLD_REPLIES, watcher, round(for_s * 1000))

    def await_held(self, within_s: float) -> None:
        self._redis.xread({self._keys.watcher_held: 0}, 1, max(round(within_s * 1000), 1))

    def release_overdue(self) -> None:
        self._run(scripts.RELEASE_OVERDUE, HOLD_S)

    def mark_unsaved(self, keys: Iterable[Key]) -> None:
        keys = list(keys)
        for at in range(0, len(keys), AT_ONCE):
            self._run(scripts.MARK_UNSAVED, *keys[at : at + AT_ONCE])

    def forget_read_updates(self) -> None:
        by_list = defaultdict[bytes, list[Key]](list)
        for key in self._redis.hkeys(self._keys.watch_unread):
            by_list[reply_to_of(key)].append(key)
        pipe = self._redis.pipeline(transaction=False)
        for name in by_list:
            pipe.exists(self._keys.replies(name))
        for trips, has_unread in zip(by_list.values(), pipe.execute(), strict=True):
            if not has_unread:
                keys = self._keys_for(trips[0])
                pipe.eval(scripts.FORGET_READ, len(keys), *keys, *trips)
        pipe.execute()

    def _run(self, script: str, *arguments: object) -> Any:
        return self._redis.eval(script, len(self._shared), *self._shared, *arguments)

    def _keys_for(self, key: Key) -> list[str | bytes]:
        keys = self._keys
        return [
            *self._shared,
            keys.replies(reply_to_of(key)),
            keys.requests,
            keys.slow_requests,
            keys.watch_latest(key),
        ]


def _stored(watch: Watch | None, present_s: float) -> tuple[bytes, float, int]:
    """Return a record, its end, and an expiry that keeps replies until the trip is over."""
    if watch is None:
        return b"", present_s, REPLY_TTL_S
    return record_of(watch), watch.ends_s, _ttl_s(watch.ends_s, present_s)


def _ttl_s(ends_s: float, present_s: float) -> int:
    return REPLY_TTL_S + round(max(ends_s - present_s, 0))
