"""Apply reported disruptions to a network: find their roads, and keep the set that is in force."""

import json
import math
from itertools import pairwise

from cflat.errors import CflatError, InputError
from cflat.network.clock import instant_s
from cflat.network.network import Network
from cflat.traffic.disruption import Matched
from cflat_schemas import Cleared, Disruption, Receipt, Slowdown
from cflat_services.messages import Report, rejection


def apply_report(
    in_force: dict[str, Matched], report: Report, network: Network, now_s: float, *, expire: bool
) -> Receipt:
    """Change what is in force. A report that is refused changes nothing."""
    key = json.dumps([report.source, report.id])
    if isinstance(report, Cleared):
        was_in_force = in_force.pop(key, None) is not None
        return Receipt(
            id=report.id, source=report.source, status="lifted" if was_in_force else "unknown"
        )
    try:
        # One that is sent again without a start has not begun anew.
        began_s = min(in_force[key].starts_s, now_s) if key in in_force else now_s
        matched = match(report, network, began_s)
    except CflatError as error:
        return rejection(report.id, report.source, error)
    if expire and matched.ends_s <= now_s:
        in_force.pop(key, None)
        return Receipt(id=report.id, source=report.source, status="over")
    in_force[key] = matched
    arcs = len(matched.arcs(network))
    return Receipt(id=report.id, source=report.source, status="in_force", arcs=arcs)


def match(report: Disruption, network: Network, default_start_s: float) -> Matched:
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
