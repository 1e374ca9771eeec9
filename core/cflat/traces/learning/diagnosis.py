"""Why traces taught nothing."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from cflat.graph.geometry import ground_m, unit_vectors
from cflat.importers.traces.fixes import BEYOND_THE_GLOBE, UNREAD_TIME
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.traces.trace import Traces

MARGIN_DEGREES = 0.005
SWAPPED = "latitude and longitude seem to be swapped; give --columns lat=lon,lon=lat, in its titles"
REMEDIES = {
    BEYOND_THE_GLOBE: "give degrees of WGS 84, and check that lat and lon are not swapped",
    UNREAD_TIME: "give Unix time or ISO 8601, or say how they are written with --time-format",
}


def why_nothing_matched(
    network: Network, sample: Traces | None, left_out: Counter[str], faults: Sequence[str]
) -> str:
    reasons = [*faults, (sample and _elsewhere(network, sample)) or commonest_cause(left_out)]
    return f"nothing was learned, and the store is as it was: {'; '.join(reasons)}"


def _elsewhere(network: Network, sample: Traces) -> str | None:
    nodes = network.nodes

    def are_on_the_map(lat: Array, lon: Array) -> bool:
        is_inside = [
            (own >= known.min() - MARGIN_DEGREES) & (own <= known.max() + MARGIN_DEGREES)
            for own, known in ((lat, nodes.lat), (lon, nodes.lon))
        ]
        return bool(np.all(is_inside, axis=0).mean() > 0.5)

    if are_on_the_map(sample.lat, sample.lon):
        return None
    if are_on_the_map(sample.lon, sample.lat):
        return SWAPPED
    fixes, roads = (np.median([each.lat, each.lon], axis=1) for each in (sample, nodes))
    away_km = ground_m(np.linalg.norm(unit_vectors(*fixes) - unit_vectors(*roads))) / 1000
    return (
        f"the fixes lie around {fixes[0]:.3f},{fixes[1]:.3f}, {away_km:,.0f} km from the map's "
        f"middle at {roads[0]:.3f},{roads[1]:.3f}; import a map of that place"
    )


def commonest_cause(left_out: Counter[str]) -> str:
    if not left_out.total():
        return "there are no fixes"
    ((cause, count),) = left_out.most_common(1)
    remedy = f"; {REMEDIES[cause]}" if cause in REMEDIES else ""
    return f"{count:,} rows were left out ({cause}){remedy}"
