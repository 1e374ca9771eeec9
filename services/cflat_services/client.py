"""The command line's client of the queue."""

import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from zoneinfo import ZoneInfo

from cflat.network.clock import zone_named
from cflat_schemas import Receipt, Reply, Request
from cflat_services.bus import Bus, UnavailableError
from cflat_services.messages import Report, to_json
from cflat_services.presence import RENEW_S, processes

DEFAULT_TIMEOUT_S = 20.0
IN_FLIGHT = 1024
SEND_AT_ONCE = 128


class Client:
    """`timeout_s` is the longest silence that it waits through."""

    def __init__(self, bus: Bus, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self._bus, self._timeout_s = bus, timeout_s

    def route(self, requests: Sequence[Request]) -> Iterator[Reply]:
        """Yield the replies in order. They travel under numbers, since ids may repeat."""
        name, arrived, sent = uuid.uuid4().hex, dict[int, Reply](), 0
        for number, request in enumerate(requests):
            while number not in arrived:
                while sent < len(requests) and sent - number < IN_FLIGHT:
                    batch = enumerate(requests[sent : sent + SEND_AT_ONCE], sent)
                    numbered = (each.model_copy(update={"id": index}) for index, each in batch)
                    self._send(self._bus.keys.requests, numbered, name)
                    sent += SEND_AT_ONCE
                for reply in map(Reply.model_validate_json, self._receive(name, "worker")):
                    if isinstance(reply.id, int) and reply.id >= number:
                        arrived[reply.id] = reply
            yield arrived.pop(number).model_copy(update={"id": request.id})

    def zone(self) -> ZoneInfo:
        """Return the network's time zone, as the workers announce it. Wait for one to start."""
        until_s = time.monotonic() + self._timeout_s
        while not (workers := [each for each in processes(self._bus) if each["role"] == "worker"]):
            if time.monotonic() >= until_s:
                raise UnavailableError(
                    f"no worker told the network's time zone within {self._timeout_s:g} s; "
                    "start one with `cflat serve` or `cflat worker`"
                )
            time.sleep(RENEW_S / 2)
        names = sorted({worker["timezone"] for worker in workers if "timezone" in worker})
        if len(names) != 1:
            fault = f"disagree on ({', '.join(names)})" if names else "don't announce"
            raise UnavailableError(
                f"the day depends on the network's time zone, which the workers {fault}; "
                "give the departure with its date, like 2027-01-04 08:30"
            )
        return zone_named(names[0])

    def report(self, reports: Iterable[Report]) -> None:
        self._send(self._bus.keys.disruptions, reports, None)

    def report_and_wait(self, reports: Sequence[Report]) -> list[Receipt]:
        """Return once every later request will obey them."""
        name, receipts = uuid.uuid4().hex, list[Receipt]()
        self._send(self._bus.keys.disruptions, reports, name)
        while len(receipts) < len(reports):
            receipts += map(Receipt.model_validate_json, self._receive(name, "consumer"))
        return receipts

    def _send(self, stream: str, messages: Iterable[Request | Report], name: str | None) -> None:
        pipe = self._bus.redis.pipeline(transaction=False)
        for message in messages:
            pipe.xadd(stream, {"body": to_json(message)} | ({"reply_to": name} if name else {}))
        pipe.execute()

    def _receive(self, name: str, role: str) -> list[bytes]:
        key, until_s = self._bus.keys.replies(name.encode()), time.monotonic() + self._timeout_s
        while time.monotonic() < until_s:
            if first := self._bus.redis.blpop([key], timeout=1):
                return [first[1], *(self._bus.redis.lpop(key, IN_FLIGHT) or [])]
        raise UnavailableError(
            f"no {role} answered within {self._timeout_s:g} s, and what was sent stays queued; "
            f"start one with `cflat serve` or `cflat {role}`"
        )
