"""Reads a stream that has one reader, a leader, from its start.

An entry is deleted together with its effect, so the stream holds what is still to be done, in
order. Reading takes nothing away, so a leader that has been replaced can't disturb its successor.
"""

from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import (
    LONGEST_BYTES,
    MAX_REPLY_TO_BYTES,
    READ_BYTES,
    StreamEntry,
)

# Only Redis can see an entry's size before it is sent.
_READ = f"""
local count, room, from, found = tonumber(ARGV[1]), {READ_BYTES}, '-', {{}}
while #found < count and room > 0 do
    local entry, named = redis.call('XRANGE', KEYS[1], from, '+', 'COUNT', 1)[1], {{}}
    if not entry then break end
    for at = 1, #entry[2], 2 do named[entry[2][at]] = entry[2][at + 1] end
    local body, reply_to = named.body or '', (named.reply_to or ''):sub(1, {MAX_REPLY_TO_BYTES + 1})
    found[#found + 1] = {{entry[1], body:sub(1, {LONGEST_BYTES}), reply_to, #body}}
    room, from = room - #body, '(' .. entry[1]
end
return found
"""


def read_oldest(bus: Bus, stream: str, count: int, block_ms: int | None) -> list[StreamEntry]:
    redis = bus.redis
    if found := redis.eval(_READ, 1, stream, count):
        return [
            StreamEntry.of(entry, {b"body": body, b"reply_to": reply_to}, size=size)
            for entry, body, reply_to, size in found
        ]
    waited = redis.xread({stream: 0}, 1, block_ms) if block_ms else None  # a script cannot wait
    return [StreamEntry.of(*waited[0][1][0])] if waited else []
