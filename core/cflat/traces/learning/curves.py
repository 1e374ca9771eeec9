"""Keep the travel-time functions few and the days alike, since a build pays for differences."""

import numpy as np
from scipy.sparse import csr_array

from cflat.runtime.jit import Array

MOST_CURVES = 32
TOLERANCE = 0.02  # no further curve is made once every link is within this of one, on average
ROUNDS = 8
# A working day that differs this much from the usual, on this much driving, is a kind of its own.
UNLIKE_DAY, DAY_EVIDENCE_S = 0.1, 1800.0
WORKING_DAYS = 5
# These hours are the same on all days, so that no day depends on the one after it.
NIGHT_HOURS = 2


def slots_of_the_week(observed_s: Array, expected_s: Array, prior_s: Array) -> Array:
    """Take the map's sums and its prior times by hour of the week. Return each hour's slot."""
    observed_s, expected_s, prior_s = (
        each.reshape(7, 24)[:WORKING_DAYS] for each in (observed_s, expected_s, prior_s)
    )
    usual = (observed_s.sum(axis=0) + 1) / (expected_s.sum(axis=0) + 1)
    expected_s = expected_s * usual
    differs = abs(observed_s - expected_s).sum(axis=1) / (expected_s.sum(axis=1) + DAY_EVIDENCE_S)
    differs += abs(prior_s / np.median(prior_s, axis=0) - 1).mean(axis=1)
    is_own = np.append(differs > UNLIKE_DAY, [True] * (7 - WORKING_DAYS))
    kind = np.unique(np.cumsum(is_own) * is_own, return_inverse=True)[1]
    slots = 24 * kind[:, None] + np.arange(24)
    slots[:, :NIGHT_HOURS] = np.arange(NIGHT_HOURS)
    return slots.ravel()


def few_curves(times_s: Array, weight: Array) -> tuple[Array, Array]:
    """Cluster rows by their shapes, with k-means. Return the curves, and each row's."""
    shapes = np.log(times_s)
    shapes -= shapes.mean(axis=1, keepdims=True)
    squares, weight = np.einsum("ij,ij->i", shapes, shapes), weight.astype(np.float32)

    def errors(centre: Array) -> Array:
        return squares - 2 * shapes @ centre + centre @ centre

    centres = [weight @ shapes / weight.sum()]
    error = errors(centres[0])
    while len(centres) < MOST_CURVES and error.max() > TOLERANCE**2 * shapes.shape[1]:
        is_off = error > TOLERANCE**2 * shapes.shape[1]
        centres.append(shapes[np.argmax(weight * error * is_off)])
        error = np.minimum(error, errors(centres[-1]))
    curves = np.array(centres)
    for _ in range(ROUNDS):
        nearest = np.argmin((curves**2).sum(axis=1) - 2 * shapes @ curves.T, axis=1)
        used, curve = np.unique(nearest, return_inverse=True)
        members = csr_array((weight, (curve, np.arange(len(curve)))), (len(used), len(curve)))
        curves = members @ shapes / members.sum(axis=1)[:, None]
    return np.exp(curves), curve
