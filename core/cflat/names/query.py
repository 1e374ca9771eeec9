"""Reads a text as the name of a place, with perhaps a house number and where the place lies.

Which words are the name depends on the place: "Via Milano 12, Sesto" is read one way for a street
in Sesto, and another for the town of Milano. So each candidate gets the reading that suits it best.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from cflat.names.layout import BY_TOWN, NO_PLACE, ON_STREET, Tables
from cflat.names.lexicon import (
    FLAT_WORDS,
    HOUSE_PREFIXES,
    HOUSE_SUFFIXES,
    NAMED_AFTER_OTHERS,
    STATION_WORDS,
)
from cflat.names.place import STATION, STREET
from cflat.names.retrieval import MAX_WORDS, Candidates, retrieve
from cflat.names.spelling import (
    LIKELY,
    MAJOR_WORD,
    RESPELLED,
    SAME,
    SLIP,
    STRAY_WORD,
    Words,
    fold,
    is_minor,
    lacks_only_given_names,
    mismatch,
)

HOUSE_NUMBER = 2 * RESPELLED  # so that a name with a number in it comes first
NEXT_TOWN = 0.1  # for a place that may be in the town that was typed, but more likely is not
CONTEXT_SHARE = 0.1  # of the cost of words left out there: a town is often called by its first
TOWN_SHARE = 0.4  # likewise, where the town is what is sought
DEMERIT = 0.05  # in a search's order
MAX_DIGITS = 6
LONGEST_CONTEXT = 8  # in words, of a town or a street after the name


class Match(NamedTuple):
    mismatch: float  # of the name and of the words around it
    # Reasons to prefer another exact match: this takes a name that is not the usual one, the next
    # town, a street before the name, or a word for a house number.
    demerits: int
    name_mismatch: float
    place: int
    house: Words  # like ("12", "a")
    is_plain: bool  # the text is its name and where it lies, with nothing forgiven but given names

    @property
    def cost(self) -> float:
        return self.mismatch + DEMERIT * self.demerits

    @property
    def is_exact(self) -> bool:
        """Whether the name itself was typed, and no slip was made in the rest."""
        return self.name_mismatch <= SAME and self.mismatch - self.name_mismatch < MAJOR_WORD


class _Rest(NamedTuple):
    """What the words on one side of the name come to."""

    cost: float = 0.0
    house: Words = ()
    is_by_next_town: bool = False
    has_street: bool = False

    def joined(self, other: "_Rest") -> "_Rest":
        return _Rest(
            math.inf if self.house and other.house else self.cost + other.cost,
            self.house or other.house,
            self.is_by_next_town or other.is_by_next_town,
            self.has_street or other.has_street,
        )


class Query:
    def __init__(self, tables: Tables, text: str, *, is_unfinished: bool) -> None:
        self._tables, self.words = tables, fold(text)[:MAX_WORDS]
        self._is_unfinished = is_unfinished and not text[-1:].isspace()
        self._free = dict(self._free_spans())
        self._free_words = 0
        for first, end in self._free:
            self._free_words |= (1 << end) - (1 << first)
        stations = sum(1 << at for at, word in enumerate(self.words) if word in STATION_WORDS)
        self.candidates = (
            retrieve(tables, self.words, self._is_unfinished, self._free_words, stations)
            if self.words
            else Candidates(*np.empty((len(Candidates._fields), 0), np.int64))
        )
        self._name_costs: dict[tuple[int, int, int], float] = {}
        self._context_costs: dict[tuple[int, int, int], float] = {}

    def matches(self, chosen: Candidates) -> list[Match]:
        """Compare some of the candidates in full. Return each place's best match, if it has one."""
        best: dict[int, Match] = {}
        for place, spelling, is_other, context, _ in zip(
            *(c.tolist() for c in chosen), strict=True
        ):
            for match in self._readings(place, spelling, is_other, context | self._free_words):
                best[place] = min(best.get(place, match), match, key=lambda each: each.cost)
        return sorted(best.values())

    def _readings(self, place: int, spelling: int, is_other: bool, spare: int) -> Iterator[Match]:
        """The name is a run of words. Those before and after it must all be `spare` ones."""
        places, count = self._tables.places, len(self.words)
        kind, within = places.kind.item(place), places.within[place].tolist()
        is_named_after_another = (
            self._tables.texts.at(places.category.item(place)) in NAMED_AFTER_OTHERS
        )
        leading = next((at for at in range(count) if not spare >> at & 1), count)
        trailing = next((at for at in range(count, 0, -1) if not spare >> at - 1 & 1), 0)
        befores = [(0, _Rest())]
        for first in range(1, min(leading + 1, count)):
            befores += [(first, rest) for start, rest in self._rests(0, first, within) if not start]
        afters = self._rests(trailing, count, within)
        for (first, before), (end, after) in product(befores, afters):
            if end <= first or (rest := before.joined(after)).cost == math.inf:
                continue
            if kind == STREET and before.has_street:
                continue  # only a label names a street by another, and that after its own name
            name_cost = self._name_cost(first, end, spelling)
            if kind < STREET and MAJOR_WORD < name_cost < SLIP:
                name_cost *= TOWN_SHARE
            elif kind == STATION:
                name_cost = min(name_cost, self._station_cost(first, end, spelling))
            elif is_named_after_another and not rest.has_street:
                name_cost += MAJOR_WORD  # that other is more likely meant
            total = name_cost + rest.cost
            if rest.house and kind != STREET and not rest.has_street:
                total += STRAY_WORD
            if total < math.inf:
                demerits = is_other + rest.is_by_next_town + before.has_street + bool(rest.house)
                is_whole = name_cost < MAJOR_WORD or lacks_only_given_names(
                    self.words[first:end], self._spelled(spelling)
                )
                is_plain = is_whole and total < SLIP and not (rest.house or rest.is_by_next_town)
                yield Match(total, demerits, name_cost, place, rest.house, is_plain)

    def _name_cost(self, first: int, end: int, spelling: int) -> float:
        if (key := (first, end, spelling)) not in self._name_costs:
            is_unfinished = self._is_unfinished and end == len(self.words)
            name = self._spelled(spelling)
            self._name_costs[key] = mismatch(self.words[first:end], name, is_unfinished)
        return self._name_costs[key]

    def _station_cost(self, first: int, end: int, spelling: int) -> float:
        """People say that it is a station, and the map doesn't."""
        words = tuple(word for word in self.words[first:end] if word not in STATION_WORDS)
        is_unfinished = self._is_unfinished and words[-1:] == self.words[-1:]
        return RESPELLED + mismatch(words, self._spelled(spelling), is_unfinished)

    def _spelled(self, spelling: int) -> Words:
        return tuple(self._tables.spellings.at(spelling).split())

    def _rests(self, first: int, end: int, within: list[int]) -> list[tuple[int, _Rest]]:
        """Explain the words from each start on as a house number, a postcode, a town or such.

        Each start has its best reading with a house number and its best without, since the number
        may yet be found further left.
        """
        best = [(end, _Rest())]
        for start in reversed(range(first, end)):
            options = sorted(
                head.joined(tail)
                for cut, tail in best
                if cut - start <= LONGEST_CONTEXT
                for head in self._explanations(start, cut, within)
            )
            least = {bool(each.house): each for each in reversed(options) if each.cost < math.inf}
            best += [(start, each) for each in least.values()]
        return best

    def _explanations(self, first: int, end: int, within: list[int]) -> Iterator[_Rest]:
        yield from self._free.get((first, end), ())
        for column, other in enumerate(within):
            if other != NO_PLACE and (cost := self._context_cost(first, end, other)) <= LIKELY:
                if column != ON_STREET:
                    cost = cost // SLIP + CONTEXT_SHARE * (cost % SLIP)
                is_next = column == BY_TOWN
                yield _Rest(cost + NEXT_TOWN * is_next, (), is_next, column == ON_STREET)

    def _context_cost(self, first: int, end: int, place: int) -> float:
        if (key := (first, end, place)) not in self._context_costs:
            spellings = self.candidates.spelling[self.candidates.place == place].tolist()
            costs = (self._name_cost(first, end, each) for each in spellings)
            self._context_costs[key] = min(costs, default=math.inf)
        return self._context_costs[key]

    def _free_spans(self) -> Iterator[tuple[tuple[int, int], list[_Rest]]]:
        """Yield the runs of words that may go with any place."""
        count = len(self.words)
        for first in range(count):
            for end in range(first + 1, min(first + 4, count) + 1):
                words, rests = self.words[first:end], []
                if house := _house_number(words):
                    rests.append(_Rest(HOUSE_NUMBER, house))
                if first and (_is_postcode(words) or _is_flat(words) or self._is_region(words)):
                    # Digits at the very end, or a letter, more likely belong to a house number.
                    is_doubtful = end == count or len(words[0]) == 1
                    rests.append(_Rest(HOUSE_NUMBER + (RESPELLED if is_doubtful else -RESPELLED)))
                if rests:
                    yield (first, end), rests

    def _is_region(self, words: Words) -> bool:
        regions, text_of, text = self._tables.places.regions, self._tables.texts.at, " ".join(words)
        at = bisect_left(regions, text, key=text_of)
        return at < len(regions) and text_of(regions[at]) == text


def _house_number(words: Words) -> Words:
    """Read one like 12, 12a, 12 bis, 12-14 or no. 12."""
    words = words[1:] if words[0] in HOUSE_PREFIXES else words
    if not (0 < len(words) <= 2 and words[0].isdigit() and len(words[0]) <= MAX_DIGITS):
        return ()
    is_suffix = all(
        len(word) == 1 or word in HOUSE_SUFFIXES or (word.isdigit() and len(word) < 4)
        for word in words[1:]
    )
    return words if is_suffix else ()


def _is_flat(words: Words) -> bool:
    return words[0] in FLAT_WORDS and 1 < len(words) <= 3 and all(len(w) <= 4 for w in words[1:])


def _is_postcode(words: Words) -> bool:
    """Only those of digits are known, like 20124, 4000-123, D-69117 or NY 10002."""
    if len(words) > 1 and len(words[0]) <= 2 and words[0].isalpha() and not is_minor(words[0]):
        words = words[1:]
    return all(map(str.isdigit, words)) and len(words) <= 2 and 4 <= len(words[0]) <= MAX_DIGITS
