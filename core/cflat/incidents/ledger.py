"""What is in force, and how a report changes that."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cflat.errors import CflatError, InputError
from cflat.graph.clock import instant_s
from cflat.incidents.matching.report import OpenGazetteer, match
from cflat.incidents.matching.selection import main_roads
from cflat.incidents.records import key_for
from cflat.incidents.series import add_batch, batch_of, series_of
from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry
from cflat.metric.network import Network
from cflat.metric.speeds import SpeedBatch
from cflat_schemas import Cleared, Disruption, LiveSpeeds, Problem, Receipt, Restored
from cflat_schemas.disruptions import MAX_ROADS_NAMED

Report = Disruption | LiveSpeeds | Cleared | Restored
# When a message was written, and whether it lifts. Of two that were written together, that wins.
Stamp = tuple[float, bool]


def key_of(report: Report) -> str:
    return key_for(report.source, report.id)


def apply_report(
    in_force: dict[str, Entry],
    report: Report,
    network: Network,
    now_s: float,
    *,
    expire: bool,
    stamps: dict[str, Stamp] | None = None,
    gazetteer: OpenGazetteer = None,
) -> Receipt:
    """Change what is in force. A report that is refused changes nothing.

    `stamps` has the newest message under each key, which may long since have been lifted.
    """
    if isinstance(report, Restored):
        problem = Problem(code=InputError.code, message="only the services can undo a lifting")
        return Receipt(id=report.id, source=report.source, status="error", error=problem)
    key, stamps, stamp = key_of(report), {} if stamps is None else stamps, None
    written_at = report.measured_at if isinstance(report, LiveSpeeds) else report.updated_at
    try:
        if written_at:
            stamp = instant_s(written_at, network.zone), isinstance(report, Cleared)
            if key in stamps and stamp < stamps[key]:
                return Receipt(id=report.id, source=report.source, status="outdated")
        if isinstance(report, Cleared):
            outcome = _lift(in_force, report)
        elif isinstance(report, LiveSpeeds):
            # An older batch still counts where the newer ones say nothing.
            outcome, stamp = _add_speeds(in_force, report, network, now_s, expire), None
        else:
            outcome = _put(in_force, report, network, now_s, expire, gazetteer)
    except CflatError as error:
        problem = Problem.of(error)
        return Receipt(id=report.id, source=report.source, status="error", error=problem)
    if stamp:
        stamps[key] = stamp
    return Receipt(id=report.id, source=report.source, **outcome)


def with_reports(
    in_force: Mapping[str, Entry],
    reports: Iterable[object],
    network: Network,
    now_s: float,
    gazetteer: OpenGazetteer = None,
) -> dict[str, Entry]:
    """Return what is in force after a program's reports, or raise the first one's mistake."""
    result, stamps = dict(in_force), dict[str, Stamp]()
    for index, report in enumerate(reports):
        if not isinstance(report, Report):
            raise InputError(
                f"disruptions.{index} is a {type(report).__name__}; "
                "give a Disruption, LiveSpeeds or Cleared of cflat_schemas"
            )
        receipt = apply_report(
            result, report, network, now_s, expire=False, stamps=stamps, gazetteer=gazetteer
        )
        if receipt.error:
            raise InputError(f"disruptions.{index}: {receipt.error.message}")
    return result


def unexpired(in_force: Mapping[str, Entry], now_s: float) -> dict[str, Entry]:
    """Drop what has ended, except a batch that hides an older one which has not."""
    kept = {key: each for key, each in in_force.items() if each.ends_s > now_s}
    if len(kept) < len(in_force):
        live = [each for each in kept.values() if isinstance(each, SpeedBatch)]
        for key in in_force.keys() - kept.keys():
            if isinstance(ended := in_force[key], SpeedBatch) and any(
                each.series == ended.series and each.age_order < ended.age_order for each in live
            ):
                kept[key] = ended
    return kept


def _put(
    in_force: dict[str, Entry],
    report: Disruption,
    network: Network,
    now_s: float,
    expire: bool,
    gazetteer: OpenGazetteer,
) -> dict[str, Any]:
    key = key_of(report)
    # One that is sent again without a start has not begun anew.
    began_s = min(in_force[key].starts_s, now_s) if key in in_force else now_s
    matched = match(report, network, began_s, gazetteer)
    if expire and matched.ends_s <= now_s:
        in_force.pop(key, None)
        return {"status": "over"}
    in_force[key] = matched
    return _accepted(len(matched.arcs(network)), matched.warnings) | naming(matched.roads)


def naming(roads: Sequence[str], count: int = 0) -> dict[str, Any]:
    """Return the fields of a receipt that name its roads. `count` says if there are more."""
    more = max(count, len(roads)) - MAX_ROADS_NAMED
    named: dict[str, Any] = {"roads": list(roads[:MAX_ROADS_NAMED])} if roads else {}
    return named | ({"more_roads": more} if more > 0 else {})


def _accepted(arcs: int, warnings: Sequence[str]) -> dict[str, Any]:
    """A receipt without warnings leaves the field out."""
    return {"status": "in_force", "arcs": arcs} | ({"warnings": list(warnings)} if warnings else {})


def _lift(in_force: dict[str, Entry], report: Cleared) -> dict[str, Any]:
    keys = [key_of(report), *series_of(in_force, report.source, report.id)]
    lifted = [in_force.pop(key) for key in keys if key in in_force]
    roads = [road for each in lifted if isinstance(each, Matched) for road in each.roads]
    return {"status": "lifted" if lifted else "unknown"} | naming(roads)


def _add_speeds(
    in_force: dict[str, Entry], report: LiveSpeeds, network: Network, now_s: float, expire: bool
) -> dict[str, Any]:
    if not network.has_lengths:
        raise InputError("speeds need the roads' lengths; import the network with --nodes")
    starts_s = now_s
    if report.measured_at:
        starts_s = min(instant_s(report.measured_at, network.zone), now_s)
    if expire and starts_s + report.hold_s + report.fade_s <= now_s:
        return {"status": "over"}
    batch, arcs, warnings = batch_of(report, network, starts_s)
    add_batch(in_force, batch, network, is_dated=report.measured_at is not None)
    return _accepted(len(arcs), warnings) | naming(*main_roads(network, arcs, MAX_ROADS_NAMED))
