"""Sends a feed's changes, and keeps what it has sent in Redis.

One transaction does both, so the memory is never ahead of the queue or behind it. It outlives the
process. When Redis has lost data, the traffic comes back from elsewhere and the memory doesn't. So
the memory is then made anew from what is in force: all that the feed lists is sent again, and what
it has dropped meanwhile is lifted.
"""

import json

from redis.client import Pipeline

from cflat_services.feeds.changes import Changes, Key, Sent
from cflat_services.feeds.impacts import event_of
from cflat_services.transport.bus import Bus
from cflat_services.transport.feed_senders import new_reply_to, sender_named
from cflat_services.transport.messages import to_json


class Outbox:
    def __init__(self, bus: Bus, source: str) -> None:
        self._bus, self._source = bus, source
        self._memory = bus.keys.feed(source, "sent")
        # Apart from the rest, which an earlier release must be able to read after a rollback
        self._groups = bus.keys.feed(source, "groups")
        self._restored = bus.keys.feed(source, "restored")

    def sent(self) -> dict[Key, Sent]:
        restored, known = self._bus.redis.mget(self._bus.keys.traffic_restored, self._restored)
        if restored and restored != known:
            self._remember_anew(restored)
        return self._remembered()

    def send(self, pipe: Pipeline, changes: Changes) -> bytes:
        """Return the name of the list to which the receipts go."""
        reply_to = new_reply_to(self._source)
        pipe.multi()
        for entry in changes.to_send:
            fields = {"body": to_json(entry.report), "reply_to": reply_to}
            pipe.xadd(self._bus.keys.disruptions, fields)  # type: ignore[arg-type]
        self._remember(pipe, changes.to_remember)
        for key in changes.to_forget:
            pipe.hdel(self._memory, json.dumps(key))
            pipe.hdel(self._groups, json.dumps(key))
        pipe.execute()
        return reply_to

    def _remembered(self) -> dict[Key, Sent]:
        stored, groups = map(self._bus.redis.hgetall, (self._memory, self._groups))
        return {
            tuple(json.loads(key)): Sent(*json.loads(each))._replace(
                group=groups.get(key, b"").decode()
            )
            for key, each in stored.items()
        }

    def _remember(self, pipe: Pipeline, memory: dict[Key, Sent]) -> None:
        for key, sent in memory.items():
            pipe.hset(self._memory, json.dumps(key), json.dumps(sent[:-1]))
            if sent.group:
                pipe.hset(self._groups, json.dumps(key), sent.group)

    def _remember_anew(self, restored: bytes) -> None:
        from cflat.metric.disruption import Matched  # numba is slow to import
        from cflat_services.replica.live import traffic_in

        memory = {key: sent._replace(digests=[]) for key, sent in self._remembered().items()}
        sender = sender_named(self._source)
        for record in traffic_in(self._bus).records.values():
            entry = record.entry
            if isinstance(entry, Matched) and record.map and record.anchor().sender == sender:
                key = entry.source, entry.id
                known = memory.get(key, Sent(event_of(entry.id), [], 0))
                memory[key] = Sent(known.event, [], entry.ends_s, group=known.group)
        pipe = self._bus.redis.pipeline()
        self._remember(pipe, memory)
        pipe.set(self._restored, restored).execute()
