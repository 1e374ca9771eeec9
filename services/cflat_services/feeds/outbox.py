"""Sends a feed's changes, and keeps what it has sent in Redis.

One transaction does both, so the memory is never ahead of the queue or behind it. It outlives the
process. When Redis has lost data, the traffic comes back from elsewhere and the memory doesn't. So
the memory is then made anew from what is in force: all that the feed lists is sent again, and what
it has dropped meanwhile is lifted.
"""

import json
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from redis.client import Pipeline

from cflat_services.feeds.changes import Changes, Key, Sent, portions
from cflat_services.feeds.impacts import event_of
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus
from cflat_services.transport.feed_senders import new_reply_to, sender_named
from cflat_services.transport.messages import to_json

LONGEST_WAIT_S, LOOK_EVERY_S = 10.0, 0.02  # after the first, the rest is queued at once

Pipelines = Callable[[], AbstractContextManager[Pipeline]]  # fenced, but for a single poll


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

    def send(self, pipeline: Pipelines, changes: Changes, stop: threading.Event) -> bytes:
        """Return the name of the list to which the receipts go.

        Each portion waits until the consumer has had the one before, so that a closure from
        elsewhere never queues behind all of a large feed.
        """
        reply_to, last_id = new_reply_to(self._source), None
        is_paced = bool(processes(self._bus, "consumer"))
        for portion in portions(changes):
            if is_paced and last_id:
                is_paced = self._await_consumer(last_id, stop)
            with pipeline() as pipe:
                last_id = self._send_portion(pipe, portion, reply_to)
        return reply_to

    def _send_portion(self, pipe: Pipeline, changes: Changes, reply_to: bytes) -> bytes | None:
        """Return the id of the last entry."""
        pipe.multi()
        for entry in changes.to_send:
            fields = {"body": to_json(entry.report), "reply_to": reply_to}
            pipe.xadd(self._bus.keys.disruptions, fields)  # type: ignore[arg-type]
        self._remember(pipe, changes.to_remember)
        for key in changes.to_forget:
            pipe.hdel(self._memory, json.dumps(key))
            pipe.hdel(self._groups, json.dumps(key))
        results = pipe.execute()
        return results[len(changes.to_send) - 1] if changes.to_send else None

    def _await_consumer(self, entry_id: bytes, stop: threading.Event) -> bool:
        """Tell whether it has dealt with an entry in time, which it then deletes."""
        until_s = time.monotonic() + LONGEST_WAIT_S
        while self._bus.redis.xrange(self._bus.keys.disruptions, entry_id, entry_id):
            if stop.wait(LOOK_EVERY_S) or time.monotonic() > until_s:
                return False
        return True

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
