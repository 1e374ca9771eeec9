"""How sure a match is: the share of a part's length that is expected to be right.

It is a logistic function of how noisy the part's fixes are, how badly they fit, and how few they
are. The weights were fitted on generated traces, whose paths are known, and on such traces after
they had been moved off their roads.
"""

import numpy as np

from cflat.runtime.jit import Array

WEIGHTS = np.array([-10.0, 1.5, 2.5, 22.6])


def confidences(strides: Array, noise_m: Array) -> Array:
    """Return one for each part."""
    is_matched = strides["part"] >= 0
    part, cost = strides["part"][is_matched], strides["cost"][is_matched]
    count = np.bincount(part)
    features = [
        np.ones(len(count)),
        np.bincount(part, np.log(noise_m[is_matched])) / count,
        np.bincount(part, np.log1p(np.maximum(cost, 0.0))) / count,
        1 / (count + 2),
    ]
    return 1 / (1 + np.exp(WEIGHTS @ features))
