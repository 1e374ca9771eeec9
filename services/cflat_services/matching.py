"""Put a reported disruption into the network's terms."""

import math
from itertools import pairwise

from cflat.errors import InputError
from cflat.network.clock import instant_s
from cflat.network.network import Network
from cflat.traffic.disruption import Matched
from cflat_schemas import Disruption, Slowdown, Stretch


def match(report: Disruption, network: Network, default_start_s: float) -> Matched:
    if report.effect.type not in ("closed", "slowdown"):
        raise InputError(f"the effect {report.effect.type} is not applied; give closed or slowdown")
    starts_s = instant_s(report.starts_at, network.zone) if report.starts_at else default_start_s
    ends_s = instant_s(report.ends_at, network.zone) if report.ends_at else math.inf
    if report.starts_at and ends_s <= starts_s:
        raise InputError("ends_at is not after starts_at")
    return Matched(
        source=report.source,
        id=report.id,
        segments=_segments(report, network),
        starts_s=starts_s,
        ends_s=ends_s,
        factor=report.effect.factor if isinstance(report.effect, Slowdown) else math.inf,
    )


def _segments(report: Disruption, network: Network) -> tuple[tuple[int, int], ...]:
    if not isinstance(report.where, Stretch):
        raise InputError(f"where.{next(iter(dict(report.where)))} is not matched; give nodes")
    ids = report.where.nodes
    node = dict(zip(ids, network.require(ids).tolist(), strict=True))
    segments = []
    for tail, head in pairwise(ids):
        roads = [
            (a, b)
            for a, b in [(tail, head), (head, tail)]
            if network.arcs_between(node[a], node[b])
        ]
        wanted = [road for road in roads if report.both_directions or road == (tail, head)]
        if not wanted:
            hint = "that road is one-way the other way" if roads else "they are not adjacent"
            raise InputError(f"no arc leads from node {tail} to node {head}: {hint}")
        segments += wanted
    return tuple(dict.fromkeys(segments))
