"""Judge an element in each of its cases. What cannot be evaluated is taken the safe way."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from cflat.graph.timed_rules import Hours
from cflat.importers.osm import values
from cflat.importers.osm.conditional.cases import Cases, Keyed
from cflat.importers.osm.conditional.hours import old_style_condition, read_hours
from cflat.importers.osm.conditional.syntax import Clause, Subject, read_clauses
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.values import Tags

SUFFIX = ":conditional"
# Of a limit or a direction. Any other value may not lift the plain one.
_READABLE = re.compile(r"-?\d.*|\w\w:.+|yes|no|none|walk|reverse|reversible|alternating")

Grades = tuple[float, ...]  # the higher each is, the more the vehicle may do


class Varying(NamedTuple):
    """An element's grades over time."""

    conditions: tuple[str, ...]
    by_case: tuple[tuple[int, Grades], ...]
    is_doubtful: bool  # a condition that cannot be evaluated would make a difference

    @property
    def best(self) -> Grades:
        return _each(max, (grades for _, grades in self.by_case))

    @property
    def is_timed(self) -> bool:
        return len({grades for _, grades in self.by_case}) > 1

    def below_best(self, place: int) -> dict[float, Hours]:
        """Return when one of the grades has each of its lower values."""
        lower = {grades[place] for _, grades in self.by_case} - {self.best[place]}
        return {
            grade: Hours(
                self.conditions, tuple(c for c, own in self.by_case if own[place] == grade)
            )
            for grade in sorted(lower)
        }


class Judge:
    def __init__(self, profile: Profile) -> None:
        vehicle, self._access = profile.vehicle, profile.access
        self._subject = Subject(vehicle.modes, vehicle.sizes, profile.access.local)
        self._modes = [*vehicle.modes, *vehicle.also_barred_by, "access"]

    def cases(self, tags: Tags, keys: Collection[str]) -> Cases | None:
        """Return None unless one of the plain `keys` has a condition that bears on the vehicle."""
        clauses = self._clauses(tags, keys)
        return Cases.of(tags, clauses) if clauses else None

    def cases_of_gate(self, tags: Tags, keys: Collection[str]) -> Cases | None:
        """Without a conditional tag, a barrier is shut outside its `opening_hours`."""
        if (cases := self.cases(tags, keys)) or not tags.keys() >= {"barrier", "opening_hours"}:
            return cases
        hours, is_exact = read_hours(tags["opening_hours"])
        key = self._modes[0]
        if not (hours and is_exact):
            return Cases.of(tags, self._made_safe(key, Clause("no", is_doubtful=True)))
        return Cases.of(tags, [(key, Clause("no")), (key, Clause(tags.get(key, ""), (hours,)))])

    def cases_of_relation(self, tags: Tags, keys: Collection[str]) -> Cases | None:
        """The `keys` are those of a restriction. `hour_on` and the like limit their values."""
        clauses = self._clauses(tags, [*keys, "except"])
        if (condition := old_style_condition(tags)) is not None:
            hours, is_exact = read_hours(condition)
            limited = Clause("", (hours,) if hours else (), is_doubtful=not is_exact)
            clauses[:0] = [(key, limited._replace(value=tags[key])) for key in keys if key in tags]
            tags = {key: value for key, value in tags.items() if key not in keys}
        return Cases.of(tags, clauses) if clauses else None

    def _clauses(self, tags: Tags, keys: Collection[str]) -> list[Keyed]:
        return [
            keyed
            for key, text in tags.items()
            if key.endswith(SUFFIX) and (plain := key.removesuffix(SUFFIX)) in keys
            for clause in read_clauses(text, self._subject)
            for keyed in self._made_safe(plain, clause)
        ]

    def _made_safe(self, key: str, clause: Clause) -> list[Keyed]:
        """A road that may be closed, as by snow, still serves those who have no other."""
        access, is_access = self._access, key.partition(":")[0] in self._modes
        if key.startswith(("max", "oneway")) and not _READABLE.fullmatch(clause.value):
            return [(key, clause._replace(is_doubtful=True))]
        lets_in = not {*access.open, *access.local}.isdisjoint(values.items(clause.value))
        if not (clause.is_doubtful and is_access) or lets_in or access.part_time == "closed":
            return [(key, clause)]
        if access.part_time == "open":
            return []
        return [(key, clause._replace(value=next(iter(access.local), clause.value)))]


def with_conditional(keys: set[str]) -> set[str]:
    return keys | {key + SUFFIX for key in keys}


def graded(cases: Cases, grade: Callable[[Tags], Grades], local: float | None = None) -> Varying:
    """`local` is the most that a clause for `destination` traffic can raise a grade to."""
    by_case, is_doubtful = [], False
    for case in cases.possible:
        readings = {grade(tags) for tags in cases.readings(case)}
        grades = _each(min, readings)
        if local is not None and cases.has_locals:
            own = _each(min, map(grade, cases.readings(case, is_local=True)))
            grades = _each(max, [grades, tuple(min(each, local) for each in own)])
        by_case.append((case, grades))
        is_doubtful |= len(readings) > 1
    return Varying(cases.conditions, tuple(by_case), is_doubtful)


def _each(pick: Callable[[Iterable[float]], float], several: Iterable[Grades]) -> Grades:
    return tuple(map(pick, zip(*several, strict=True)))
