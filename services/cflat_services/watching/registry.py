"""The watched trips in Redis. Workers add and cancel them, and the watcher keeps them up to date.

Two hashes hold each trip's record and the stream entry that it stems from, a sorted set says when
each ends, and a set of *news* names those that the watcher has yet to read. Every write is one
script, together with the reply that it goes with.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from redis.client import Pipeline

from cflat_schemas import Reply
from cflat_services.bus import REPLY_TTL_S, WORKERS, Bus
from cflat_services.inbox import MAX_UNREAD, MAX_UNREAD_BYTES, Letter
from cflat_services.inbox_scripts import IS_FULL
from cflat_services.messages import to_json
from cflat_services.watching.watch import Key, Watch, reply_to_of

MAX_TRIPS = 50_000
PUT_BACK_AT_ONCE = 512
OVERTAKEN_TTL_S = 3600  # how long a message outranks an earlier one that a worker still holds

_PRELUDE = f"""{IS_FULL}
local records, entries, ends, news, watcher, replies = unpack(KEYS)

local function forget(trip)
    redis.call('HDEL', records, trip)
    redis.call('HDEL', entries, trip)
    return redis.call('ZREM', ends, trip) == 1
end

local function expire(present_s, most)
    for _, trip in ipairs(redis.call('ZRANGEBYSCORE', ends, '-inf', present_s, 'LIMIT', 0, most)) do
        forget(trip)
        redis.call('SADD', news, trip)
    end
end

local function send(reply, ttl_s)
    if is_full(replies, {MAX_UNREAD}, {MAX_UNREAD_BYTES}) then return end
    redis.call('RPUSH', replies, reply)
    if redis.call('TTL', replies) < tonumber(ttl_s) then
        redis.call('EXPIRE', replies, ttl_s)
    end
end
"""

# Deleting comes first, so that this too runs in a Redis that is out of memory.
_REGISTER = f"""{_PRELUDE}
local requests, latest = KEYS[7], KEYS[8]
local trip, entry, present_s, most, record, ends_s, ttl_s, reply, if_full, if_late = unpack(ARGV)

local function is_after(one, other)
    local one_ms, one_serial = string.match(one, '(%d+)-(%d+)')
    local other_ms, other_serial = string.match(other, '(%d+)-(%d+)')
    if one_ms ~= other_ms then return tonumber(one_ms) > tonumber(other_ms) end
    return tonumber(one_serial) > tonumber(other_serial)
end

redis.call('XACK', requests, '{WORKERS}', entry)
if redis.call('XDEL', requests, entry) == 0 then
    return  -- another worker has taken it over, and the app drives the route of that reply
end
local rival = redis.call('GET', latest)
if rival and is_after(rival, entry) then
    return send(if_late, {REPLY_TTL_S})
end
if #redis.call('XRANGE', requests, '-', entry, 'COUNT', 1) > 0 then
    redis.call('SET', latest, entry, 'EX', {OVERTAKEN_TTL_S})
end

-- These two bound the keys while no watcher runs. One that finds its name gone reads everything.
expire(present_s, 2)
if redis.call('SCARD', news) > 2 * most then
    redis.call('DEL', news)
    redis.call('SET', watcher, '')
end

-- A Redis that names no watcher may have lost the trip, and a watcher may be about to put it back.
if forget(trip) or redis.call('EXISTS', watcher) == 0 then redis.call('SADD', news, trip) end
if record == '' then
    return send(reply, {REPLY_TTL_S})
elseif redis.call('ZCARD', ends) >= tonumber(most) then
    return send(if_full, {REPLY_TTL_S})
end
redis.call('HSET', records, trip, record)
redis.call('HSET', entries, trip, entry)
redis.call('ZADD', ends, ends_s, trip)
redis.call('SADD', news, trip)
send(reply, ttl_s)
"""

# Likewise, or the watcher would take an update for sent that was refused.
_REVISE = f"""{_PRELUDE}
local trip, entry, name, record, ends_s, ttl_s, update = unpack(ARGV)
if redis.call('GET', watcher) ~= name or redis.call('HGET', entries, trip) ~= entry then
    return
end
forget(trip)
if record ~= '' then
    redis.call('HSET', records, trip, record)
    redis.call('HSET', entries, trip, entry)
    redis.call('ZADD', ends, ends_s, trip)
end
if update ~= '' then send(update, ttl_s) end
"""

_PUT_BACK = f"""{_PRELUDE}
local trip, entry, record, ends_s = unpack(ARGV)
if redis.call('EXISTS', watcher) == 0 and redis.call('SISMEMBER', news, trip) == 0
        and redis.call('HSETNX', entries, trip, entry) == 1 then
    redis.call('HSET', records, trip, record)
    redis.call('ZADD', ends, ends_s, trip)
end
"""

# A Redis that is out of memory refuses a transaction, even one that only reads.
_READ = """
local trips = {}
for at, trip in ipairs(ARGV) do
    trips[at] = {redis.call('HGET', KEYS[1], trip), redis.call('HGET', KEYS[2], trip)}
end
return trips
"""

_TAKE_NEWS = f"""{_PRELUDE}
if redis.call('GET', watcher) ~= ARGV[3] then return {{}} end
expire(ARGV[1], ARGV[2])
return redis.call('SPOP', news, ARGV[2])
"""


class Outcomes(NamedTuple):
    """The replies to a message, of which Redis picks one."""

    usual: Reply
    if_full: Reply
    if_late: Reply  # a later message about the trip has been handled already


class Registered(NamedTuple):
    entry: bytes
    record: bytes


class Registry:
    def __init__(self, bus: Bus) -> None:
        self._redis, self._keys = bus
        keys = bus.keys
        self._shared = keys.watch_records, keys.watch_entries, keys.watch_ends, keys.watch_news

    def register(
        self,
        pipe: Pipeline,
        letter: Letter,
        key: Key,
        watch: Watch | None,
        outcomes: Outcomes,
        present_s: float,
    ) -> None:
        """Queue a script that replies to a letter, deletes it, and begins or ends a watch."""
        keys = [*self._keys_for(key), self._keys.requests, self._keys.watch_latest(key)]
        arguments = key, letter.entry, present_s, MAX_TRIPS, *_stored(watch, present_s)
        pipe.eval(_REGISTER, len(keys), *keys, *arguments, *map(to_json, outcomes))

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
        pipe.eval(_REVISE, len(keys), *keys, *arguments, to_json(update) if update else "")

    def put_back(self, trips: Mapping[Key, tuple[bytes, Watch]]) -> None:
        """Store trips that Redis has lost, unless their apps have spoken since.

        That works only while Redis names no watcher, since until then every message is news.
        """
        pipe = self._redis.pipeline(transaction=False)
        for key, (entry, watch) in trips.items():
            arguments = key, entry, watch.to_bytes(), watch.ends_s
            pipe.eval(
                _PUT_BACK, len(self._shared) + 1, *self._shared, self._keys.watcher, *arguments
            )
            if len(pipe) == PUT_BACK_AT_ONCE:
                pipe.execute()
        pipe.execute()

    def take_news(self, watcher: str, most: int, present_s: float) -> list[Key]:
        """Drop trips that have ended. Return some that are new, replaced or gone.

        A watcher that has been replaced gets none, since its successor would miss them.
        """
        keys = *self._shared, self._keys.watcher
        return self._redis.eval(_TAKE_NEWS, len(keys), *keys, present_s, most, watcher)

    def all_keys(self) -> list[Key]:
        return self._redis.zrange(self._keys.watch_ends, 0, -1)

    def read(self, keys: Iterable[Key]) -> dict[Key, Registered | None]:
        if not (keys := list(keys)):
            return {}
        hashes = self._keys.watch_entries, self._keys.watch_records
        found = zip(keys, self._redis.eval(_READ, len(hashes), *hashes, *keys), strict=True)
        return {key: Registered(*trip) if all(trip) else None for key, trip in found}

    def _keys_for(self, key: Key) -> list[str | bytes]:
        return [*self._shared, self._keys.watcher, self._keys.replies(reply_to_of(key))]


def _stored(watch: Watch | None, present_s: float) -> tuple[bytes, float, int]:
    """Return a record, its end, and an expiry that keeps replies until the trip is over."""
    if watch is None:
        return b"", present_s, REPLY_TTL_S
    return watch.to_bytes(), watch.ends_s, REPLY_TTL_S + round(max(watch.ends_s - present_s, 0))
