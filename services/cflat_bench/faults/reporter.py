"""Disruptions: sent for a receipt or listed in a feed, and then looked for in Redis."""

import asyncio
import json
import math
import random
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from redis import RedisError

from cflat_bench.faults.atlas import NOW_S, Atlas, stamp
from cflat_bench.faults.record import Change, Json, Key, Listing, Observations, Trouble
from cflat_bench.faults.waiting import NeverError, until
from cflat_services.replica.live import version_of
from cflat_services.transport.bus import Bus

DISPATCH, FEED = "dispatch", "county"  # the sources
LIFTED_SHARE = 0.4
LOOK_S = 0.05


class Reporter:
    def __init__(self, bus: Bus, feed_file: Path, atlas: Atlas, record: Observations) -> None:
        self.latest: dict[Key, Change] = {}
        self.held: dict[int, bytes] = {}  # by serial, each disruption as Redis last had it
        self._bus, self._feed_file, self._atlas, self._record = bus, feed_file, atlas, record
        self._head: bytes | None = None
        self._restarts = self._wipes = self._passing = 0
        self._write_feed()

    def in_force(self) -> set[int]:
        return {change.serial for change in self.latest.values() if change.trouble}

    async def keep_changing(self, keys: Sequence[Key], every_s: float, seed: int) -> None:
        """Place, replace and lift, one change at a time."""
        chance = random.Random(f"{keys} {seed}")
        with suppress(NeverError):  # the judge reports it, and its key is of no further use
            while True:
                key, trouble = chance.choice(keys), self._atlas.draw_trouble(chance)
                may_lift = key in self.latest and self.latest[key].trouble
                lifts = chance.random() < LIFTED_SHARE and may_lift
                await asyncio.shield(self.change(key, None if lifts else trouble))
                await asyncio.sleep(chance.expovariate(1 / every_s))

    async def keep_looking(self) -> None:
        while True:
            with suppress(RedisError):
                self.look()
            await asyncio.sleep(LOOK_S)

    def change(self, key: Key, trouble: Trouble | None) -> asyncio.Task[Change]:
        """Send it now. The task ends once it is confirmed."""
        record = self._record
        change = Change(len(record.changes), key, trouble, record.now_s(), record.newest)
        record.changes.append(change)
        self.latest[key] = change
        if key[0] == FEED:
            self._write_feed()
            task = asyncio.create_task(self._await_listing(change))
        else:
            task = asyncio.create_task(
                self._await_receipt(change, self._send(change), self._restarts, self._wipes)
            )
        return _unattended(task)

    def place(self, trouble: Trouble, source: str = DISPATCH) -> asyncio.Task[Change]:
        self._passing += 1
        return self.change((source, f"passing-{self._passing}"), trouble)

    def lift(self, change: Change) -> asyncio.Task[Change]:
        return self.change(change.key, None)

    async def try_out(self, chance: random.Random, source: str = DISPATCH) -> Change:
        """Wait until a new disruption is in force. It is lifted without further waiting."""
        self.lift(change := await self.place(self._atlas.draw_trouble(chance), source))
        return change

    async def confirmed(self) -> None:
        changes = list(self.latest.values())
        await until(lambda: all(each.confirmed_s for each in changes), "disruptions took effect")

    def note_restart(self, *, is_wiped: bool) -> None:
        self._restarts += 1
        self._wipes += is_wiped

    def note_blackout(self) -> None:
        """We see no receipt for a feed's event, so the last ones may have been unsaved."""
        self._head = None
        for change in self.latest.values():
            if change.key[0] == FEED and self._record.saved < change.by < math.inf:
                change.by = math.inf
                _unattended(asyncio.create_task(self._await_listing(change)))

    def look(self) -> None:
        redis, keys, record = self._bus.redis, self._bus.keys, self._record
        if redis.get(keys.traffic_head) == self._head:
            return
        self._head, entries = (
            redis.pipeline().get(keys.traffic_head).hvals(keys.traffic_state).execute()
        )
        self.held = {int(json.loads(entry)["description"]): entry for entry in entries}
        record.listings.append(
            Listing(version_of(self._head), frozenset(self.held), record.now_s())
        )
        record.newest = max(record.newest, version_of(self._head))

    def _send(self, change: Change) -> bool:
        letter = {"body": json.dumps(_message(change)), "reply_to": f"receipt-{change.serial}"}
        with suppress(RedisError):
            return bool(self._bus.redis.xadd(self._bus.keys.disruptions, letter))
        return False

    async def _await_receipt(
        self, change: Change, is_sent: bool, restarts: int, wipes: int
    ) -> Change:
        """The counts are those from when it was sent."""
        receipt = Json()

        def has_come() -> bool:
            nonlocal is_sent, wipes
            if wipes != self._wipes:
                change.wipes, is_sent, wipes = change.wipes + is_sent, False, self._wipes
            is_sent = is_sent or self._send(change)
            text = self._bus.redis.lpop(self._bus.keys.replies(b"receipt-%d" % change.serial))
            receipt.update(json.loads(text or "{}"))
            return bool(receipt)

        await until(has_come, f"a receipt came for change {change.serial}", poll_s=0.01)
        record, is_undisturbed = self._record, restarts == self._restarts
        fitting = ["in_force"] if change.trouble else ["lifted", not is_undisturbed and "unknown"]
        if receipt["status"] not in fitting:
            record.find("wrong", "a receipt does not fit", receipt=receipt, **vars(change))
        change.by, change.confirmed_s = receipt["traffic"], record.now_s()
        if is_undisturbed:
            change.after = change.by - 1
        if receipt.get("saved"):
            change.is_saved, record.saved = True, max(record.saved, change.by)
        record.floor = max(record.floor, receipt["traffic"])
        record.newest = max(record.newest, record.floor)
        return change

    async def _await_listing(self, change: Change) -> Change:
        earlier = {each.serial: each for each in self._record.changes if each.key == change.key}
        wanted = {change.serial} if change.trouble else set()

        def is_listed() -> bool:
            is_later = version_of(self._head) > change.after
            return is_later and earlier.keys() & self.held.keys() == wanted

        await until(is_listed, f"the feed's change {change.serial} took effect")
        for each in earlier.values():
            each.by = min(each.by, version_of(self._head))
        change.confirmed_s = self._record.now_s()
        return change

    def _write_feed(self) -> None:
        listed = [each for each in self.latest.values() if each.key[0] == FEED and each.trouble]
        draft = self._feed_file.with_suffix(".draft")
        draft.write_text(json.dumps([_message(change) for change in listed]))
        draft.replace(self._feed_file)


def _unattended(task: asyncio.Task[Change]) -> asyncio.Task[Change]:
    """Nobody need wait for it: the judge reports a change that was never confirmed."""
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return task


def _message(change: Change) -> Json:
    """Stamped, so that a message which older data brings back is known as outdated."""
    (source, name), trouble = change.key, change.trouble
    message = {"source": source, "id": name, "updated_at": stamp(NOW_S - 86_400 + change.serial)}
    if trouble is None:
        return message | {"cleared": True}
    effect: Json = {"type": "slowdown", "factor": trouble.factor}
    if trouble.factor == math.inf:
        effect = {"type": "closed"}
    elif trouble.delays_s:
        effect = {"type": "delay", "seconds": sum(trouble.delays_s)}
    return message | {
        "where": {"nodes": [trouble.segments[0][0], *(head for _, head in trouble.segments)]},
        "starts_at": stamp(trouble.starts_s),
        "ends_at": stamp(trouble.ends_s) if trouble.ends_s < math.inf else None,
        "effect": effect,
        "description": str(change.serial),
    }
