"""Where the vehicle of a watched trip should be by the clock, and what remains from there."""

import math
from typing import NamedTuple

import numpy as np

from cflat.errors import UnknownNodeError
from cflat.graph.adjacency import NO_ARC, NO_NODE
from cflat.graph.turn_graph import NO_VERTEX, TurnGraph
from cflat.incidents.matching.nearby import Plane, distances_to_roads_m
from cflat.incidents.matching.tolerance import tolerance
from cflat.metric.network import Network
from cflat.stops.snapping import DECIMALS, RoadPoint, Snap, Stop
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery
from cflat.trips.timetable import PASSAGE, Progress, Timetable, retimed
from cflat_schemas import Node, Position, Request, routes
from cflat_services.replies.routes import query_of
from cflat_services.watches.watch import Watch

# Timing the rest of an arc anew differs by less than this, unless its traffic has changed.
DRIFT_S = 1.0


class Whereabouts(NamedTuple):
    """From where and when the rest of a trip is routed."""

    leg: int
    start: Snap
    depart_s: float
    is_standing: bool = False  # where the leg begins
    arrived: Stop | None = None  # how it has come there
    position: Position | None = None  # if it was seen on the road
    skipped: tuple[int, ...] = ()  # the indexes of stops that it has left out


def by_the_clock(engine: Engine, watch: Watch, present_s: float, leg: int) -> Whereabouts:
    """Return from where a leg is ahead. Of one that should be over, only its end is left."""
    timetable = watch.timetables[leg]
    if not (progress := timetable.progress(present_s)):
        return at_start_of(watch, leg, max(watch.departs_s(leg), present_s))
    (passage, share), depart_s = progress, present_s
    arc, last_share = timetable.passages["arc"].item(passage), timetable.shares(passage)[1]
    # What happens to an arc doesn't hold up a vehicle that is on it, as it would a new trip.
    leaves_s = max(timetable.leaves_s(passage), present_s)
    passages = np.array([(arc, 0, 0)], PASSAGE)
    rest = Timetable(present_s, timetable.max_wait_s, share, last_share, passages)
    if abs(retimed(engine, rest, present_s).arrive_s - leaves_s) > DRIFT_S:
        share, depart_s = last_share, leaves_s
    return Whereabouts(leg, on_path(engine.network, watch, leg, Progress(passage, share)), depart_s)


def on_path(network: Network, watch: Watch, leg: int, progress: Progress) -> Snap:
    timetable, searched = watch.timetables[leg], watch.told.legs[leg].searched
    assert searched
    start = _on_arc(network, timetable.passages["arc"].item(progress.passage), progress.share)
    vertex = _vertex_ahead(network, searched.left, timetable, progress.passage)
    return start._replace(stop=start.stop._replace(vertex=vertex))


def at_start_of(watch: Watch, leg: int, depart_s: float) -> Whereabouts:
    legs = watch.told.legs
    start, searched = legs[leg].ends[0], legs[leg].searched
    if searched and leg and legs[leg - 1].flaws.stops_short:
        start = Snap(searched.left)
    return Whereabouts(leg, start, depart_s, True, searched.arrived if searched else None)


def trip_ahead(
    engine: Engine, watch: Watch, where: Whereabouts, present_s: float
) -> tuple[Request, RouteQuery]:
    """The query offers the paths of the legs for which nothing suggests a better one."""
    request, legs = _rest_of(watch, where.leg), watch.told.legs[where.leg :]
    if where.position:
        request = request.model_copy(update={"origin": where.position})
    snapped = [(where.start, legs[0].ends[1]), *(leg.ends for leg in legs[1:])]
    query = query_of(request, engine.network, present_s)._replace(snapped=snapped)
    if where.is_standing and watch.can_move_departure(present_s):
        return request, query
    may_keep = request.mode != "exact"  # which only a search can vouch for
    kept = [
        watch.path_of(leg) if may_keep and watch.obstacles[leg].is_clear else None
        for leg in range(where.leg, len(watch.timetables))
    ]
    kept[0] = kept[0] if where.is_standing else None
    return request, query._replace(
        is_arrival=False, instant_s=where.depart_s, arrived=where.arrived, kept=kept
    )


def trip_on_new_map(
    engine: Engine, old: Network, watch: Watch, present_s: float
) -> tuple[Whereabouts, Request, RouteQuery]:
    """Find the vehicle's place again, as if its app had said where it is, and each stop's."""
    leg = watch.present_leg(present_s)
    network, request, timetable = engine.network, _rest_of(watch, leg), watch.timetables[leg]
    where = at_start_of(watch, leg, max(watch.departs_s(leg), present_s))
    if progress := timetable.progress(present_s):
        arc = timetable.passages["arc"].item(progress.passage)
        where = Whereabouts(leg, _on_arc(old, arc, progress.share), present_s)
    stop, depart_s = where.arrived or where.start.stop, where.depart_s
    origin: routes.Stop
    if stop.arc != NO_ARC and stop.back_arc == NO_ARC:  # it has a direction to keep
        if old.has_coordinates and network.has_coordinates:
            origin = _position(old, stop.arc, stop.share)
        else:
            origin = Node(node=int(old.nodes.id[old.graph.arc_head[stop.arc]]))
            depart_s = max(depart_s, timetable.leaves_s(progress.passage)) if progress else depart_s
    else:
        origin = _found_again(network, old, request.origin)
    via = tuple(
        each.model_copy(update={"stop": _found_again(network, old, each.stop)})
        for each in request.via
    )
    destination = _found_again(network, old, request.destination)
    request = request.model_copy(update={"origin": origin, "via": via, "destination": destination})
    query = query_of(request, network, present_s)
    if not watch.can_move_departure(present_s):
        query = query._replace(is_arrival=False, instant_s=depart_s)
    return where, request, query


def _rest_of(watch: Watch, leg: int) -> Request:
    request = watch.told.request
    if leg == 0:
        return request
    changes = {"origin": request.via[leg - 1].stop, "via": request.via[leg:]}
    return request.model_copy(update=changes)


def _found_again(network: Network, old: Network, stop: routes.Stop) -> routes.Stop:
    """Give a node by its place if its id is gone, or has gone to another, and a road is there."""
    if not (isinstance(stop, Node) and old.has_coordinates and network.has_coordinates):
        return stop
    lat, lon = old.position(int(old.require(stop.node)[0]))
    node, within_m = int(network.find(stop.node)[0]), tolerance(network).point_m
    plane = Plane(lat, lon)
    moved_m = abs(plane.project(*network.position(node))) if node != NO_NODE else math.inf
    (road_m,) = distances_to_roads_m(network, plane, np.zeros(1, complex), within_m)
    if moved_m <= min(within_m, road_m + tolerance(network).usual_m):
        return stop
    if road_m <= within_m:
        return Position(lat=lat, lon=lon)
    raise UnknownNodeError(f"node {stop.node} is not on the new map, and no road is near its place")


def _vertex_ahead(network: Network, origin: Stop, timetable: Timetable, passage: int) -> int:
    """Return the vertex that a vehicle is coming to, if a trip that starts on its arc would not."""
    graph, turns, arcs = network.graph, network.turns, timetable.passages["arc"][: passage + 1]
    links = graph.arc_link[arcs]
    # A route leaves out the arc at whose very end it starts, and then begins with a turn.
    was_at_end = origin.share == 1 and timetable.start_share == 0 and origin.back_arc == NO_ARC
    is_turn = arcs == graph.first_arc[links]
    is_turn[0] &= was_at_end
    vertex = origin.vertex
    if vertex == NO_VERTEX:
        vertex = _fresh_vertex(turns, graph.arc_link[origin.arc] if was_at_end else links[0])
    # These know nothing of the way before the route, which matters only for its first few turns.
    heads = turns.edge_head[network.edges_along(arcs)]
    for place in np.flatnonzero(is_turn).tolist():
        edges = slice(*turns.first_out[vertex : vertex + 2])
        onward = turns.edge_head[edges][turns.edge_link[edges] == links[place]]
        if not len(onward) or (vertex := onward.item(0)) == heads[place]:
            vertex = heads.item(-1)
            break
    return NO_VERTEX if vertex == _fresh_vertex(turns, links[-1]) else vertex


def _fresh_vertex(turns: TurnGraph, link: int) -> int:
    return turns.edge_head.item(turns.link_edge[link])


def _on_arc(network: Network, arc: int, share: float) -> Snap:
    graph, point = network.graph, None
    nearer = (graph.arc_tail if share < 0.5 else graph.arc_head).item(arc)
    if network.has_coordinates:
        position = _position(network, arc, share)
        point = RoadPoint(position.lat, position.lon, 0.0, *network.road_of(arc))
    return Snap(Stop(nearer, arc, NO_ARC, share), point)


def _position(network: Network, arc: int, share: float) -> Position:
    lat, lon = network.position(network.graph.arc_tail[arc])
    head_lat, head_lon = network.position(network.graph.arc_head[arc])
    north, east = head_lat - lat, math.remainder(head_lon - lon, 360)
    heading = math.atan2(east * math.cos(math.radians(lat)), north)
    return Position(
        lat=round(lat + share * north, DECIMALS),
        lon=round(math.remainder(lon + share * east, 360), DECIMALS),
        heading_deg=math.degrees(heading) % 360,
    )
