"""The best order of a trip's stops, under the traffic that each leg will meet.

A solver needs one fixed matrix, but a leg's time depends on when it is driven. So the search goes
in rounds. PyVRP proposes orders, local search repairs the best under a matrix that is sampled over
the day, and the result is really driven, which tells where to sample next. Only orders that were
driven are compared, and the given one is among them. Effort is counted and never timed, so the
same request gets the same order.
"""

from importlib.util import find_spec
from itertools import permutations

import numpy as np

from cflat.errors import InputError
from cflat.runtime.jit import Array
from cflat.tours.repair import best_neighbours, cheapest, repaired
from cflat.tours.survey import Survey
from cflat.tours.tour import OpenEnd, Order, Score, Tour
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery

FEW_STOPS = 5  # whose orders are all driven
FIRST_ITERATIONS, LATER_ITERATIONS = 300, 150  # of PyVRP
ROUNDS = 3
REPAIRED = 6  # of a round's proposals
SPARE_SEARCHES = 400  # for routes, to drive orders that are estimated to be nearly as good
MOST_TRIALS = 60  # of those


def reordered(engine: Engine, query: RouteQuery, open_end: OpenEnd = None) -> RouteQuery:
    """Return the query with its stops in the best order that is no worse than the given one."""
    if find_spec("pyvrp") is None:
        raise InputError(
            "reordering needs the solver PyVRP; install cflat's extra `reorder` (pip install pyvrp)"
        )
    tour = Tour(engine, query, open_end)
    if len(tour.given) < 2:
        return tour.query_for(tour.given)
    search = _Search(tour)
    if len(tour.given) <= FEW_STOPS:
        search.try_all()
    else:
        search.run()
    # The search's planner remembers which avoided roads it has conceded, and a request's does not.
    afresh = Tour(engine, query, open_end).drive(best := search.best).score
    return tour.query_for(tour.given if afresh.is_worse_than(search.given) else best)


class _Search:
    def __init__(self, tour: Tour) -> None:
        self._tour, self.given = tour, tour.drive(tour.given).score
        self._scores: dict[Order, Score] = {tour.given: self.given}

    @property
    def best(self) -> Order:
        """Among equals, the first that was driven."""
        scores, given = self._scores, self.given
        allowed = (order for order in scores if not scores[order].is_worse_than(given))
        return min(allowed, key=scores.__getitem__)

    def try_all(self) -> None:
        for order in permutations(self._tour.given):
            self._scores[order] = self._tour.drive(order).score

    def run(self) -> None:
        survey = Survey(self._tour)
        self._try_the_next_best(survey, self._solve(survey))

    def _solve(self, survey: Survey) -> Array:
        """Return all orders that were proposed or repaired."""
        from cflat.tours.solver import proposals  # PyVRP is an extra

        estimates, order = survey.estimates, np.array(self._tour.given, np.int32)
        pool = proposals(estimates, order, FIRST_ITERATIONS, seed=0)
        order = repaired(estimates, cheapest(estimates, pool, 1)[0])
        survey.spread(order)
        for seed in range(1, ROUNDS + 1):
            pool = np.concatenate([pool, proposals(estimates, order, LATER_ITERATIONS, seed)])
            pool = np.unique(pool, axis=0)
            starts = cheapest(estimates, pool, REPAIRED)
            found = np.array([repaired(estimates, start) for start in starts])
            pool, order = np.concatenate([pool, found]), cheapest(estimates, found, 1)[0]
            self._try(tuple(order.tolist()), survey, sample=True)
        return pool

    def _try_the_next_best(self, survey: Survey, pool: Array) -> None:
        """Estimates err by seconds, and each drive corrects them."""
        estimates, until = survey.estimates, self._tour.searches + SPARE_SEARCHES
        for _ in range(MOST_TRIALS):
            order = repaired(estimates, np.array(self.best, np.int32))
            count = len(self._scores) + 1
            near = np.concatenate([[order], pool, best_neighbours(estimates, order, count)])
            ranked = map(tuple, cheapest(estimates, np.unique(near, axis=0), count).tolist())
            untried = next((each for each in ranked if each not in self._scores), None)
            if untried is None or self._tour.searches >= until:
                break
            self._try(untried, survey, sample=False)

    def _try(self, order: Order, survey: Survey, *, sample: bool) -> None:
        driven = self._tour.drive(order)
        self._scores[order] = driven.score
        survey.learn(order, driven.legs, sample=sample)
