"""How each feed fares. This outlasts its process, since a feed that nothing polls is stale."""

from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel

from cflat_services.transport.bus import Bus

MISSED_POLLS = 2
FORGET_S = 7 * 86_400


class FeedHealth(BaseModel):
    source: str
    origin: str = ""
    every_s: float = 0.0
    timeout_s: float = 0.0
    polled_s: float = 0.0
    fresh_s: float | None = None  # of the last poll that gave a whole document
    fault: str | None = None  # of the last poll
    events: int = 0  # that gave messages
    nameless: int = 0  # malformed events without an id, when the last whole document was read

    def facts(self, now_s: float) -> dict[str, Any]:
        fault = self.fault
        if not fault and now_s - self.polled_s > MISSED_POLLS * self.every_s + self.timeout_s:
            fault = "nothing polls it; start `cflat feed`"
        fresh_at = self.fresh_s and datetime.fromtimestamp(int(self.fresh_s), UTC).isoformat()
        return {
            **self.model_dump(include={"source", "origin", "events"}),
            "fresh_at": fresh_at,
            "stale": fault is not None,
            "fault": fault,
        }


def read_health(bus: Bus, source: str) -> FeedHealth:
    stored = bus.redis.hget(bus.keys.feeds, source)
    return FeedHealth.model_validate_json(stored) if stored else FeedHealth(source=source)


def write_health(bus: Bus, health: FeedHealth) -> None:
    bus.redis.hset(bus.keys.feeds, health.source, health.model_dump_json())


def feeds(bus: Bus, now_s: float) -> list[dict[str, Any]]:
    """List how they fare, and forget those that were given up long ago."""
    known = sorted(
        map(FeedHealth.model_validate_json, bus.redis.hvals(bus.keys.feeds)),
        key=lambda each: each.source,
    )
    if gone := [each.source for each in known if now_s - each.polled_s > FORGET_S]:
        bus.redis.hdel(bus.keys.feeds, *gone)
    return [each.facts(now_s) for each in known if each.source not in gone]
