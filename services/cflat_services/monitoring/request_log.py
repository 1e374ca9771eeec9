"""A line for each request, at the level `debug`.

It holds nothing of what was asked, nor an error's message: stops are people's homes, and a log is
kept longer and read more widely than a reply.
"""

import json
import logging

log = logging.getLogger("cflat_services.requests")


def lists_requests() -> bool:
    return log.isEnabledFor(logging.DEBUG)


def log_request(duration_s: float, **facts: str | int | None) -> None:
    """As text the values are JSON, so that no id can pass for other facts."""
    known = {name: value for name, value in facts.items() if value is not None}
    fields = known | {"duration_ms": round(1000 * max(duration_s, 0), 1)}
    words = (f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in fields.items())
    log.debug("request %s", " ".join(words), extra={"fields": fields})
