"""Counts and logs a worker's replies, a batch at a time and without parsing them.

A quote inside a JSON string is escaped, so no text of a user's can pass for one of these fields.
"""

import re
from collections.abc import Sequence

from cflat_services.monitoring.metrics import ANSWERS, REQUEST_DURATION, REQUESTS, REQUESTS_EXPIRED
from cflat_services.monitoring.request_log import lists_requests, log_request
from cflat_services.transport.inbox import StreamEntry
from cflat_services.transport.messages import spotted_id

_OK, _NO_ROUTE, _ERROR = map(REQUESTS.labels, ("ok", "no_route", "error"))
_CFCA, _FALLBACK = ANSWERS.labels("cfca", "fast"), ANSWERS.labels("exact", "fast")
_EXACT = ANSWERS.labels("exact", "exact")

_TYPE = re.compile(rb'"type"\s*:\s*"(\w{1,20})"|"(cancel)"\s*:\s*true')
_STATUS, _CODE = (re.compile(rb'"%b":"(\w+)"' % name) for name in (b"status", b"code"))


def count(replies: Sequence[tuple[StreamEntry, bytes]], now_s: float) -> None:
    if lists_requests():
        for entry, reply in replies:
            _log(entry, reply, now_s)
    REQUEST_DURATION.observe_all([now_s - entry.sent_s for entry, _ in replies])
    text = b"".join([reply for _, reply in replies])
    cfca = text.count(b'"method":"cfca"')
    if cfca:
        _CFCA.inc(cfca)
    if cfca == len(replies):
        _OK.inc(cfca)
        return
    exact = [entry.body for entry, reply in replies if b'"method":"exact"' in reply]
    asked = sum(b'"exact"' in body.partition(b'"mode"')[2] for body in exact)
    no_route, error = text.count(b'"status":"no_route"'), text.count(b'"status":"error"')
    for counter, more in (
        (_OK, len(replies) - no_route - error),
        (_NO_ROUTE, no_route),
        (_ERROR, error),
        (_EXACT, asked),
        (_FALLBACK, len(exact) - asked),
        (REQUESTS_EXPIRED, error and text.count(b'"code":"deadline_exceeded"')),
    ):
        if more:
            counter.inc(more)


def _log(entry: StreamEntry, reply: bytes, now_s: float) -> None:
    status = _spotted(_STATUS, reply)
    log_request(
        now_s - entry.sent_s,
        id=spotted_id(entry.body),
        type="matrix" if entry.part else _spotted(_TYPE, entry.body) or "route",
        status=status,
        error=_spotted(_CODE, reply) if status == "error" else None,
    )


def _spotted(field: re.Pattern[bytes], message: bytes) -> str | None:
    found = field.search(message)
    return found and found[found.lastindex or 0].decode()
