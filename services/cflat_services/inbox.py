"""Reading the streams that anyone may write, so that no entry is lost with its reader."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import redis
from redis.client import Pipeline

from cflat_services.bus import REPLY_TTL_S, Bus

log = logging.getLogger(__name__)

MAX_REPLY_TO_BYTES = 256
DEAD_LETTERS_KEPT = 1000
DEAD_LETTER_BYTES = 2048
FORGET_MS = 60_000
SWEEP_S = 1.0

# A script, not a transaction: a Redis that is out of memory refuses any transaction that adds data,
# but lets a script go on once it has deleted some. So a backlog that fills the memory still drains.
# After the entries, the arguments hold for each reply list a count, and then that many replies.
FINISH = """
local group, ttl_s, at, fault = ARGV[1], ARGV[2], 4 + ARGV[3], nil
redis.call('XACK', KEYS[1], group, unpack(ARGV, 4, at - 1))
redis.call('XDEL', KEYS[1], unpack(ARGV, 4, at - 1))
for list = 2, #KEYS do
    local pushed = redis.pcall('RPUSH', KEYS[list], unpack(ARGV, at + 1, at + ARGV[at]))
    if type(pushed) == 'table' then
        fault = pushed
    elseif redis.call('TTL', KEYS[list]) < tonumber(ttl_s) then  -- a watched trip may need longer
        redis.call('EXPIRE', KEYS[list], ttl_s)
    end
    at = at + 1 + ARGV[at]
end
return fault
"""


class Letter(NamedTuple):
    """An entry of a stream."""

    entry: bytes
    body: bytes
    reply_to: bytes | None
    part: bytes | None = None  # of a matrix; only workers write these

    @classmethod
    def of(cls, entry: bytes, fields: Mapping[bytes, bytes] | None) -> "Letter":
        field = (fields or {}).get
        reply_to = field(b"reply_to") or None
        if reply_to and len(reply_to) > MAX_REPLY_TO_BYTES:
            reply_to = None
        return cls(entry, field(b"body", b""), reply_to, field(b"part"))


class Inbox:
    """One reader's view of a stream with a consumer group.

    An entry is deleted only together with its result, so the stream holds exactly what is still
    to be done, and what a dead reader held can be taken over.
    """

    def __init__(self, bus: Bus, stream: str, group: str, reader: str) -> None:
        self._bus, self._stream, self._group, self._reader = bus, stream, group, reader
        self._sweep_at_s = 0.0

    def join(self) -> None:
        try:
            self._bus.redis.xgroup_create(self._stream, self._group, id="0", mkstream=True)
        except redis.ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise

    def leave(self) -> None:
        with suppress(redis.RedisError):
            if not self.read_held(1):
                self._bus.redis.xgroup_delconsumer(self._stream, self._group, self._reader)

    def read_new(self, count: int, block_ms: int | None, then_get: str) -> tuple[list[Letter], Any]:
        """Return new entries, and a key's value from just after them, in one round trip."""
        pipe = self._bus.redis.pipeline(transaction=False)
        pipe.xreadgroup(self._group, self._reader, {self._stream: ">"}, count, block_ms)
        streams, value = pipe.get(then_get).execute()
        return _letters(streams[0][1] if streams else []), value

    def read_held(self, count: int) -> list[Letter]:
        """Return entries that this reader took and never finished."""
        streams = self._bus.redis.xreadgroup(self._group, self._reader, {self._stream: "0"}, count)
        return _letters(streams[0][1] if streams else [])

    def abandoned(self, count: int, idle_ms: int) -> list[Letter]:
        """Take over entries that any reader has held for too long. It looks only now and then."""
        if time.monotonic() < self._sweep_at_s:
            return []
        claim = self._bus.redis.xautoclaim
        letters = _letters(claim(self._stream, self._group, self._reader, idle_ms, count=count)[1])
        if not letters:
            self._sweep_at_s = time.monotonic() + SWEEP_S
        return letters

    def keep(self, letter: Letter) -> None:
        """Show that an entry is still being worked on, so that it doesn't look abandoned."""
        self._bus.redis.xclaim(
            self._stream, self._group, self._reader, 0, [letter.entry], justid=True
        )

    def finish(self, pipe: Pipeline, results: Iterable[tuple[Letter, str | bytes | None]]) -> None:
        """Queue the command that delivers each result and deletes its entry, as one."""
        entries, by_name = [], defaultdict[bytes, list[str | bytes]](list)
        for letter, result in results:
            entries.append(letter.entry)
            if letter.reply_to:
                by_name[letter.reply_to].append(result or b"")
        if entries:
            keys: list[Any] = [self._stream, *map(self._bus.keys.replies, by_name)]
            arguments: list[Any] = [self._group, REPLY_TTL_S, len(entries), *entries]
            for replies in by_name.values():
                arguments += len(replies), *replies
            pipe.eval(FINISH, len(keys), *keys, *arguments)

    def forget_readers(self, is_gone: Callable[[str], bool]) -> None:
        """Drop readers that were killed, once others have taken over what they held."""
        for reader in self._bus.redis.xinfo_consumers(self._stream, self._group):
            name = reader["name"].decode()
            if reader["pending"] == 0 and reader["idle"] > FORGET_MS and is_gone(name):
                self._bus.redis.xgroup_delconsumer(self._stream, self._group, name)

    def bury(self, pipe: Pipeline, letter: Letter, reason: str) -> None:
        """Keep a message whose sender cannot be told what is wrong with it."""
        log.warning("refused %s on %s: %s", letter.entry.decode(), self._stream, reason)
        pipe.xadd(
            self._bus.keys.dead_letters,
            {"stream": self._stream, "body": letter.body[:DEAD_LETTER_BYTES], "reason": reason},
            maxlen=DEAD_LETTERS_KEPT,
        )


def execute_all(pipe: Pipeline) -> None:
    """Run a pipeline. A reply list that someone has misused holds up nobody else."""
    for result in pipe.execute(raise_on_error=False):
        if isinstance(result, redis.ResponseError):
            log.warning("Redis refused a command: %s", result)


def _letters(entries: Iterable[tuple[bytes | None, Any]]) -> list[Letter]:
    return [Letter.of(entry, fields) for entry, fields in entries if entry]
