"""What remains of a watched trip, from where its vehicle should be."""

import math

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
from cflat.trips.timetable import LEG, Timetable, retimed
from cflat_schemas import Node, Position, Request, routes
from cflat_services.replies.routes import query_of
from cflat_services.watches.watch import Watch

# Timing the rest of an arc anew differs by less than this, unless its traffic has changed.
DRIFT_S = 1.0


def trip_ahead(engine: Engine, watch: Watch, present_s: float) -> RouteQuery:
    told, timetable = watch
    start, depart_s = told.start, max(timetable.depart_s, present_s)
    if progress := timetable.progress(present_s):
        arc, share = int(timetable.legs["arc"][progress.leg]), progress.share
        # What happens to an arc doesn't hold up a vehicle that is on it, as it would a new trip.
        leaves_s = max(timetable.leaves_s(progress.leg), present_s)
        if abs(_end_of_arc_s(engine, timetable, arc, share, present_s) - leaves_s) > DRIFT_S:
            share, depart_s = 1.0, leaves_s
        start = _on_arc(engine.network, arc, share)
        vertex = _vertex_ahead(engine.network, told.start.stop, timetable, progress.leg)
        start = start._replace(stop=start.stop._replace(vertex=vertex))
    query = query_of(told.request, engine.network.zone, present_s)
    return query._replace(snapped=[(start, told.end)], instant_s=depart_s)


def trip_on_new_map(
    engine: Engine, old: Network, watch: Watch, present_s: float
) -> tuple[Request, RouteQuery]:
    """Find the vehicle's place again, as if its app had said where it is."""
    told, timetable = watch
    stop, depart_s = told.start.stop, max(timetable.depart_s, present_s)
    destination = _found_again(engine.network, old, told.request.destination)
    if progress := timetable.progress(present_s):
        stop = _on_arc(old, int(timetable.legs["arc"][progress.leg]), progress.share).stop
    origin: routes.Stop
    if stop.arc != NO_ARC and stop.back_arc == NO_ARC:  # it has a direction to keep
        if old.has_coordinates and engine.network.has_coordinates:
            origin = _position(old, stop.arc, stop.share)
        else:
            origin = Node(node=int(old.nodes.id[old.graph.arc_head[stop.arc]]))
            depart_s = max(depart_s, timetable.leaves_s(progress.leg)) if progress else depart_s
    else:
        origin = _found_again(engine.network, old, told.request.origin)
    request = told.request.model_copy(update={"origin": origin, "destination": destination})
    return request, query_of(request, engine.network.zone, present_s)._replace(instant_s=depart_s)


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


def _end_of_arc_s(
    engine: Engine, timetable: Timetable, arc: int, share: float, present_s: float
) -> float:
    rest = Timetable(present_s, timetable.max_wait_s, share, 1.0, np.array([(arc, 0, 0)], LEG))
    return retimed(engine, rest, present_s).arrive_s


def _vertex_ahead(network: Network, origin: Stop, timetable: Timetable, leg: int) -> int:
    """Return the vertex that a vehicle is coming to, if a trip that starts on its arc would not."""
    graph, turns, arcs = network.graph, network.turns, timetable.legs["arc"][: leg + 1]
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
