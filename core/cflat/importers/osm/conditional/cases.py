"""The plain tags that an element has at each time.

While a clause holds, its value stands in for its key's plain one, and of several the last counts.
The plain keys' own order then does the rest of what OpenStreetMap's wiki asks: a more specific mode
or direction overrules a conditional tag too.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from cflat.graph.timed_rules import MAX_CONDITIONS
from cflat.importers.osm.conditional.syntax import Clause
from cflat.importers.osm.values import Tags
from cflat.metric.rule_windows import possible_cases

Keyed = tuple[str, Clause]


class Cases(NamedTuple):
    """A *case* is a number with a bit for each of the `conditions` that holds."""

    plain: Tags
    clauses: tuple[Keyed, ...]
    conditions: tuple[str, ...]

    @classmethod
    def of(cls, plain: Tags, clauses: Sequence[Keyed]) -> "Cases":
        """Hours beyond the most that a rule can have count as doubtful."""
        named = dict.fromkeys(hours for _, clause in clauses for hours in clause.hours)
        conditions = tuple(named)[:MAX_CONDITIONS]

        def limited(clause: Clause) -> Clause:
            hours = tuple(each for each in clause.hours if each in conditions)
            return clause._replace(
                hours=hours, is_doubtful=clause.is_doubtful or hours != clause.hours
            )

        return cls(plain, tuple((key, limited(clause)) for key, clause in clauses), conditions)

    @property
    def possible(self) -> tuple[int, ...]:
        return possible_cases(self.conditions)

    @property
    def has_locals(self) -> bool:
        return any(clause.is_for_locals for _, clause in self.clauses)

    def readings(self, case: int, *, is_local: bool = False) -> Iterator[Tags]:
        """Yield the tags if no doubtful clause holds, and then if each one does."""
        holding = {hours for bit, hours in enumerate(self.conditions) if case >> bit & 1}
        due = [
            each
            for each in self.clauses
            if holding.issuperset(each[1].hours) and (is_local or not each[1].is_for_locals)
        ]
        for granted in (None, *(each for each in due if each[1].is_doubtful)):
            yield self._tags(each for each in due if each is granted or not each[1].is_doubtful)

    def _tags(self, clauses: Iterable[Keyed]) -> Tags:
        return {**self.plain, **{key: clause.value for key, clause in clauses}}
