"""How sure a match is: the share of a part's length that is expected to be right.

Each stride's chance is a logistic function of how badly it fits, how long it is, and how well other
roads fitted. The weights were fitted on generated traces, whose paths are known.
"""

import numpy as np

from cflat.runtime.jit import Array

BIAS, PER_COST, PER_LOG_M, PER_RIVALRY = -7.0, 1.2, 0.4, 1.5


def confidences(strides: Array, parts: int) -> Array:
    strides = strides[strides["part"] >= 0]
    length_m = np.maximum(strides["length_m"], 0.0)
    log_odds = (
        BIAS
        + PER_COST * np.log1p(np.maximum(strides["cost"], 0.0))
        + PER_LOG_M * np.log1p(length_m)
        + PER_RIVALRY * np.log1p(strides["rivalry"])
    )
    weight = length_m + 1  # a stand has no length
    right = np.bincount(strides["part"], weight / (1 + np.exp(log_odds)), parts)
    return right / np.bincount(strides["part"], weight, parts)
