"""What each process counts of its own work. `runtime.system_metrics` reads what they share.

Label values come from short fixed lists, never from a message. Each series starts at zero, since
Prometheus can't see a rise in one that was absent.
"""

import threading
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, product

from prometheus_client import Counter, Gauge, disable_created_metrics
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

STREAMS = "requests", "slow", "disruptions", "positions"
JOB_KINDS = "temporal", "build", "match"
BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)

disable_created_metrics()  # type: ignore[no-untyped-call]


class Distribution(Collector):
    """A histogram that takes a batch at once. The library's takes two locks for each value."""

    def __init__(self, name: str, meaning: str, bounds: Sequence[float]) -> None:
        self._name, self._meaning, self._bounds = name, meaning, [*map(float, bounds)]
        self._counts, self._sum = [0] * (len(bounds) + 1), 0.0
        self._lock = threading.Lock()

    def observe(self, value: float) -> None:
        self.observe_all([value])

    def observe_all(self, values: Sequence[float]) -> None:
        """Count what is below zero as zero: clocks differ, and a histogram's sum must not fall."""
        with self._lock:
            for value in values:
                self._counts[bisect_left(self._bounds, value)] += 1
                if value > 0:
                    self._sum += value

    def collect(self) -> Iterator[HistogramMetricFamily]:
        with self._lock:
            counts, total = list(accumulate(self._counts)), self._sum
        buckets = list(zip([*map(str, self._bounds), "+Inf"], counts, strict=True))
        yield HistogramMetricFamily(self._name, self._meaning, buckets, total)


def _counter(name: str, meaning: str, **labels: Sequence[str]) -> Counter:
    counter = Counter(name, meaning, list(labels), registry=None)
    for values in product(*labels.values()) if labels else ():
        counter.labels(*values)
    return counter


def _gauge(name: str, meaning: str) -> Gauge:
    return Gauge(name, meaning, registry=None)


REQUESTS = _counter(
    "cflat_requests_total", "Replies to requests, by status", status=("ok", "no_route", "error")
)
REQUEST_DURATION = Distribution(
    "cflat_request_duration_seconds", "From a request's entry in the queue to its reply", BUCKETS_S
)
ANSWERS = _counter(
    "cflat_answers_total",
    "Routes, by how they were found and how they were asked for",
    method=("cfca", "exact"),
    mode=("fast", "exact"),
)
REQUESTS_EXPIRED = _counter("cflat_requests_expired_total", "Requests refused past their deadline")
DEAD_LETTERS = _counter("cflat_dead_letters_total", "Messages put aside", stream=STREAMS)
AUDIT_ERROR = Distribution(
    "cflat_audit_error_ratio",
    "How far a sampled fast answer's duration is from the exact one, as a share of that",
    (0.00001, 0.0001, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1),
)
AUDIT_IMPOSSIBLE = _counter(
    "cflat_audit_impossible_total", "Sampled fast answers that beat the exact search"
)

DISRUPTION_DELAY = Distribution(
    "cflat_disruption_delay_seconds",
    "From a disruption's entry in the queue until it is in force",
    (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300),
)
DISRUPTIONS_IN_FORCE = _gauge("cflat_disruptions_in_force", "As the consumer in charge has them")
TRAFFIC_UNSAVED = _gauge(
    "cflat_traffic_unsaved_seconds", "How long the store's snapshot of the traffic has been behind"
)
WATCHED_TRIPS = _gauge("cflat_watched_trips", "As the watcher in charge has them")

POSITIONS = _counter(
    "cflat_positions_total",
    "The fleet's positions, by what became of them",
    outcome=("on_road", "off_road", "untimely", "refused"),
)
TRACKED_VEHICLES = _gauge("cflat_tracked_vehicles", "Those with a position in the last 5 minutes")
FLEET_SECTIONS = _gauge("cflat_fleet_sections", "Sections of road with a live speed from the fleet")

JOB_OUTCOMES = "done", "failed", "late", "discarded", "given_back"
JOBS = _counter(
    "cflat_jobs_total", "Jobs that a builder took", kind=JOB_KINDS, outcome=JOB_OUTCOMES
)
LANDMARKS_BEHIND = _gauge("cflat_landmarks_behind", "Those whose summaries lag the traffic")

STEP_FAILURES = _counter("cflat_step_failures_total", "Times that a service had to try again")

BY_ROLE: dict[str, Sequence[Collector]] = {
    "worker": (
        REQUESTS,
        REQUEST_DURATION,
        ANSWERS,
        REQUESTS_EXPIRED,
        DEAD_LETTERS,
        AUDIT_ERROR,
        AUDIT_IMPOSSIBLE,
    ),
    "consumer": (DISRUPTION_DELAY, DISRUPTIONS_IN_FORCE, TRAFFIC_UNSAVED, DEAD_LETTERS),
    "watcher": (WATCHED_TRIPS,),
    "tracker": (POSITIONS, TRACKED_VEHICLES, FLEET_SECTIONS, DEAD_LETTERS),
    "builder": (JOBS,),
    "resummarizer": (LANDMARKS_BEHIND,),
}
