"""How many of a document's events matched, and why the rest didn't."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from cflat_schemas import LiveSpeeds, Receipt
from cflat_services.feeds.reading import EventReport, Reading

# An event that gave several messages counts once, under the first of these that any of them met.
OUTCOMES = {
    "in_force": "matched",
    "error": "unmatched",
    "over": "already over",
    "outdated": "outdated",
    "lifted": "lifted",
    "unknown": "not in force before",
}
EXAMPLE_CHARACTERS = 200
WARNINGS_SHOWN = 6  # each message of a large file may have some


class Tally:
    """Counts events, and in a file of speeds rows. `entries` are those that have receipts."""

    def __init__(
        self, reading: Reading, entries: Sequence[EventReport], receipts: Sequence[Receipt]
    ) -> None:
        self._reading = reading
        self.outcomes, self.unmatched = Counter[str](), Counter[str]()
        self.examples: dict[str, str] = {}  # by error code
        self.warnings: list[str] = []
        self.partly: list[str] = []  # of each event that matched only in part, what was left out
        self.speeds = self.arcs = 0
        self.others = {"skipped": reading.skips.total(), "malformed": len(reading.faults)}

        by_event: dict[tuple[str, str], list[tuple[EventReport, Receipt]]] = {}
        for entry, receipt in zip(entries, receipts, strict=True):
            event = entry.event, entry.place if reading.is_strict else ""
            by_event.setdefault(event, []).append((entry, receipt))
        for pairs in by_event.values():
            self._count(*min(pairs, key=lambda pair: list(OUTCOMES).index(pair[1].status)))

    def facts(self) -> dict[str, Any]:
        reading = self._reading
        named = {"unplaced": reading.unplaced, "for_some_vehicles": reading.for_some_vehicles}
        return {
            "format": reading.title,
            "matched": self.outcomes["in_force"],
            **{name: self.outcomes[name] for name in ("over", "outdated", "lifted", "unknown")},
            "partly": len(self.partly),
            "arcs": self.arcs,
            "speeds": self.speeds,
            "unmatched": dict(self.unmatched.most_common()),
            "skipped": dict(reading.skips.most_common()),
            **{name: events for name, events in named.items() if events},
            "notes": {note: len(events) for note, events in reading.notes.items()},
            "malformed": len(reading.faults),
            "warnings": self.warnings,
        }

    def lines(self) -> Iterator[str]:
        """Yield a headline, and then a line for each cause."""
        reading = self._reading
        counts = {word: self.outcomes[status] for status, word in OUTCOMES.items()}
        counts |= self.others
        parts = [f"{count:,} {word}" for word, count in counts.items() if count] or ["no events"]
        if self.outcomes["in_force"]:
            parts[0] += f" on {self.arcs:,} arc(s)"
        if self.speeds:
            parts[0] = f"{self.speeds:,} speeds in {self.outcomes.total()} message(s): {parts[0]}"
        yield f"{reading.title}: {', '.join(parts)}"
        if self.partly:
            yield f"{len(self.partly):7,} matched only in part, like {self.partly[0]}"
        for code, count in self.unmatched.most_common():
            yield f"{count:7,} unmatched: {code}, like {self.examples[code]}"
        for cause, count in reading.skips.most_common():
            yield f"{count:7,} skipped: {reading.with_example(cause)}"
        for note, events in reading.notes.items():
            yield f"{len(events):7,} noted: {note}, like event {events[0]!r}"
        for warning in self.warnings[:WARNINGS_SHOWN]:
            yield f"{'':8}{warning}"
        if len(self.warnings) > WARNINGS_SHOWN:
            yield f"{'':8}and {len(self.warnings) - WARNINGS_SHOWN:,} more warnings"

    def _count(self, entry: EventReport, receipt: Receipt) -> None:
        self.outcomes[receipt.status] += 1
        self.arcs += receipt.arcs
        if receipt.error:
            self.unmatched[receipt.error.code] += 1
            example = f"{entry.place}: {receipt.error.message}"[:EXAMPLE_CHARACTERS]
            self.examples.setdefault(receipt.error.code, example)
        if isinstance(entry.report, LiveSpeeds):
            self.speeds += len(entry.report.speeds or entry.report.openlr)
            self.warnings += receipt.warnings  # which count the rows that fit no road
        elif receipt.warnings:
            self.partly.append(f"{entry.place}: {receipt.warnings[0]}"[:EXAMPLE_CHARACTERS])
