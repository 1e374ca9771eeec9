"""What has brought an update about.

Each leg knows the disruptions that it meets or goes round. A cause is one of those that has since
been changed or lifted, or another that the leg's old path now meets. So it doesn't matter in which
steps the traffic has changed. But what a leg has gone round from the start is known only to the
watcher that has surveyed it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from cflat.metric.disruption import Matched
from cflat.metric.in_force import Entry, Traffic
from cflat.trips.engine import Engine
from cflat.trips.kept import SAME_S
from cflat.trips.path import Path, timed
from cflat_schemas import Cause
from cflat_services.watcher.whereabouts import Whereabouts
from cflat_services.watches.planning import Plan, known_of, met_by
from cflat_services.watches.watch import Known, ToldLeg, Watch

MAX_CAUSES = 20

InForce = dict[tuple[str, str], Entry]  # by source and id

_in_force = WeakKeyDictionary[Traffic, InForce]()


class Account(NamedTuple):
    causes: list[Cause]
    legs: tuple[ToldLeg, ...]  # the plan's, which now also know what they go round


def account_for(
    plan: Plan, before: Watch, where: Whereabouts, is_other: Sequence[bool], present_s: float
) -> Account:
    """`is_other` says which of the plan's legs have another path, or another departure to meet."""
    engine, causes, legs = plan.engine, list[Cause](), list(plan.watch.told.legs)
    if (in_force := _in_force.get(engine.traffic)) is None:
        in_force = {(each.source, each.id): each for each in engine.traffic.disruptions}
        _in_force[engine.traffic] = in_force
    for place, (_, _, drive) in enumerate(plan.outcome.legs):
        number = where.leg + place
        old, new = before.told.legs[number], legs[place]
        known = (*old.known, *before.obstacles[number].known)
        met, has_changed = drive.met, False
        if new.searched is not old.searched:
            is_shifted = not plan.query.is_arrival and (place > 0 or where.is_standing)
            depart_s = drive.depart_s if is_shifted else before.departs_s(number)
            met, has_changed = _along_old_path(engine, before, number, depart_s, present_s)
        if new.flaws > old.flaws and old.searched:
            met = [*met, *met_by(drive)]
        if not (met or known):
            continue
        versions = {each.fingerprint for each in old.known}
        for each in known_of(met):
            if each.fingerprint not in versions if each.fingerprint else has_changed:
                causes.append(_cause(each))
        if has_changed or is_other[place] or new.flaws != old.flaws:
            causes += _changes_of(known, in_force, present_s)
        lasting = [in_force[each[:2]] for each in known if each[:2] in in_force]
        legs[place] = new._replace(known=known_of([*met, *met_by(drive), *lasting]))
    return Account(list(dict.fromkeys(causes))[:MAX_CAUSES], tuple(legs))


def speeds_along(plan: Plan) -> list[Cause]:
    """Where nothing has changed for the old route, these have made another the better one."""
    met = [each for leg in plan.outcome.legs for each in leg.drive.met if is_speed(each)]
    return [_cause(each) for each in known_of(met)]


def is_speed(entry: Entry) -> bool:
    """Only these can make a road quicker than is typical."""
    return not isinstance(entry, Matched) or (entry.speed_kmh is not None and not entry.is_limit)


def lifted_speeds(earlier: Traffic, later: Traffic) -> list[Entry]:
    names = {(each.source, each.id) for each in later.disruptions}
    gone = (each for each in earlier.disruptions if (each.source, each.id) not in names)
    return list(filter(is_speed, gone))


def _along_old_path(
    engine: Engine, watch: Watch, number: int, depart_s: float, present_s: float
) -> tuple[list[Entry], bool]:
    """Return what is ahead on a leg's path, and whether the leg no longer takes what it did."""
    leg, timetable = watch.told.legs[number], watch.timetables[number]
    if leg.flaws.is_missing or not leg.searched:
        return [], False
    timetable = timetable._replace(depart_s=depart_s + leg.searched.turn_s)
    path, from_s = timetable.path, timetable.depart_s
    if first := max(timetable.first_ahead(present_s), timetable.driving_out):
        # Nothing is left of the arc before, which says from where the next turn is made.
        path = Path(path.arcs[first - 1 :], timetable.shares(first - 1)[1], path.end_share)
        from_s = timetable.leaves_s(first - 1)
    from_s = max(from_s, present_s)
    timing = timed(engine, path, from_s, timetable.max_wait_s)
    took_s = from_s + timing.duration_s - depart_s
    return timing.met, not math.isclose(took_s, leg.searched.duration_s, abs_tol=SAME_S)


def _changes_of(known: Iterable[Known], in_force: InForce, present_s: float) -> Iterator[Cause]:
    for each in known:
        if entry := in_force.get(each[:2]):
            if isinstance(entry, Matched) and entry.fingerprint != each.fingerprint:
                yield _cause(*known_of([entry]))
        elif each.ends_s > present_s:  # or else it has just run out
            yield _cause(each, is_lifted=True)


def _cause(known: Known, *, is_lifted: bool = False) -> Cause:
    kind = "speeds" if not known.fingerprint else "lifting" if is_lifted else "disruption"
    described = {"description": known.description} if known.description else {}
    return Cause.model_validate({"kind": kind, "id": known.id, "source": known.source, **described})
