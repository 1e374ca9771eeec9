"""What is in force, and how a report changes that."""

import json

from cflat.errors import CflatError, InputError
from cflat.network.network import Network
from cflat.traffic.disruption import Matched
from cflat_schemas import Cleared, LiveSpeeds, Receipt
from cflat_services.matching import match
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
    if isinstance(report, LiveSpeeds):
        return rejection(report.id, report.source, InputError("live speeds are not applied"))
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
