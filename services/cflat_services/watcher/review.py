"""Whether an app should hear of its trip, and what."""

import math
from typing import NamedTuple

import numpy as np

from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.trips.engine import Engine
from cflat.trips.kept import SAME_S
from cflat.trips.timetable import ROUNDING_S, Timetable, retimed
from cflat_schemas import Cause, Reply
from cflat_services.watcher.causes import account_for, speeds_along
from cflat_services.watcher.whereabouts import (
    Whereabouts,
    by_the_clock,
    trip_ahead,
    trip_on_new_map,
)
from cflat_services.watches.messages import update_of
from cflat_services.watches.planning import Plan, next_plan
from cflat_services.watches.watch import NOTICEABLE_S, ToldLeg, Watch

TO_THE_SECOND_S = 1.0
NEW_MAP, POSITION = Cause(kind="map"), Cause(kind="position")


class Revision(NamedTuple):
    watch: Watch | None  # None ends it
    update: Reply | None = None


def review_route(engine: Engine, traffic: int, watch: Watch, present_s: float) -> Revision | None:
    """Time what is ahead of a trip anew. Return None if the traffic has made no difference."""
    timetables, obstacles = list(watch.timetables), list(watch.obstacles)
    has_changed, shift_s = False, 0.0
    for number in range(watch.leg_at(present_s), len(timetables)):
        leg, before = watch.told.legs[number], timetables[number]
        timetables[number] = after = before._replace(depart_s=before.depart_s + shift_s)
        if leg.flaws.is_missing or not leg.searched:
            break
        timetables[number] = after = retimed(engine, after, present_s)
        # Against what the app was told, so that small changes add up
        if _is_news(watch, leg, after.arrive_s):
            where = by_the_clock(engine, watch, present_s, watch.present_leg(present_s))
            return replanned(engine, traffic, watch, where, present_s)
        if not _are_alike(before, after):
            has_changed, searched = True, leg.searched
            if (
                abs(searched.turn_s + after.arrive_s - after.depart_s - searched.duration_s)
                > SAME_S
            ):
                obstacles[number] = obstacles[number].outdated()
        shift_s = leg.visit.leave_s(after.arrive_s) - leg.visit.leave_s(before.arrive_s)
    if not has_changed:
        return None
    return Revision(watch._replace(timetables=tuple(timetables), obstacles=tuple(obstacles)))


def better_way(engine: Engine, traffic: int, watch: Watch, present_s: float) -> Revision | None:
    where = by_the_clock(engine, watch, present_s, watch.present_leg(present_s))
    plan = _plan(engine, traffic, watch, where, present_s)
    if not _is_beaten(watch, where.leg, plan.watch):
        return None
    return _revision(traffic, engine.network, watch, where, plan, present_s)


def replanned(
    engine: Engine,
    traffic: int,
    watch: Watch,
    where: Whereabouts,
    present_s: float,
    cause: Cause | None = None,
) -> Revision:
    plan = _plan(engine, traffic, watch, where, present_s)
    return _revision(traffic, engine.network, watch, where, plan, present_s, cause)


def move_to_new_map(
    engine: Engine, traffic: int, old: Network, watch: Watch, present_s: float
) -> Revision:
    where, request, query = trip_on_new_map(engine, old, watch, present_s)
    plan = next_plan(engine, traffic, watch, request, query, present_s)
    return _revision(traffic, old, watch, where, plan, present_s, NEW_MAP)


def least_gain_s(watch: Watch, first_leg: int) -> float:
    """Return how much time other ways must gain together to be worth an update."""
    least_s = NOTICEABLE_S
    for number, leg in enumerate(watch.told.legs[first_leg:], first_leg):
        if (arrive_s := watch.arrives_s(number)) < math.inf:
            least_s = min(least_s, NOTICEABLE_S - (leg.arrive_s - arrive_s))
            if _is_late(leg, leg.arrive_s):
                least_s = min(least_s, leg.visit.late_s(arrive_s))
    return max(least_s, SAME_S)


def may_leave_later(watch: Watch, present_s: float) -> bool:
    """A trip that leaves as late as it can has time to spare only because of what comes after it.

    Nothing on its way shows when that changes, so only routing it again tells.
    """
    if not watch.can_move_departure(present_s):
        return False
    return all(leg.visit.latest_s - leg.arrive_s >= NOTICEABLE_S for leg in watch.told.legs)


def _plan(engine: Engine, traffic: int, watch: Watch, where: Whereabouts, present_s: float) -> Plan:
    request, query = trip_ahead(engine, watch, where, present_s)
    return next_plan(engine, traffic, watch, request, query, present_s)


def _revision(
    traffic: int,
    old: Network,
    before: Watch,
    where: Whereabouts,
    plan: Plan,
    present_s: float,
    cause: Cause | None = None,
) -> Revision:
    """Go over to a plan. The app hears of that only if something differs."""
    after, earlier = plan.watch, before.told.legs[where.leg :]
    rerouted = [
        one.searched is not other.searched
        and not _is_rest_of(_node_ids(plan.engine.network, new), _node_ids(old, held))
        for one, other, held, new in zip(
            earlier, after.told.legs, before.timetables[where.leg :], after.timetables, strict=True
        )
    ]
    has_moved = before.can_move_departure(present_s) and (
        abs(after.told.depart_s - before.told.depart_s) >= NOTICEABLE_S
    )
    is_news = any(
        one.flaws != other.flaws or _is_news(before, one, other.arrive_s)
        for one, other in zip(earlier, after.told.legs, strict=True)
    )
    causes, legs = list[Cause](), after.told.legs
    if cause is not NEW_MAP:  # on which the old paths mean nothing
        is_other = [has_moved or each for each in rerouted]
        causes, legs = account_for(plan, before, where, is_other, present_s)
    is_at_stop = where.is_standing and (where.leg > 0 or before.told.is_at_stop)
    told = after.told.model_copy(update={"legs": legs, "is_at_stop": is_at_stop})
    if is_news or has_moved or any(rerouted) or where.skipped:
        causes = [cause, *causes] if cause else causes or speeds_along(plan)
        return Revision(after._replace(told=told), update_of(plan, traffic, causes, where.skipped))
    legs = tuple(
        new._replace(arrive_s=old.arrive_s) for new, old in zip(legs, earlier, strict=True)
    )
    told = told.model_copy(update={"legs": legs, "depart_s": before.told.depart_s})
    return Revision(after._replace(told=told))


def _is_news(watch: Watch, leg: ToldLeg, arrive_s: float) -> bool:
    if math.inf in (leg.arrive_s, arrive_s):
        return leg.arrive_s != arrive_s
    if abs(arrive_s - leg.arrive_s) >= NOTICEABLE_S:
        return True
    # `arrive_by` leaves no time to spare, so any ripple of traffic would make it late.
    if watch.told.request.arrive_by and abs(leg.visit.latest_s - leg.arrive_s) < TO_THE_SECOND_S:
        return False
    return _is_late(leg, arrive_s) != _is_late(leg, leg.arrive_s)


def _is_late(leg: ToldLeg, arrive_s: float) -> bool:
    return leg.visit.late_s(arrive_s) > 0


def _is_beaten(watch: Watch, first_leg: int, other: Watch) -> bool:
    """Tell whether another plan would be worth an update."""
    leaves_later = other.told.depart_s >= watch.told.depart_s + NOTICEABLE_S
    if leaves_later and other.told.leaves_latest and other.arrives_s(-1) < math.inf:
        return True
    for number, new in enumerate(other.told.legs, first_leg):
        leg = watch.told.legs[number]
        if new.flaws != leg.flaws or new.flaws.is_missing:
            return new.flaws < leg.flaws
        if new.arrive_s <= max(leg.arrive_s, watch.arrives_s(number)) - NOTICEABLE_S:
            return True
        if new.arrive_s < leg.arrive_s and _is_news(watch, leg, new.arrive_s):
            return True
    return False


def _are_alike(one: Timetable, other: Timetable) -> bool:
    if abs(one.depart_s - other.depart_s) > ROUNDING_S:
        return False
    return bool(np.all(abs(one.passages["leave_s"] - other.passages["leave_s"]) <= ROUNDING_S))


def _is_rest_of(rest: Array, whole: Array) -> bool:
    """A vehicle that stands may be placed one arc further back than it was."""
    rest = rest[1:] if len(rest) > len(whole) > 0 else rest
    return len(rest) <= len(whole) and np.array_equal(whole[len(whole) - len(rest) :], rest)


def _node_ids(network: Network, timetable: Timetable) -> Array:
    """Return the ends of the arcs of which anything is driven."""
    graph, path = network.graph, timetable.path
    arcs = path.arcs[path.shares() > 0]
    return network.nodes.id[np.concatenate([graph.arc_tail[arcs[:1]], graph.arc_head[arcs]])]
