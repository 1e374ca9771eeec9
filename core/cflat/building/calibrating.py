"""Calibrate `eta` on trips that the road times have not seen, and judge the store by them."""

from dataclasses import dataclass

import numpy as np

from cflat.errors import StoreError
from cflat.metric.network import Network
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.runtime.jit import Array
from cflat.store.manifest import Calibration, Manifest
from cflat.store.snapshot import load_network, without_indexes
from cflat.store.store import Store
from cflat.traces.eta.calibration import SHAPE, coefficients, histograms
from cflat.traces.eta.holdout import Holdout
from cflat.traces.eta.scoring import Figures, figures, judge
from cflat.traces.learning.fitting import fit
from cflat.traces.learning.prior import Prior
from cflat.traces.learning.sums import HOUR_S, Sums, weight_at
from cflat.trips.engine import Engine
from cflat.trips.eta import Eta, EtaModel

JUDGED_EVERY = 3  # of the trips that are held back; the others calibrate the `eta` for those


@dataclass(frozen=True)
class Trial:
    """The figures of the same trips, which neither had seen."""

    before: Figures
    after: Figures


def calibrate(
    store: Store,
    latest: Manifest,
    prior: Prior,
    sums: Sums,
    holdout: Holdout,
    as_of_s: float,
    threads: int,
) -> tuple[Calibration, Trial | None]:
    """`sums` are those of all traces. Add the trips that were held back to the calibration."""

    def route(network: Network, first: int) -> Array:
        engine = Engine(without_indexes(latest, network))
        return judge(engine, holdout.trips[first::JUDGED_EVERY], threads=threads, follow=False)

    def calibration() -> Calibration:
        blob = store.put(pack_arrays({"counts": counts}))
        return Calibration.model_validate({"counts": blob, "trips": trips} | coefficients(counts))

    counts, trips = _kept(store, latest, as_of_s)
    if not holdout.trips:
        return calibration(), None
    (network,) = fit([prior.network], holdout.taken_from(sums, prior, as_of_s, threads))
    judged, *others = (route(network, first) for first in range(JUDGED_EVERY))
    counts += histograms(np.concatenate(others), as_of_s)
    trial = None
    if len(judged):
        model = EtaModel(**coefficients(counts))
        hours = (judged["clock_s"] // HOUR_S % 24).astype(int)
        judged[[*Eta._fields]] = [*map(model, judged["duration_s"], judged["wait_s"], hours)]
        before = route(load_network(store, latest.network), 0)
        trial = Trial(figures(before), figures(judged))
    counts += histograms(judged, as_of_s)
    trips += sum(map(len, (judged, *others)))
    return calibration(), trial


def _kept(store: Store, latest: Manifest, as_of_s: float) -> tuple[Array, int]:
    if not (learned := latest.learned):
        return np.zeros(SHAPE, np.float32), 0
    arrays = view_arrays(np.frombuffer(store.get(learned.eta.counts), np.uint8))
    counts = arrays.get("counts", np.empty(0))
    if counts.shape != SHAPE or not (np.isfinite(counts) & (counts >= 0)).all():
        raise StoreError("the histograms of `eta` are malformed; roll the store back")
    return (counts * weight_at(as_of_s - learned.as_of_s)).astype(np.float32), learned.eta.trips
