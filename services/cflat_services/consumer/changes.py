"""Logs which disruptions a batch has changed, in a few lines however large it is."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from cflat.incidents.records import Record
from cflat.metric.disruption import Matched
from cflat_schemas import Receipt

log = logging.getLogger(__name__)

# Of each source's changes, so that a feed's thousands don't hide a dispatcher's one
MOST_CHANGES, MOST_SOURCES = 10, 5
MOST_ROADS, LONGEST_TEXT = 5, 300


class Change(NamedTuple):
    source: str | None
    id: str | None
    outcome: str
    roads: tuple[str, ...] = ()
    cause: str = ""

    def __str__(self) -> str:
        """Whatever a user or a map has written is quoted."""
        words = f"disruption {self.id!r} of {self.source!r} {self.outcome}"
        if self.roads:
            words += " on " + ", ".join(map(repr, self.roads[:MOST_ROADS]))
        if len(self.roads) > MOST_ROADS:
            words += f" and {len(self.roads) - MOST_ROADS:,} more"
        return f"{words}: {self.cause[:LONGEST_TEXT]!r}" if self.cause else words


def log_changes(
    before: Mapping[str, Record],
    after: Mapping[str, Record],
    receipts: Iterable[Receipt],
    now_s: float,
) -> None:
    """What is only counted here is listed at the level `debug`. Live speeds are left out."""
    changes = [] if after is before else list(_changes(before, after, now_s))
    changes += (
        Change(each.source, each.id, "refused", cause=each.error.message)
        for each in receipts
        if each.error
    )
    by_source, unlisted = defaultdict[str | None, list[Change]](list), Counter[str]()
    for change in changes:
        by_source[change.source].append(change)
    for rank, own in enumerate(sorted(by_source.values(), key=len)):
        for count, change in enumerate(own):
            if rank < MOST_SOURCES and count < MOST_CHANGES:
                log.info("%s", change)
            else:
                log.debug("%s", change)
                unlisted[change.outcome] += 1
    if unlisted:
        counts = ", ".join(f"{count:,} {outcome}" for outcome, count in unlisted.most_common())
        log.info("and %s more disruptions: %s", f"{unlisted.total():,}", counts)


def _changes(
    before: Mapping[str, Record], after: Mapping[str, Record], now_s: float
) -> Iterator[Change]:
    for key, record in after.items():
        if record is not before.get(key) and isinstance(entry := record.entry, Matched):
            yield Change(
                entry.source, entry.id, "changed" if key in before else "added", entry.roads
            )
    for key in before.keys() - after.keys():
        if isinstance(entry := before[key].entry, Matched):
            outcome = "ended" if entry.ends_s <= now_s else "lifted"
            yield Change(entry.source, entry.id, outcome, entry.roads)
