"""Words for people. Results go to standard output, and all else to standard error."""

import logging
import sys

from cflat_schemas import Reply


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def log_as(role: str) -> None:
    logging.basicConfig(format=f"%(asctime)s {role}: %(message)s", force=True)
    logging.getLogger("rq.worker").setLevel(logging.WARNING)
    logging.getLogger("cflat_services").setLevel(logging.INFO)


def span(seconds: float) -> str:
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest_s:02} s" if minutes else f"{rest_s} s"


def size(count_bytes: float) -> str:
    return f"{count_bytes / 1e9:,.1f} GB" if count_bytes >= 1e9 else f"{count_bytes / 1e6:.1f} MB"


def headline(reply: Reply) -> str:
    distance = "" if reply.distance_m is None else f", {reply.distance_m / 1000:.1f} km"
    return f"{span(reply.duration_s or 0)}{distance}"
