"""What a store keeps of traces: reading it, writing it, and carrying it to a new import."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.arrays import pack_arrays, view_arrays
from cflat.store.checks.network import check_metric_on
from cflat.store.manifest import LEARNED, Calibration, Learned, NetworkInfo
from cflat.store.snapshot import load_network, load_networks
from cflat.store.store import Store
from cflat.traces.learning.carrying import carry
from cflat.traces.learning.fitting import fit
from cflat.traces.learning.prior import Prior
from cflat.traces.learning.sums import Sums

DRIVEN_PASSES = 0.05  # from which a link counts as having data


def read_learned(store: Store, learned: Learned | None, prior: Prior) -> tuple[Sums, list[int]]:
    """Return the sums, and the digests of the days that are in them."""
    if learned is None:
        return Sums.empty(), []
    arrays = view_arrays(np.frombuffer(store.get(learned.sums), np.uint8))
    return Sums.from_arrays(arrays, prior.link_count), arrays["digests"].tolist()


def put_learned(
    store: Store,
    priors: Sequence[NetworkInfo],
    networks: Sequence[Network],
    sums: Sums,
    digests: Collection[int],
    as_of_s: float,
    fixes: int,
    eta: Calibration,
) -> tuple[list[NetworkInfo], Learned]:
    """Write the sums, and each vehicle's metric as it follows from them and its prior."""
    infos = []
    for info, network in zip(priors, fit(networks, sums), strict=True):
        own = network.metric_arrays()
        fields = {"metric": store.put(pack_arrays(own)), "period_s": int(network.period_s)}
        infos.append(info.model_copy(update=fields | {"speeds": LEARNED}))
        check_metric_on(network.map_arrays(), own, infos[-1])

    prior = Prior(networks[0])
    length_m = prior.link_m * prior.is_open
    has_data = sums.link_passes(prior.link_count) >= DRIVEN_PASSES
    arrays = sums.arrays() | {"digests": np.array(sorted(digests), np.uint64)}
    return infos, Learned(
        sums=store.put(pack_arrays(arrays)),
        priors=tuple(priors),
        as_of_s=as_of_s,
        fixes=fixes,
        coverage=float(length_m @ has_data / length_m.sum()),
        eta=eta,
    )


def carry_over(
    store: Store, learned: Learned, priors: list[NetworkInfo], tell: Callable[[str], None]
) -> tuple[list[NetworkInfo], Learned | None]:
    """Apply what was learned to networks that have just been imported."""
    old, networks = Prior(load_network(store, learned.priors[0])), load_networks(store, priors)
    sums, digests = read_learned(store, learned, old)
    seconds = sums.links.columns[1].sum()
    if not priors[0].has_coordinates:
        sums = Sums.empty()
    elif priors[0].blob != learned.priors[0].blob:
        sums = carry(sums, old, Prior(networks[0]))
    if not len(sums.links.keys):
        tell("note: this network has none of the roads whose speeds were learned")
        return priors, None
    share = sums.links.columns[1].sum() / seconds
    tell(f"keeping {share:.0%} of what was learned from traces; `cflat learn --forget` drops it")
    return put_learned(
        store, priors, networks, sums, digests, learned.as_of_s, learned.fixes, learned.eta
    )
