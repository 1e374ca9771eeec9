"""The parts of a route that come only when they are asked for."""

from collections.abc import Sequence

from cflat.runtime.budget import checkpoint
from cflat.trips.itinerary import Leg
from cflat.trips.line import Line, coordinates, joined
from cflat.trips.query import RouteQuery
from cflat.trips.routes import Route

PARTS = ("nodes", "geometry", "steps", "annotations")


def add_details(route: Route, legs: Sequence[Leg], query: RouteQuery) -> None:
    """With stops on the way, the steps and the annotations stay with the legs."""
    if not route.legs:
        _add(route, legs[0], query, 0, "your destination")
        return
    for number, (part, leg) in enumerate(zip(route.legs, legs, strict=True), 1):
        checkpoint()
        goal = query.stop_name(number) if number < len(legs) else "your destination"
        _add(part, leg, query, number - 1, goal)
    route.nodes = joined([part.nodes for part in route.legs])
    route.geometry = joined([part.geometry or [] for part in route.legs]) or None


def _add(route: Route, leg: Leg, query: RouteQuery, index: int, goal: str) -> None:
    line, include = Line(leg, query.max_wait_s), query.include
    if "nodes" in include:
        route.nodes = line.node_ids()
    if "geometry" in include and line.network.has_coordinates:
        points = coordinates(line.network, leg.drive.path, leg.start, leg.end)
        route.geometry = list(zip(*points, strict=True))
    if "steps" in include and line.network.has_coordinates:
        from cflat.trips.steps import Directions  # so that a first route comes sooner

        checkpoint()
        directions, (origin, destination) = Directions(line), query.waypoints[index : index + 2]
        route.steps = directions.steps(None if query.snapped else origin, destination, goal)
        route.summary = directions.summary()
    if "annotations" in include:
        checkpoint()
        route.annotations = line.annotations()
