"""Add traces to what a store has learned, and stage the networks that follow from it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from cflat.building.calibrating import Trial, calibrate
from cflat.building.importing import latest_import, publish_networks
from cflat.building.learned import put_learned, read_learned
from cflat.errors import InputError, StoreError
from cflat.graph.clock import now_s
from cflat.graph.period import DAY_S
from cflat.runtime import machine
from cflat.store.manifest import Learned, Manifest, NetworkInfo
from cflat.store.snapshot import load_networks
from cflat.store.store import Store
from cflat.traces.eta.holdout import Holdout
from cflat.traces.eta.trips import TripFinder
from cflat.traces.learning.diagnosis import why_nothing_matched
from cflat.traces.learning.observing import Observed, observe
from cflat.traces.learning.prior import Prior
from cflat.traces.matching.batch import match_traces
from cflat.traces.reading import KNOWN, TraceReader
from cflat.traces.trace import Traces

# Sums fade from the day by which this share of the fixes was taken, so that a few receivers with a
# wrong date cannot age all the rest.
PRESENT_QUANTILE = 0.98
LEAST_MATCHED = 0.05  # of the fixes. Fewer lie near roads by chance.

# Matches and observes batches on a network, as of an instant
Observers = Callable[[NetworkInfo, Prior, Iterable[Traces], float], Iterator[Observed]]


@dataclass(frozen=True)
class Report:
    rows: int
    left_out: Counter[str]  # rows, by cause
    faults: list[str]  # of the files that were left out
    traces: int
    matched_traces: int
    learned: Learned  # what the store has now
    is_changed: bool
    held_back: Trial | None = None  # unless too few traces were whole trips


def on_threads(threads: int | None = None) -> Observers:
    def observers(
        _: NetworkInfo, prior: Prior, batches: Iterable[Traces], as_of_s: float
    ) -> Iterator[Observed]:
        for traces in batches:
            matches = match_traces(prior.network, traces, threads or machine.cores())
            yield observe(prior, traces, matches, as_of_s)

    return observers


def learn(
    store: Store,
    paths: Sequence[Path],
    columns: Mapping[str, str] | None = None,
    time_format: str | None = None,
    observers: Observers | None = None,
    on_progress: Callable[[int, int], None] = lambda done, fixes: None,
    threads: int | None = None,
) -> Report:
    """The traces are taken for the default vehicle's. An error leaves the store as it was."""
    latest = _latest(store)
    before = latest.learned
    infos = before.priors if before else latest.networks
    networks = load_networks(store, infos)
    prior = Prior(networks[0])
    sums, digests = read_learned(store, before, prior)

    with TraceReader(paths, prior.network.zone, columns, time_format, digests) as reader:
        faults = [str(each) for each in reader.faults]
        if not reader.fixes:
            if before and reader.left_out[KNOWN]:
                return Report(reader.rows, reader.left_out, faults, 0, 0, before, False)
            raise InputError(why_nothing_matched(prior.network, None, reader.left_out, faults))
        as_of_s = _present_s(reader.day_fixes, before.as_of_s if before else None)
        holdout = Holdout(TripFinder(prior.network, reader.logs))
        batches = holdout.watch(reader)
        sample, observed = next(batches), Observed()
        for each in (observers or on_threads(threads))(
            infos[0], prior, chain([sample], batches), as_of_s
        ):
            observed += each
            on_progress(observed.fixes, reader.fixes)

    left_out = reader.left_out + observed.left_out
    is_chance = observed.matched_fixes < LEAST_MATCHED * observed.fixes
    if is_chance or not len(observed.sums.links.keys):
        raise InputError(why_nothing_matched(prior.network, sample, left_out, faults))
    sums = sums.faded(as_of_s - before.as_of_s if before else 0) + observed.sums
    fixes = observed.matched_fixes + (before.fixes if before else 0)
    eta, trial = calibrate(store, latest, prior, sums, holdout, as_of_s, threads or machine.cores())
    fitted, learned = put_learned(store, infos, networks, sums, reader.digests, as_of_s, fixes, eta)
    _publish(store, latest, fitted, learned)
    traces = observed.traces, observed.matched_traces
    return Report(reader.rows, left_out, faults, *traces, learned, True, trial)


def forget(store: Store) -> None:
    """Go back to the speeds that the network was imported with."""
    latest = _latest(store)
    if latest.learned:
        _publish(store, latest, latest.learned.priors, None)


def _latest(store: Store) -> Manifest:
    latest = latest_import(store) or store.current()
    if not latest.map.has_coordinates:
        raise InputError("the store's network has no coordinates; import it with --nodes")
    if not latest.network.metric:
        raise InputError(f"the store has format {latest.format}; import its map again, then learn")
    return latest


def _present_s(day_fixes: Mapping[int, int], before_s: float | None) -> float:
    """A day that is yet to come would age all that was learned, and all that will be."""
    today = now_s() // DAY_S
    if not (days := [day for day in day_fixes if day <= today]):
        return before_s or DAY_S * today
    fixes = [day_fixes[day] for day in days]
    day = np.quantile(days, PRESENT_QUANTILE, weights=fixes, method="inverted_cdf")
    return max(DAY_S * float(day), before_s or 0)


def _publish(
    store: Store, latest: Manifest, infos: Sequence[NetworkInfo], learned: Learned | None
) -> None:
    now = _latest(store)
    if (now.networks, now.learned) != (latest.networks, latest.learned):
        raise StoreError("another import or `learn` changed the store meanwhile; learn again")
    publish_networks(store, infos, now.settings, learned)
