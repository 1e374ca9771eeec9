"""Sends a feed's changes, and keeps what it has sent in Redis.

One transaction does both, so the memory is never ahead of the queue or behind it. It outlives the
process, and when Redis loses the traffic it loses the memory too, so that all is sent again.
"""

import json
import uuid

from cflat_services.bus import Bus
from cflat_services.feeds.changes import Changes, Key, Sent
from cflat_services.messages import to_json


class Outbox:
    def __init__(self, bus: Bus, source: str) -> None:
        self._bus = bus
        self._memory = f"{bus.keys.prefix}:feed:{source}:sent"

    def sent(self) -> dict[Key, Sent]:
        stored = self._bus.redis.hgetall(self._memory)
        return {tuple(json.loads(key)): Sent(*json.loads(each)) for key, each in stored.items()}

    def send(self, changes: Changes) -> bytes:
        """Return the name of the list to which the receipts go."""
        reply_to = uuid.uuid4().hex.encode()
        pipe = self._bus.redis.pipeline()
        for entry in changes.to_send:
            letter = {"body": to_json(entry.report), "reply_to": reply_to}
            pipe.xadd(self._bus.keys.disruptions, letter)
        for key, sent in changes.to_remember.items():
            pipe.hset(self._memory, json.dumps(key), json.dumps(sent))
        for key in changes.to_forget:
            pipe.hdel(self._memory, json.dumps(key))
        pipe.execute()
        return reply_to
