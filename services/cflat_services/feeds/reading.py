"""What every format comes down to: messages, the events that are malformed, and those left out."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from cflat_schemas import Disruption
from cflat_services.feeds.document import Document
from cflat_services.feeds.zones import zone_of_event
from cflat_services.transport.messages import Report

DESCRIPTION_CHARACTERS = 1000
NEVER_YEAR = 2998  # an end as late as this, like 9999-12-31, stands for none


class Context(NamedTuple):
    now_s: float
    source: str | None = None  # by default the format's own
    zone: ZoneInfo | None = None  # the network's, where it is known
    age_s: float = 0.0  # how long ago the document was written
    other_zones: frozenset[str] = frozenset()  # the network's, if it has several

    @property
    def now(self) -> datetime:
        return datetime.fromtimestamp(self.now_s, UTC)

    @property
    def written(self) -> datetime:
        """In whole seconds, so that it is the same whenever an unchanged document is read."""
        return datetime.fromtimestamp(round(self.now_s - self.age_s), UTC)


class Timing(NamedTuple):
    starts_at: datetime | None = None
    ends_at: datetime | None = None
    repeats: str | None = None


# What the consumer is given at once, which takes it well under a second
REFERENCES_AT_ONCE, MESSAGES_AT_ONCE = 500, 250


class EventReport(NamedTuple):
    """A message, of which one event may give several."""

    event: str
    place: str  # like "line 3" or "event 'A7'"
    report: Report


class Fault(NamedTuple):
    event: str | None  # None where not even its id can be read
    place: str
    problem: str


class Skip(Exception):  # noqa: N818
    """An event is sound, but changes no travel time. The text is the cause that is counted."""


class Unplaced(Skip):
    """An event matters, but doesn't say where it is in a way that we can use."""


class ForSomeVehicles(Skip):
    """An event matters to some vehicles, and a disruption would hold for all."""


@dataclass
class Reading:
    name: str  # of the document
    title: str  # of its format
    context: Context
    entries: list[EventReport] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    skips: Counter[str] = field(default_factory=Counter)
    skipped_events: set[str] = field(default_factory=set)
    unplaced: dict[str, list[str]] = field(default_factory=dict)  # skipped events, by cause
    for_some_vehicles: dict[str, list[str]] = field(default_factory=dict)  # likewise
    updated_at: dict[str, datetime | None] = field(default_factory=dict)  # by event, if skipped too
    # By note, the events that were not taken at their word, or whose meaning was unclear
    notes: dict[str, list[str]] = field(default_factory=dict)
    # Written for this network by its operator, so that a message which fits no road is a mistake
    is_strict: bool = False
    # Measurements fade by themselves, so one that is no longer listed needs no lifting.
    is_measured: bool = False
    lists_changes: bool = False  # by its own word, so that silence lifts nothing
    # By event, the group that it is in. Of a whole group, an event that is not listed has ended.
    groups: dict[str, str] = field(default_factory=dict)
    whole_groups: set[str] = field(default_factory=set)
    is_cut_off: bool = False
    missing: str | None = None  # why some of its pages were not read

    @property
    def source(self) -> str:
        return self.context.source or "manual"

    @property
    def reports(self) -> list[Report]:
        return [entry.report for entry in self.entries]

    @property
    def events(self) -> set[str | None]:
        """The ids of all that it lists."""
        malformed = {fault.event for fault in self.faults}
        return malformed | self.skipped_events | {entry.event for entry in self.entries}

    def add(self, event: str | None, place: str, read: Callable[[str], Iterable[Report]]) -> None:
        """Read one event. Whatever is wrong with it stays with it."""
        try:
            if event is None:
                raise ValueError("it has no id")
            reports = self._on_own_clock(event, read)
            self.entries += [EventReport(event, place, report) for report in reports]
        except Skip as cause:
            self.skips[str(cause)] += 1
            self.skipped_events.add(event or "")
            if isinstance(cause, Unplaced | ForSomeVehicles):
                named = self.unplaced if isinstance(cause, Unplaced) else self.for_some_vehicles
                named.setdefault(str(cause), []).append(event or "")
        except ValidationError as error:
            self.faults.append(Fault(event, place, _first_problem(error)))
        except (ValueError, OverflowError) as error:
            self.faults.append(Fault(event, place, str(error)))

    def _on_own_clock(self, event: str, read: Callable[[str], Iterable[Report]]) -> list[Report]:
        """Local hours are read on their road's clock, so an event in another zone is read anew."""
        reports, context = list(read(event)), self.context
        if not (context.other_zones and (zone := zone_of_event(reports, context.other_zones))):
            return reports
        notes, self.notes, self.context = self.notes, {}, context._replace(zone=zone)
        try:
            return list(read(event))
        finally:
            self.notes, self.context = notes, context

    def add_events(
        self,
        events: Iterable[Any],
        id_of: Callable[[Any], object],
        read: Callable[[Any, str], Iterable[Report]],
    ) -> None:
        for number, event in enumerate(events, 1):
            given = id_of(event)
            given = int(given) if isinstance(given, float) and given.is_integer() else given
            name = (str(given).strip() if type(given) in (str, int) else "") or None
            place = f"event {name[:256]!r}" if name else f"event number {number}"
            self.add(name, place, partial(read, event))

    def with_example(self, cause: str) -> str:
        """Name one of the events that were skipped for a cause, if they matter."""
        events = self.unplaced.get(cause) or self.for_some_vehicles.get(cause)
        return f"{cause}, like event {events[0][:256]!r}" if events else cause

    def note(self, event: str, text: str) -> None:
        self.notes.setdefault(text, []).append(event)

    def disruption(self, name: str, timing: Timing, description: str, **fields: Any) -> Disruption:
        starts_at, ends_at, repeats = timing
        if ends_at and ends_at.year >= NEVER_YEAR:
            ends_at = None
        return Disruption(
            id=name,
            source=self.source,
            starts_at=starts_at and _settled(starts_at, self.context.zone),
            ends_at=ends_at and _settled(ends_at, self.context.zone),
            **({"repeats": repeats} if repeats else {}),
            description=" ".join(description.split())[:DESCRIPTION_CHARACTERS],
            **fields,
        )

    def at(self, place: str, problem: str) -> str:
        return f"{self.name}, {place}: {problem}"


class Format(NamedTuple):
    title: str
    source: str | None  # of its messages, unless another is given
    recognises: Callable[[Document], bool]
    read: Callable[[Document, Reading], None]


def _settled(moment: datetime, zone: ZoneInfo | None) -> datetime:
    """Give an offset to a local time that occurs twice or never, which would else be refused."""
    if moment.tzinfo or zone is None:
        return moment
    first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    return moment if first.utcoffset() == second.utcoffset() else first.astimezone(UTC)


def _first_problem(error: ValidationError) -> str:
    fault = error.errors()[0]
    path = ".".join(str(step) for step in fault["loc"] if str(step)[:1] != "<")
    problem = fault["msg"].removeprefix("Value error, ")
    return f"{path}: {problem}" if path else problem
