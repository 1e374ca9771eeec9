"""The steps of the `Registry` that Redis must take as one.

A trip's *mark* says that the store lacks its last change. It holds the stream entry that the trip
stems from, or that cancelled it, and a count that tells one change from the next.

The reply to a watch or a cancellation is *held* in a stream until the store has the change, and
whatever else is sent about that trip queues behind it. That is only while the watcher renews the
key `saving`. A reply that goes before its change is saved has a warning.
"""

from cflat_services.transport.bus import REPLY_TTL_S, WORKERS
from cflat_services.transport.inbox import MAX_UNREAD, MAX_UNREAD_BYTES
from cflat_services.transport.inbox_scripts import IS_FULL

MAX_MARKS = 200_000  # beyond which trips that end leave none, while nobody saves them
OVERTAKEN_TTL_S = 3600  # how long a message outranks an earlier one that a worker still holds
NOBODY = "-"  # as a watcher's name, where Redis names none
NOT_SAFE = (
    "this counts, but it is not yet safe: no watcher has put it in the store, "
    "so until one has it is lost if Redis and the watcher both fail"
)

_PRELUDE = f"""{IS_FULL}
local records, entries, ends, news, unsaved, unread, head, watcher, saving, held, last_held,
    replies, requests, slow_requests, latest = unpack(KEYS)

local function is_after(one, other)
    local one_ms, one_serial = string.match(one, '(%d+)-(%d+)')
    local other_ms, other_serial = string.match(other, '(%d+)-(%d+)')
    if one_ms ~= other_ms then return tonumber(one_ms) > tonumber(other_ms) end
    return tonumber(one_serial) > tonumber(other_serial)
end

local function is_in_charge(name)
    return (redis.call('GET', watcher) or '{NOBODY}') == name
end

-- A slow request has a new id, which doesn't show when it was sent.
local function outrank_earlier(entry)
    local earlier = #redis.call('XRANGE', requests, '-', entry, 'COUNT', 1)
    if earlier + redis.call('XLEN', slow_requests) > 0 then
        redis.call('SET', latest, entry, 'EX', {OVERTAKEN_TTL_S})
    end
end

local function mark(trip, entry)
    local count = string.match(redis.call('HGET', unsaved, trip) or '', ' (%d+)') or 0
    redis.call('HSET', unsaved, trip, entry .. ' ' .. (count + 1))
end

local function bound_marks(trip)
    if redis.call('HLEN', unsaved) > {MAX_MARKS} then redis.call('HDEL', unsaved, trip) end
end

local function keep(trip, entry, record, ends_s)
    if record == '' then return end
    redis.call('HSET', records, trip, record)
    redis.call('HSET', entries, trip, entry)
    redis.call('ZADD', ends, ends_s, trip)
end

local function forget(trip)
    redis.call('HDEL', records, trip)
    redis.call('HDEL', entries, trip)
    return redis.call('ZREM', ends, trip) == 1
end

local function expire(present_s, most)
    for _, trip in ipairs(redis.call('ZRANGEBYSCORE', ends, '-inf', present_s, 'LIMIT', 0, most)) do
        forget(trip)
        redis.call('HDEL', unread, trip)
        bound_marks(trip)
        redis.call('SADD', news, trip)
    end
end

local function push(list, reply, ttl_s)
    if is_full(list, {MAX_UNREAD}, {MAX_UNREAD_BYTES}) then return end
    redis.call('RPUSH', list, reply)
    if redis.call('TTL', list) < tonumber(ttl_s) then redis.call('EXPIRE', list, ttl_s) end
end

-- These patterns cannot match within a JSON string, whose quotes are escaped.
local function warned(reply)
    if string.find(reply, '"watched":false', 1, true) then return reply end
    local before, after = string.match(reply, '^(.*"warnings":%[)(.*)')
    if not before then before, after = string.sub(reply, 1, -2) .. ',"warnings":[', ']}}' end
    return before .. '"{NOT_SAFE}"' .. (string.sub(after, 1, 1) == ']' and '' or ',') .. after
end

local function send(trip, reply, ttl_s, needs_saving)
    local waits = needs_saving and redis.call('EXISTS', saving) == 1
    if waits or redis.call('HEXISTS', last_held, trip) == 1 then
        local id = redis.call('XADD', held, '*', 'trip', trip, 'list', replies, 'reply', reply,
            'ttl_s', ttl_s, 'needs_saving', needs_saving and '1' or '')
        redis.call('HSET', last_held, trip, id)
    else
        push(replies, needs_saving and warned(reply) or reply, ttl_s)
    end
end

local function send_update(trip, update, ttl_s)
    send(trip, update, ttl_s)
    redis.call('HSET', unread, trip, update)
end
"""

# Deleting comes first, so that this runs in a Redis that is out of memory.
_RELEASING = f"""{_PRELUDE}
local function release(last, is_saved)
    for _, each in ipairs(redis.call('XRANGE', held, '-', last)) do
        local id, _, trip, _, list, _, reply, _, ttl_s, _, needs_saving = each[1], unpack(each[2])
        redis.call('XDEL', held, id)
        if redis.call('HGET', last_held, trip) == id then redis.call('HDEL', last_held, trip) end
        if needs_saving ~= '' and not is_saved then reply = warned(reply) end
        pcall(push, list, reply, ttl_s)  -- a list that someone has misused holds up nobody else
    end
end

local function release_overdue(hold_s)
    if redis.call('XLEN', held) == 0 then return end
    if redis.call('EXISTS', saving) == 0 then return release('+') end
    local now = redis.call('TIME')
    release(string.format('%.0f', (now[1] - hold_s) * 1000 + now[2] / 1000))
end
"""

# So it does here.
REGISTER = f"""{_PRELUDE}
local trip, entry, stream, taken, present_s, most, record, ends_s, ttl_s, reply, if_full, if_late =
    unpack(ARGV)

redis.call('XACK', stream, '{WORKERS}', taken)
if redis.call('XDEL', stream, taken) == 0 then
    return  -- another worker has taken it over, and the app drives the route of that reply
end
local rival = redis.call('GET', latest)
if rival and is_after(rival, entry) then
    return send(trip, if_late, {REPLY_TTL_S})
end
outrank_earlier(entry)

-- These two bound the keys while no watcher runs. One that finds its name gone reads everything.
expire(present_s, 2)
if redis.call('SCARD', news) > 2 * most then
    redis.call('DEL', news)
    redis.call('SET', watcher, '')
end

if forget(trip) then redis.call('SADD', news, trip) end
redis.call('HDEL', unread, trip)
mark(trip, entry)  -- even one that Redis lacks, since a watcher may be about to put it back
if record == '' or redis.call('ZCARD', ends) >= tonumber(most) then
    bound_marks(trip)
    return send(trip, record == '' and reply or if_full, {REPLY_TTL_S}, true)
end
keep(trip, entry, record, ends_s)
redis.call('SADD', news, trip)
send(trip, reply, ttl_s, true)
"""

# Likewise, or the watcher would take an update for sent that was refused.
REVISE = f"""{_PRELUDE}
local trip, entry, name, record, ends_s, ttl_s, update = unpack(ARGV)
if not is_in_charge(name) or redis.call('HGET', entries, trip) ~= entry then return end
forget(trip)
keep(trip, entry, record, ends_s)
mark(trip, entry)
if update ~= '' then send_update(trip, update, ttl_s) end
"""

# What Redis has stands if it is from a later message, or from the same one and not yet saved.
PUT_BACK = f"""{_PRELUDE}
local trip, entry, name, record, ends_s, ttl_s, update = unpack(ARGV)
local marked = string.match(redis.call('HGET', unsaved, trip) or '', '%S+')
local found = marked or redis.call('HGET', entries, trip) or entry
if not is_in_charge(name) or is_after(found, entry) then return end
outrank_earlier(entry)  -- older data may bring up the trip's earlier messages
local is_same = (redis.call('HGET', records, trip) or '') == record
if not is_same and marked == entry then return end
if not is_same or found ~= entry then
    forget(trip)
    keep(trip, entry, record, ends_s)
    redis.call('HDEL', unread, trip)
    redis.call('SADD', news, trip)
    if name == '{NOBODY}' then mark(trip, entry) else redis.call('HDEL', unsaved, trip) end
end
if update ~= '' and redis.call('HGET', unread, trip) ~= update then
    send_update(trip, update, ttl_s)
end
"""

# A Redis that is out of memory refuses a transaction, even one that only reads.
READ = """
local trips = {}
for at, trip in ipairs(ARGV) do
    trips[at] = {redis.call('HGET', KEYS[1], trip), redis.call('HGET', KEYS[2], trip)}
end
return trips
"""

TAKE_NEWS = f"""{_RELEASING}
release_overdue(ARGV[4])
if not is_in_charge(ARGV[3]) then return {{}} end
expire(ARGV[1], ARGV[2])
return redis.call('SPOP', news, ARGV[2])
"""

RELEASE_OVERDUE = f"{_RELEASING} release_overdue(ARGV[1])"

HOLD_REPLIES = f"""{_RELEASING}
if not is_in_charge(ARGV[1]) then return end
redis.call('DEL', saving)
if ARGV[2] == '0' then release('+') else redis.call('SET', saving, '', 'PX', ARGV[2]) end
"""

READ_HELD = f"""{_PRELUDE}
local last, trips = '', {{}}
for at, each in ipairs(redis.call('XRANGE', held, '-', '+', 'COUNT', ARGV[1])) do
    last, trips[at] = each[1], each[2][2]
end
return {{last, trips}}
"""

READ_UNSAVED = f"""{_PRELUDE}
local trips = {{}}
for at, trip in ipairs(ARGV) do
    trips[at] = {{redis.call('HGET', unsaved, trip), redis.call('HGET', records, trip),
        redis.call('ZSCORE', ends, trip), redis.call('HGET', unread, trip)}}
end
return trips
"""

# After the heads and the last reply to release come pairs of a trip and the mark that was read.
MARK_SAVED = f"""{_RELEASING}
if not is_in_charge(ARGV[1]) or (redis.call('GET', head) or '') ~= ARGV[2] then return end
if ARGV[4] ~= '' then release(ARGV[4], true) end
for at = 5, #ARGV, 2 do
    if redis.call('HGET', unsaved, ARGV[at]) == ARGV[at + 1] then
        redis.call('HDEL', unsaved, ARGV[at])
    end
end
redis.call('SET', head, ARGV[3])
"""

MARK_UNSAVED = f"""{_PRELUDE}
for _, trip in ipairs(ARGV) do
    redis.call('HSETNX', unsaved, trip, (redis.call('HGET', entries, trip) or '0-0') .. ' 1')
end
"""

# An app whose list is empty has read all of its updates, but for those that are held.
FORGET_READ = f"""{_PRELUDE}
if redis.call('EXISTS', replies) == 1 then return end
for _, trip in ipairs(ARGV) do
    if redis.call('HEXISTS', last_held, trip) == 0 and redis.call('HDEL', unread, trip) == 1 then
        local ended = string.match(redis.call('HGET', unsaved, trip) or '0-0', '%S+')
        mark(trip, redis.call('HGET', entries, trip) or ended)
    end
end
"""
