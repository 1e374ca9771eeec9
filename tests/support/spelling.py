"""A search that compares a text with every name."""

import math

from cflat.names.spelling import fold, mismatch, spellings


def closest(text, names):
    """Return the names that resemble a text, each after its mismatch, the best first."""
    pairs = (
        (min((mismatch(fold(text), words) for words in spellings(name)), default=math.inf), name)
        for name in set(names)
    )
    return sorted(pair for pair in pairs if pair[0] < math.inf)
