"""What the app of a watched trip is sent about a plan."""

import math
from collections.abc import Sequence

from cflat.trips.routing import find_route
from cflat_schemas import Cause, Leg, Reply, Request
from cflat_services.replies.fields import Fields
from cflat_services.replies.questions import version_of
from cflat_services.replies.routes import reply_fields
from cflat_services.watches.planning import Plan


def first_reply(plan: Plan, request: Request, traffic: int) -> Reply:
    """The usual reply, and how late a trip is that can no longer leave in time."""
    fields = reply_fields(plan.engine, request, plan.outcome, version_of(plan.engine, traffic))
    if request.arrive_by and not plan.query.is_arrival:
        _add_lateness(fields, plan)
    return Reply(**fields)


def update_of(plan: Plan, traffic: int, causes: Sequence[Cause], skipped: Sequence[int]) -> Reply:
    told, version = plan.watch.told, version_of(plan.engine, traffic)
    fields = reply_fields(plan.engine, told.request, plan.outcome, version)
    if plan.outcome.fault:
        if legs := _legs_with_a_route(plan, traffic):
            fields["legs"] = legs
    elif len(told.legs) == 1 and told.legs[0].stop_index:  # a tour has legs to its end
        fields["legs"] = [Leg(**fields)]
    if told.request.arrive_by:
        _add_lateness(fields, plan)
    if not told.is_reordered:
        fields.pop("order", None)
    if skipped:
        fields["skipped"] = skipped
    return Reply(**fields, update=True, stops=_stops(plan, fields.get("legs") or ()), causes=causes)


def _stops(plan: Plan, legs: Sequence[Leg]) -> list[Fields]:
    """Times are as the legs show them."""
    watch, local, stops = plan.watch, plan.engine.network.local, list[Fields]()
    for number, leg in enumerate(watch.told.legs):
        stop: Fields = {"index": leg.stop_index}
        stops.append(stop)
        if not leg.flaws.is_missing:
            node = leg.ends[1].stop.node
            stop["arrive_at"] = (
                legs[number].arrive_at if legs else local(round(leg.arrive_s, 3), node)
            )
            if number + 1 < len(watch.timetables):
                stop["depart_at"] = local(round(watch.departs_s(number + 1), 3), node)
            stop["early_s"] = leg.visit.early_s(leg.arrive_s)
            stop["late_s"] = leg.visit.late_s(leg.arrive_s)
        elif leg.searched:
            stop["unreachable"] = True
    return stops


def _add_lateness(fields: Fields, plan: Plan) -> None:
    """A route that was found from its departure knows nothing of `arrive_by`."""
    if plan.outcome.fault:
        return
    late_s = [leg.visit.late_s(leg.arrive_s) for leg in plan.watch.told.legs]
    fields["late_s"] = round(sum(late_s), 3)
    if legs := fields.get("legs"):
        legs[-1] = legs[-1].model_copy(update={"late_s": late_s[-1]})
    if late_s[-1] and not plan.query.is_arrival:
        warning = f"it is late at the destination, by {math.ceil(late_s[-1]):,} s"
        fields["warnings"] = [*fields["warnings"], warning]


def _legs_with_a_route(plan: Plan, traffic: int) -> list[Leg]:
    """Describe a tour that ends at the last stop to which there is a route, after its stay."""
    query, request, ends = plan.query, plan.watch.told.request, plan.outcome.ends
    if not (count := len(plan.outcome.legs) - 1):
        return []
    last = plan.outcome.legs[count - 1].end
    query = query._replace(
        waypoints=[*query.waypoints[: count + 1], query.waypoints[count]],
        visits=query.visits[:count],
        order=query.order and query.order[:count],
        snapped=[*ends[:count], (last, last)],
        kept=[*map(plan.watch.path_of, range(count)), None],
    )
    outcome, version = find_route(plan.engine, query), version_of(plan.engine, traffic)
    return reply_fields(plan.engine, request, outcome, version).get("legs", [])[:count]
