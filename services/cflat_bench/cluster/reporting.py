"""The reports of a long run: disruptions, a fleet's speeds and a vendor's feed."""

import itertools
import time
import uuid
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from cflat.graph.clock import now_s
from cflat.runtime.jit import Array
from cflat.store.snapshot import Snapshot
from cflat_bench.feeds import SOURCE, Speeds, feed_rows, messages_of
from cflat_bench.patching import arcs_of_routes
from cflat_client.flight import take
from cflat_schemas import Cleared, Closed, Disruption, LiveSpeeds, Receipt, Slowdown, Stretch
from cflat_services.transport.bus import Bus, UnavailableError
from cflat_services.transport.messages import Report, to_json

LASTS_TICKS = 30, 120
LIFTED_AFTER_TICKS = 20
BUSY_TICKS = 10  # every so many disruptions lie on a route, and so on a road that many use
FLEET_TICKS, FLEET_SPEEDS = 5, 200
FEEDS = 3  # which take turns, since writing one would disturb the run
PATIENCE_S = 120.0


class Sent(NamedTuple):
    """Some messages. The times are on the monotonic clock."""

    began_s: float
    confirmed_s: float
    traffic: int  # the first version that has them all
    messages: int
    refused: int


class Script:
    """All that is slow to make, made before the run."""

    def __init__(self, snapshot: Snapshot, ticks: int, speeds: Speeds, seed: int) -> None:
        self._network, self._random = snapshot.network, np.random.default_rng(seed)
        self._busy = arcs_of_routes(snapshot, ticks // BUSY_TICKS + 1, seed)
        self._rows: Array | None = None
        self.feeds: list[list[str]] = []
        if self._network.has_coordinates:
            for rows in itertools.islice(feed_rows(self._network, seed, speeds), FEEDS):
                self.feeds.append(list(map(to_json, messages_of(rows))))
                self._rows = rows
        self.speeds = 0 if self._rows is None else len(self._rows)

    def ticks(self, tick_s: float) -> Iterator[list[str]]:
        """Yield each tick's: a disruption under a new id, and now and then a lifting or speeds."""
        for tick in itertools.count():
            reports: list[Report] = [self._disruption(tick, tick_s)]
            if tick % 3 == 0 and tick >= LIFTED_AFTER_TICKS:
                earlier = str(tick - LIFTED_AFTER_TICKS)
                reports.append(Cleared(id=earlier, source=SOURCE, cleared=True))
            if self._rows is not None and tick % FLEET_TICKS == 0:
                rows = self._random.choice(self._rows, FLEET_SPEEDS).tolist()
                reports.append(LiveSpeeds(source="fleet", speeds=rows))
            yield list(map(to_json, reports))

    def _disruption(self, tick: int, tick_s: float) -> Disruption:
        network, random = self._network, self._random
        is_busy = tick % BUSY_TICKS == 0 and len(self._busy) > 0
        arc = random.choice(self._busy) if is_busy else random.integers(network.arc_count)
        ends_s = now_s() + max(random.uniform(*LASTS_TICKS) * tick_s, 10)
        is_closure = random.random() < 0.5
        return Disruption(
            id=str(tick),
            source=SOURCE,
            where=Stretch(nodes=network.segments([int(arc)])[0]),
            ends_at=datetime.fromtimestamp(ends_s, UTC),
            effect=Closed(type="closed") if is_closure else Slowdown(type="slowdown", factor=3),
        )


def send(bus: Bus, bodies: Sequence[str]) -> Sent:
    """Each message waits for the receipt of the one before, so that others can come between."""
    name, began_s, receipts = uuid.uuid4().hex, time.monotonic(), list[Receipt]()
    for body in bodies:
        bus.redis.xadd(bus.keys.disruptions, {"body": body, "reply_to": name})
        if not (came := take(bus.redis, bus.keys.replies(name.encode()), PATIENCE_S)):
            raise UnavailableError(f"the consumer sent no receipt in {PATIENCE_S:g} s")
        receipts += map(Receipt.model_validate_json, came)
    refused = sum(each.error is not None for each in receipts)
    return Sent(began_s, time.monotonic(), receipts[-1].traffic or 0, len(bodies), refused)
