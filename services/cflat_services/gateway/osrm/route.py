"""OSRM's `route`. A weight is a duration, since that is all that cflat minimizes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal

from cflat_schemas import Position, Request, Via
from cflat_schemas.routes import MAX_ALTERNATIVES
from cflat_services.gateway.osrm.errors import OsrmError
from cflat_services.gateway.osrm.exchange import Exchange, Json
from cflat_services.gateway.osrm.lines import Line, encoded, joined, simplified
from cflat_services.gateway.osrm.options import PathOptions, RouteOptions
from cflat_services.gateway.osrm.waypoints import waypoint

MAX_ROUNDS = 20  # of asking again to continue straight; each mends all stops that it can
# By eighths of a turn to the right
_MODIFIERS = [
    "straight",
    "slight right",
    "right",
    "sharp right",
    "uturn",
    "sharp left",
    "left",
    "slight left",
]


async def route(options: RouteOptions, exchange: Exchange) -> Json:
    """To continue straight, a stop where the route turns round gets its arrival's heading."""
    headings: dict[int, float] = {}
    snapped: Json = {}
    for _ in range(MAX_ROUNDS):
        reply = await exchange.ask(_request(options, headings, snapped), options)
        reply["snapped"] = snapped = snapped or reply["snapped"]
        turned = _u_turns(reply) if options.continue_straight is True else {}
        if turned.keys() <= headings.keys():
            return await exchange.work(_response, options, reply)
        headings = turned | headings
    fault = f"continue_straight: the route still turns round after {MAX_ROUNDS} tries"
    raise OsrmError("TooBig", f"{fault}; ask for fewer stops at a time")


def _u_turns(reply: Json) -> dict[int, float]:
    """Return the stops where the route turns round, each with the bearing of its arrival."""
    legs = reply.get("legs") or []
    driven = [(at, leg["steps"]) for at, leg in enumerate(legs) if leg["distance_m"] > 0]
    return {
        stop: before[-1]["bearing_before"]
        for (first, before), (last, after) in pairwise(driven)
        if _modifier(before[-1], after[0]) == "uturn"
        for stop in range(first + 1, last + 1)  # several, where a coordinate repeats
    }


def _modifier(arrival: Json, departure: Json) -> str:
    turn_deg = departure["bearing_after"] - arrival["bearing_before"]
    return _MODIFIERS[round(turn_deg / 45) % 8]


def _request(options: RouteOptions, headings: Mapping[int, float], snapped: Json) -> Request:
    stops = list(map(options.position, range(len(options.coordinates))))
    for index, heading_deg in headings.items():
        point = snapped["via"][index - 1]  # or the heading could take the stop into a tunnel
        stops[index] = Position(lat=point["lat"], lon=point["lon"], heading_deg=heading_deg)
    origin, *via, destination = stops
    wanted: dict[Literal["geometry", "steps", "annotations"], object] = {
        "geometry": options.has_geometry,
        "steps": options.steps or (via and options.continue_straight is True),
        "annotations": options.annotations,
    }
    return Request(
        origin=origin,
        destination=destination,
        depart_at=options.depart_at,
        arrive_by=options.arrive_by,
        via=tuple(Via(stop=stop) for stop in via),
        # As in OSRM, a route through stops has none.
        alternatives=0 if via else min(options.alternatives, MAX_ALTERNATIVES),
        avoid=options.avoid,
        mode=options.mode,
        include=tuple(part for part, is_wanted in wanted.items() if is_wanted),
    )


def _response(options: RouteOptions, reply: Json) -> Json:
    ends = options.waypoints or range(len(options.coordinates))
    parts, snapped = reply.get("legs") or [reply], reply["snapped"]
    best = [_merged(parts[first:last]) for first, last in pairwise(ends)]
    others = [[each] for each in reply.get("alternatives") or []]
    response = {"routes": [route_object(legs, options) for legs in (best, *others)]}
    if not options.skip_waypoints:
        points = [snapped["origin"], *(snapped.get("via") or []), snapped["destination"]]
        response["waypoints"] = [waypoint(points[index], options) for index in ends]
    return response


def route_object(legs: Sequence[Json], options: PathOptions) -> Json:
    result = _costs(legs) | {
        "weight_name": "duration",
        "legs": [_leg(leg, options) for leg in legs],
        "depart_at": legs[0]["depart_at"],
        "arrive_at": legs[-1]["arrive_at"],
    }
    if options.overview in ("simplified", "full"):
        lines = list(map(_line, legs))
        lines = simplified(lines) if options.overview == "simplified" else lines
        result["geometry"] = encoded(joined(lines), options.geometries)
    return result


def _leg(leg: Json, options: PathOptions) -> Json:
    steps = [_step(step, _line(leg), options) for step in leg["steps"]] if options.steps else []
    result = _costs([leg]) | {"summary": leg.get("summary") or "", "steps": steps}
    if options.overview == "by_legs":
        result["geometry"] = encoded(_line(leg), options.geometries)
    if options.annotations:
        result["annotation"] = _annotation(leg["annotations"], options.annotations)
    return result


def _step(step: Json, line: Line, options: PathOptions) -> Json:
    own = line[step["first_point"] : step["last_point"] + 1]
    maneuver = ("type", "modifier", "exit", "location", "bearing_before", "bearing_after")
    kind = step["type"].replace("roundabout", "rotary") if step.get("rotary_name") else step["type"]
    return {
        **_costs([step]),
        **_known(step, ("name", "ref", "destinations", "exits", "rotary_name")),
        **_known(step, ("mode", "driving_side")),
        "geometry": encoded(own if len(own) > 1 else [*own, *own], options.geometries),
        "maneuver": _known(step, (*maneuver, "instruction")) | {"type": kind},
        "intersections": list(map(_intersection, [step, *(step.get("intersections") or ())])),
    }


def _intersection(place: Json) -> Json:
    """Describe a step's start or a junction on it, by the two roads that the route takes there."""
    roads = [(place["bearing_after"], "out")] * (place.get("type") != "arrive")
    roads += [((place["bearing_before"] + 180) % 360, "in")] * (place.get("type") != "depart")
    roads.sort()
    return {
        **_known(place, ("location", "lanes")),
        "bearings": [bearing for bearing, _ in roads],
        "entry": [side == "out" or len(roads) == 1 for _, side in roads],
        **{side: index for index, (_, side) in enumerate(roads)},
    }


def _annotation(ours: Json, wanted: Sequence[str]) -> Json:
    durations_s, distances_m = ours["duration_s"], ours["distance_m"]
    every = {"duration": durations_s, "weight": durations_s, "distance": distances_m}
    every |= {"nodes": ours["nodes"], "datasources": [0] * len(durations_s)}
    if "speed" in wanted:
        segments = zip(distances_m, durations_s, strict=True)
        every["speed"] = [round(m / s, 1) if s else 0 for m, s in segments]
    metadata = {"metadata": {"datasource_names": ["cflat"]}} if "datasources" in wanted else {}
    return {name: every[name] for name in wanted} | metadata


def _merged(parts: Sequence[Json]) -> Json:
    """Make one leg of several, whose stops are no waypoints."""
    parts = [part for part in parts if part["distance_m"] > 0] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    leg = parts[0] | _sums(parts) | {"arrive_at": parts[-1]["arrive_at"]}
    if "geometry" in leg:
        leg["geometry"] = {"coordinates": joined(list(map(_line, parts)))}
    if "steps" in leg and "geometry" in leg:
        leg["steps"] = _merged_steps(parts)
    if "annotations" in leg:
        each = [part["annotations"] for part in parts]
        leg["annotations"] = {
            name: [value for one in each for value in one[name]]
            for name in ("duration_s", "distance_m")
        }
        nodes = [node for one in each for node in one["nodes"][:-1]]
        leg["annotations"]["nodes"] = [*nodes, each[-1]["nodes"][-1]]
    return leg


def _merged_steps(parts: Sequence[Json]) -> list[Json]:
    """Where the route passes such a stop, it neither arrives nor departs."""
    steps: list[Json] = list(parts[0]["steps"])
    for before, part in pairwise(parts):
        arrival = steps.pop()
        offset = arrival["last_point"] + (_line(before)[-1] != _line(part)[0])
        departure, *rest = (
            step | {name: step[name] + offset for name in ("first_point", "last_point")}
            for step in part["steps"]
        )
        modifier = _modifier(arrival, departure)
        if modifier == "straight" and departure["name"] == arrival["name"]:
            both = steps[-1], departure
            passed = [each for step in both for each in step.get("intersections") or ()]
            end = {"last_point": departure["last_point"], "intersections": passed}
            steps[-1] |= _sums(both) | end
        else:
            kind = "continue" if modifier in ("straight", "uturn") else "turn"
            turn = {"type": kind, "modifier": modifier, "bearing_before": arrival["bearing_before"]}
            steps.append(departure | turn | {"instruction": None})
        steps += rest
    return steps


def _costs(parts: Sequence[Json]) -> Json:
    duration_s, distance_m = _sums(parts).values()
    return {"distance": distance_m, "duration": duration_s, "weight": duration_s}


def _sums(parts: Sequence[Json]) -> Json:
    names = "duration_s", "distance_m"
    return {name: round(sum(part[name] for part in parts), 3) for name in names}


def _line(leg: Json) -> Line:
    return leg["geometry"]["coordinates"]


def _known(fields: Json, names: Sequence[str]) -> Json:
    return {name: fields[name] for name in names if fields.get(name) is not None}
