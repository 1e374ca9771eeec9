"""Orders from PyVRP, which solves the travelling salesman problem with windows on a fixed matrix.

Its search releases the GIL. It has a fixed seed and counts iterations, so it always gives the same.
"""

import numpy as np
import pyvrp
from pyvrp.stop import MaxIterations

from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.tours.estimates import Estimates

# A second of lateness counts as so many. More would keep the search from crossing late orders.
LATE_PENALTY = 20.0
HORIZON_S = 10**9  # a window that is open, or ends later, ends then


class _Collector(pyvrp.IteratedLocalSearchCallbacks):  # type: ignore[misc]
    """Keeps every order that the search comes by, since traffic may favour another."""

    def __init__(self) -> None:
        self.orders: dict[tuple[int, ...], None] = {}

    def on_iteration(
        self,
        current: pyvrp.Solution,
        candidate: pyvrp.Solution,
        best: pyvrp.Solution,
        cost_evaluator: pyvrp.CostEvaluator,
    ) -> None:
        checkpoint()
        if candidate.is_complete():
            (route,) = candidate.routes()
            self.orders[tuple(stop.idx for stop in route if stop.is_client())] = None


def proposals(estimates: Estimates, order: Array, iterations: int, seed: int) -> Array:
    """Search on from an order, with each row of the matrix as it is when that order leaves it."""
    durations_s = estimates.matrix(estimates.timetable(order)) + estimates.corrections_s
    stays_s, earliest_s, latest_s = (
        estimates.stops[name][:-1] for name in ("stay_s", "earliest_s", "latest_s")
    )
    forward = 1
    if estimates.is_arrival:  # with time running backward, to leave last is to arrive first
        forward, durations_s = -1, durations_s.T
        earliest_s, latest_s = -(latest_s + stays_s), -(earliest_s + stays_s)
    data = _problem(durations_s, stays_s, earliest_s, latest_s)
    collector = _Collector()
    penalty = pyvrp.PenaltyParams(
        solutions_between_updates=iterations + 1, min_penalty=LATE_PENALTY, max_penalty=LATE_PENALTY
    )
    pyvrp.solve(
        data,
        MaxIterations(iterations),
        seed,
        collect_stats=False,
        params=pyvrp.SolveParams(pyvrp.IteratedLocalSearchParams(callbacks=collector), penalty),
        initial_solution=pyvrp.Solution(data, [order[::forward].tolist()]),
    )
    return np.array([order, *(each[::forward] for each in collector.orders)], np.int32)


def _problem(
    durations_s: Array, stays_s: Array, earliest_s: Array, latest_s: Array
) -> pyvrp.ProblemData:
    """The last location is the depot. Driving counts beside the duration, to break ties."""
    matrix = _whole(durations_s)
    np.fill_diagonal(matrix, 0)
    times = zip(*(_whole(each).tolist() for each in (stays_s, earliest_s, latest_s)), strict=True)
    return pyvrp.ProblemData(
        locations=[pyvrp.Location(0, 0)] * len(matrix),
        clients=[
            pyvrp.Client(number, service_duration=stay, tw_early=earliest, tw_late=latest)
            for number, (stay, earliest, latest) in enumerate(times)
        ],
        depots=[pyvrp.Depot(len(stays_s))],
        vehicle_types=[pyvrp.VehicleType(start_late=0, unit_distance_cost=1, unit_duration_cost=1)],
        distance_matrices=[matrix],
        duration_matrices=[matrix],
    )


def _whole(seconds: Array) -> Array:
    return np.ascontiguousarray(seconds.clip(0, HORIZON_S).round(), np.int64)
