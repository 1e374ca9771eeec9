"""Makes the places' names searchable."""

from array import array
from collections.abc import Iterable

import numpy as np

from cflat.graph.adjacency import offsets
from cflat.graph.features import Names
from cflat.graph.ways import pack_texts
from cflat.names.layout import RUN_TOGETHER, Index, Texts, key_of, ranges, with_deletions
from cflat.names.lexicon import readings
from cflat.names.spelling import omission_cost, spellings
from cflat.runtime.budget import checkpoint
from cflat.runtime.columns import Interned
from cflat.runtime.jit import Array


def build_index(names: Interned[Names]) -> tuple[Index, Texts, Texts]:
    """Take each place's names. Return the index, and the texts of its spellings and its terms."""
    numbers, rows = dict[str, int](), array("i")
    for number, own in enumerate(names.distinct):
        checkpoint()
        found: dict[str, bool] = {}
        for at, name in enumerate(own):
            for words in spellings(name):
                found.setdefault(" ".join(words), at > 0)
        for text, is_other_name in found.items():
            rows.extend((numbers.setdefault(text, len(numbers)), number, is_other_name))
    spelling, of_names, is_other = np.array(rows).reshape(-1, 3).T
    row, counts = ranges(offsets(of_names, len(names.distinct)), names.number)
    spelling, is_other = spelling[row], is_other[row]
    places = np.arange(len(names), dtype=np.int32).repeat(counts)
    by_spelling = np.argsort(spelling, kind="stable")

    texts = list(numbers)
    del numbers, rows
    terms, owner, term = _terms_of(texts)
    keys, key_term = array("I"), array("i")
    for number, text in enumerate(terms):
        checkpoint()
        forms = [text] if text.startswith(RUN_TOGETHER) else set(with_deletions(text))
        keys.extend(map(key_of, forms))
        key_term.extend([number] * len(forms))
    keyed = np.sort(np.array(keys, np.uint64) << 32 | np.array(key_term, np.uint64))
    index = Index(
        first_place=offsets(spelling, len(texts)),
        places=places[by_spelling],
        is_other_name=is_other[by_spelling].astype(bool),
        first_term=offsets(owner, len(texts)),
        terms=term,
        first_spelling=offsets(term, len(terms)),
        spellings=owner[np.argsort(term, kind="stable")],
        omission_cost=np.array(
            [0 if text.startswith(RUN_TOGETHER) else omission_cost(text) for text in terms],
            np.float32,
        ),
        key=(keyed >> 32).astype(np.uint32),
        key_term=keyed.astype(np.int32),
    )
    return index, Texts(*pack_texts(texts)), Texts(*pack_texts(terms))


def _terms_of(texts: Iterable[str]) -> tuple[list[str], Array, Array]:
    """Return the terms in order, and pairs of a spelling and one of its terms."""
    numbers, owner, term = dict[str, int](), array("i"), array("i")
    for spelling, text in enumerate(texts):
        checkpoint()
        words = text.split()
        own = {each for word in words for each in (readings(word) if len(word) > 1 else [word])}
        own.add(RUN_TOGETHER + "".join(words))
        term.extend(numbers.setdefault(each, len(numbers)) for each in sorted(own))
        owner.extend([spelling] * len(own))
    terms = sorted(numbers)
    rank = np.empty(len(terms), np.int32)
    rank[[numbers[each] for each in terms]] = np.arange(len(terms))
    return terms, np.array(owner), rank[np.array(term)]
