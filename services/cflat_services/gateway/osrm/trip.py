"""OSRM's `trip`: the best order of the coordinates, and then `route` through them."""

from typing import Literal

from cflat_schemas import Request, Via
from cflat_services.gateway.osrm.errors import OsrmError
from cflat_services.gateway.osrm.exchange import Exchange, Json
from cflat_services.gateway.osrm.options import PER_COORDINATE, TripOptions
from cflat_services.gateway.osrm.route import route


async def trip(options: TripOptions, exchange: Exchange) -> Json:
    if not options.roundtrip and options.source == options.destination == "any":
        raise OsrmError("NotImplemented", "roundtrip=false needs source=first or destination=last")
    try:
        order = await _best_order(options, exchange)
        driven = [*order, order[0]] if options.roundtrip else order
        response = await route(_in_order(options, driven), exchange)
    except OsrmError as error:
        if error.failure.code == "NoRoute":
            raise OsrmError("NoTrips", "no trip visits all coordinates") from None
        raise
    response["trips"] = response.pop("routes")
    if waypoints := response.get("waypoints"):
        places = sorted(range(len(order)), key=order.__getitem__)
        response["waypoints"] = [
            waypoints[place] | {"waypoint_index": place, "trips_index": 0} for place in places
        ]
    return response


async def _best_order(options: TripOptions, exchange: Exchange) -> list[int]:
    """Return each coordinate's index once. A round trip starts at its one fixed end, if any."""
    first, *between, last = range(len(options.coordinates))
    open_end: Literal["origin", "destination"] | None = None
    if options.source == "first" and options.destination == "last":
        before, free, after = [first], between, [last]
    elif options.destination == "last" and options.roundtrip:
        first, between = last, [first, *between]
        before, free, after = [last], between, []
    elif options.roundtrip:
        last, between = first, [*between, last]
        before, free, after = [first], between, []
    elif options.destination == "last":
        open_end, before, free, after = "origin", [], [*between, first], [last]
    else:
        open_end, before, free, after = "destination", [first], [*between, last], []
    request = Request(
        origin=options.position(first),
        destination=options.position(last),
        depart_at=options.depart_at,
        arrive_by=options.arrive_by,
        via=tuple(Via(stop=options.position(index)) for index in between),
        reorder=True,
        open_end=open_end,
        avoid=options.avoid,
        mode=options.mode,
    )
    reply = await exchange.ask(request, options)
    return [*before, *(free[index] for index in reply["order"]), *after]


def _in_order(options: TripOptions, order: list[int]) -> TripOptions:
    given = {name: getattr(options, name, None) for name in ("coordinates", *PER_COORDINATE)}
    lists = {name: [each[index] for index in order] for name, each in given.items() if each}
    return options.model_copy(update=lists | {"alternatives": 0})
