"""Reads a message. The rows of a feed go straight into an array, with no object for each number.

That takes only plain rows that are valid. Any other message is read, or refused, by its model.
"""

import re
import secrets

import numpy as np

from cflat.incidents.series import ROW
from cflat.runtime.jit import Array, kernel
from cflat_schemas import LiveSpeeds, Receipt
from cflat_schemas.disruptions import MAX_KMH
from cflat_services.transport.messages import Report, parse_report

MOST_DIGITS = 18  # which fit into 63 bits
_KEY = re.compile(rb'"speeds"[ \t\r\n]*:')
_OPEN, _CLOSE, _COMMA, _POINT, _ZERO, _NINE, _SPACE, _TAB, _CR, _LF = b"[],.09 \t\r\n"


def read_report(body: bytes) -> Report | Receipt:
    if key := _KEY.search(body):
        rows = np.empty(body.count(b"[", key.end()), ROW)
        count, end = _read_rows(np.frombuffer(body + b"\0", np.uint8), key.end(), rows)
        if count:
            # The model reads the rest. A row that no sender can know shows that these are its rows.
            mark = secrets.randbits(62)
            report = parse_report(b"%b[[%d,0,0]]%b" % (body[: key.end()], mark, body[end:]))
            if isinstance(report, LiveSpeeds) and report.speeds == [(mark, 0, 0)]:
                return report.model_copy(update={"speeds": rows[:count]})
    return parse_report(body)


def warm_up() -> None:
    read_report(b'{"speeds": [[1, 2, 3]]}')


@kernel()
def _read_rows(text: Array, at: int, rows: Array) -> tuple[int, int]:
    """Return how many rows a list has and where it ends, or no rows. A zero ends the text."""
    at, count = _past(text, at, _OPEN), 0
    while at:
        tail, at = _whole(text, _past(text, at, _OPEN))
        head, at = _whole(text, _past(text, at, _COMMA))
        digits, at = _whole(text, _past(text, at, _COMMA))
        kmh = float(digits)
        if at and text[at] == _POINT:
            first, scale = at + 1, 1.0
            at = first
            while _ZERO <= text[at] <= _NINE and at - first < 2 * MOST_DIGITS:
                kmh, scale, at = 10 * kmh + (text[at] - _ZERO), 10 * scale, at + 1
            kmh, at = kmh / scale, at if at > first else 0
        at = _past(text, at, _CLOSE)
        if not at or kmh > MAX_KMH:
            break
        row, count = rows[count], count + 1
        row["tail"], row["head"], row["kmh"] = tail, head, kmh
        if _past(text, at, _CLOSE):
            return count, _past(text, at, _CLOSE)
        at = _past(text, at, _COMMA)
    return 0, 0


# Each of these returns the place after what it has read. That is 0 once anything was amiss.


@kernel(inline=True)
def _past(text: Array, at: int, mark: int) -> int:
    at = _past_spaces(text, at)
    return at + 1 if at and text[at] == mark else 0


@kernel(inline=True)
def _past_spaces(text: Array, at: int) -> int:
    while at and text[at] <= _SPACE and text[at] in (_SPACE, _TAB, _CR, _LF):
        at += 1
    return at


@kernel(inline=True)
def _whole(text: Array, at: int) -> tuple[int, int]:
    first = at = _past_spaces(text, at)
    value = 0
    while at and _ZERO <= text[at] <= _NINE and at - first < MOST_DIGITS:
        value, at = 10 * value + (text[at] - _ZERO), at + 1
    is_number = at == first + 1 or (at > first and text[first] != _ZERO)
    return value, at if is_number else 0
