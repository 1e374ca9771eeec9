"""Holds each receipt back until the store has the traffic that it speaks of.

The transaction that publishes a change also adds its receipt to a stream, so a receipt outlives its
consumer. Each entry names the writer's offer that will save it. A thread sends the receipts in
order, as soon as their offers are saved or have failed.
"""

import logging
import threading
import uuid
from collections.abc import Iterable
from contextlib import AbstractContextManager

from redis import RedisError
from redis.client import Pipeline

from cflat_schemas import Receipt
from cflat_services.consumer.snapshot_writer import SnapshotWriter
from cflat_services.runtime.background import in_thread
from cflat_services.transport.bus import Bus
from cflat_services.transport.inbox import Inbox, StreamEntry, execute_all
from cflat_services.transport.messages import to_json

log = logging.getLogger(__name__)

AT_ONCE = 1024
POLL_S = 0.1  # for receipts that have waited long enough
LEAVE_S = 1.0
NOT_SAFE = (
    "this counts, but it is not yet safe: the store has not taken it, "
    "so until the store works again it is lost if Redis and the consumer both fail"
)


class HeldReceipts:
    def __init__(self, bus: Bus, writer: SnapshotWriter) -> None:
        self._redis, self._stream, self._writer = bus.redis, bus.keys.traffic_receipts, writer
        self._outbox = Inbox(bus, self._stream, "consumers", "consumer")  # only to finish entries
        self._name = uuid.uuid4().hex[:12].encode()
        self._adopted: dict[bytes, int] = {}  # our offer for each of those that others have named

    def hold(self, pipe: Pipeline, receipts: Iterable[tuple[StreamEntry, Receipt]]) -> None:
        """Queue the commands that keep receipts until the writer's next offer is settled."""
        offer = b"%b/%d" % (self._name, self._writer.offers + 1)
        for entry, receipt in receipts:
            if entry.reply_to:
                fields = {"body": to_json(receipt), "reply_to": entry.reply_to, "offer": offer}
                pipe.xadd(self._stream, fields)  # type: ignore[arg-type]

    def adopt(self) -> None:
        """Take on a predecessor's. The writer's last offer must have the traffic that it left."""
        offers = (fields.get(b"offer", b"") for _, fields in self._redis.xrange(self._stream))
        self._adopted = dict.fromkeys(offers, self._writer.offers)
        self._writer.has_tried.set()

    def in_background(self) -> AbstractContextManager[None]:
        return in_thread(self._keep_sending, "receipts", LEAVE_S, self._writer.has_tried)

    def _keep_sending(self, leaving: threading.Event) -> None:
        is_last = is_due = False
        while not is_last:
            is_due |= self._writer.has_tried.wait(POLL_S)
            self._writer.has_tried.clear()
            is_last = leaving.is_set()
            try:
                if is_due or self._writer.unsaved_s:
                    self.send()
                is_due = False
            except RedisError:  # which the consumer's own step reports
                is_due = True
            except Exception:
                log.exception("could not send receipts")

    def send(self) -> None:
        """Send those whose offers are settled."""
        while True:
            due = []
            for entry_id, fields in self._redis.xrange(self._stream, count=AT_ONCE):
                if (is_saved := self._is_saved(fields.get(b"offer", b""))) is None:
                    break
                entry = StreamEntry.of(entry_id, fields)
                due.append((entry, _worded(entry.body, is_saved)))
            self._outbox.finish(pipe := self._redis.pipeline(transaction=False), due)
            execute_all(pipe)
            if len(due) < AT_ONCE:
                return

    def _is_saved(self, offer: bytes) -> bool | None:
        name, _, number = offer.partition(b"/")
        if name == self._name:
            return self._writer.has_saved(int(number))
        adopted = self._adopted.get(offer)
        return None if adopted is None else self._writer.has_saved(adopted)


def _worded(body: bytes, is_saved: bool) -> str | bytes:
    receipt = Receipt.model_validate_json(body)
    if receipt.error:
        return body
    warnings = {} if is_saved else {"warnings": [*receipt.warnings, NOT_SAFE]}
    return to_json(receipt.model_copy(update={"saved": is_saved, **warnings}))
