"""Finds the few places that a text may mean, among any number.

Each typed word is looked up as it is, as an abbreviation, with a slip, and run together with its
neighbours. The terms that are found lead to spellings, and those to places. A bit for each typed
word says which of them a place accounts for, by its own name or by that of its town. From that
follows a rough cost, by which the likeliest are picked to be compared in full.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import OSA

from cflat.names.layout import RUN_TOGETHER, Tables, key_of, ranges, with_deletions
from cflat.names.lexicon import PARTICLES, readings
from cflat.names.place import STATION
from cflat.names.spelling import (
    MAJOR_WORD,
    SLIP,
    STRAY_WORD,
    UNFINISHED,
    Words,
    allowed_slips,
    is_minor,
)
from cflat.runtime.jit import Array

MAX_WORDS = 24
LONGEST_RUN = 6  # of words that are run together
# A word like "street" leads to its most prominent spellings only. Another word must find the rest.
MAX_SPELLINGS = 1_000
FEW_SPELLINGS = 100  # for such a word, if there is a rare one
HALF_A_WORD = 0.5  # what a stray word costs less for each of its halves that a name has
MAX_COMPLETIONS = 200  # the commonest terms that begin with an unfinished word


class Candidates(NamedTuple):
    """Each is a place under one of its spellings."""

    place: Array
    spelling: Array
    is_other_name: Array
    context_words: Array  # bits: the typed words that may name its street, district or town
    rough_cost: Array

    def among(self, chosen: Array) -> "Candidates":
        return Candidates(*(column[chosen] for column in self))


def retrieve(
    tables: Tables, typed: Words, is_unfinished: bool, free_words: int, station_words: int
) -> Candidates:
    """`free_words` need not be in any name, like a house number, nor the others in a station's."""
    index = tables.index
    term, bits, cost = _matching_terms(tables, typed)
    completions = _completions(tables, typed[-1]) if is_unfinished else range(0)
    sizes = index.first_spelling[term + 1] - index.first_spelling[term]
    is_rare = (sizes <= MAX_SPELLINGS) & (bits & ~free_words != 0)
    most = np.where(sizes > MAX_SPELLINGS, FEW_SPELLINGS if is_rare.any() else MAX_SPELLINGS, sizes)
    postings = ranges(index.first_spelling, term, most)[0]
    completed = ranges(index.first_spelling, _commonest(tables, completions), FEW_SPELLINGS)[0]
    spelling = np.unique(index.spellings[np.append(postings, completed)])

    at, counts = ranges(index.first_term, spelling)
    own = index.terms[at]
    found = np.append(term, -1)[position := term.searchsorted(own)] == own
    is_completion = (own >= completions.start) & (own < completions.stop)
    own_bits = found * np.append(bits, 0)[position] | is_completion << len(typed) - 1
    own_cost = np.where(is_completion, UNFINISHED, index.omission_cost[own])
    own_cost = np.where(found, np.append(cost, 0)[position], own_cost)
    firsts = np.cumsum(counts) - counts
    name_words = np.bitwise_or.reduceat(own_bits, firsts)
    name_cost = np.add.reduceat(own_cost, firsts)
    # A spelling's first term is all its words run together, and makes them needless if it fits.
    name_cost = np.where(found[firsts], np.minimum(own_cost[firsts], name_cost), name_cost)

    at, counts = ranges(index.first_place, spelling)
    place, name_words = index.places[at], np.repeat(name_words, counts)
    context_words = _context_words(tables, place, name_words)
    of_kind = station_words * (tables.places.kind[place] == STATION)
    strays = ~(name_words | context_words | free_words | of_kind)
    rough_cost = np.repeat(name_cost, counts)
    if major := sum(1 << at for at, word in enumerate(typed) if not is_minor(word)):
        rough_cost += STRAY_WORD * (name_words & major == 0)
    for number, word in enumerate(typed):
        rough_cost += (strays >> number & 1) * (MAJOR_WORD if word in PARTICLES else STRAY_WORD)
    columns = np.repeat(spelling, counts), index.is_other_name[at], context_words, rough_cost
    return Candidates(place, *columns)


def _context_words(tables: Tables, place: Array, name_words: Array) -> Array:
    order = np.argsort(place)
    firsts = np.flatnonzero(np.diff(place[order], prepend=-1))
    distinct, words = place[order[firsts]], np.bitwise_or.reduceat(name_words[order], firsts)
    within = tables.places.within[place]
    at = distinct.searchsorted(within).clip(max=len(distinct) - 1)
    return np.bitwise_or.reduce(words[at] * (distinct[at] == within), axis=1)


def _matching_terms(tables: Tables, typed: Words) -> tuple[Array, Array, Array]:
    """Return rising terms, the typed words that each may stand for, and at what cost."""
    index, forms = tables.index, list(_forms(typed))
    keys = np.array([key_of(key) for key, *_ in forms], np.uint32)
    starts, ends = index.key.searchsorted(keys), index.key.searchsorted(keys, "right")
    found: dict[int, tuple[int, float]] = {}
    for at in np.flatnonzero(ends > starts).tolist():
        _, form, bits = forms[at]
        for term in index.key_term[starts[at] : ends[at]].tolist():
            text = tables.terms.at(term).removeprefix(RUN_TOGETHER)
            # In a longer name, even a word of three letters may have a slip.
            if (slips := OSA.distance(form, text)) <= allowed_slips(max(len(form), len(text)) + 1):
                known_bits, known_cost = found.get(term, (0, np.inf))
                if bits:
                    least = min(known_cost, slips * SLIP) if known_bits else slips * SLIP
                    found[term] = known_bits | bits, least
                else:
                    found.setdefault(term, (0, -HALF_A_WORD))
    terms = sorted(found)
    all_bits, costs = ([found[term][column] for term in terms] for column in (0, 1))
    return np.array(terms, np.int64), np.array(all_bits, np.int64), np.array(costs, float)


def _forms(typed: Words) -> Iterator[tuple[str, str, int]]:
    """Yield keys, each with the text that it stands for and that text's words, if whole."""
    for first, word in enumerate(typed):
        for end in range(first + 1, min(first + LONGEST_RUN, len(typed)) + 1):
            bits, run = (1 << end) - (1 << first), "".join(typed[first:end])
            for form in readings(run):
                for key in with_deletions(form):
                    yield RUN_TOGETHER + key, form, bits
                    if end - first <= 2:
                        yield key, form, bits
        for cut in range(4, len(word) - 3):  # two words with no space between them
            for half in word[:cut], word[cut:]:
                yield half, half, 0


def _completions(tables: Tables, beginning: str) -> range:
    terms = range(tables.terms.size)
    first = bisect_left(terms, beginning, key=tables.terms.at)
    return range(first, bisect_left(terms, beginning + "\U0010ffff", first, key=tables.terms.at))


def _commonest(tables: Tables, terms: range) -> Array:
    sizes = np.diff(tables.index.first_spelling[terms.start : terms.stop + 1])
    return terms.start + np.argsort(-sizes, kind="stable")[:MAX_COMPLETIONS]
