"""How a vehicle leaves a stop on the way: as it came, unless turning round is worth its time."""

import math

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.metric.network import Network
from cflat.stops.snapping import Stop
from cflat.trips.drive import Drive, Planner


def arrival(drive: Drive, stop: Stop) -> Stop | None:
    """Return a drive's last stop with the direction in which it is reached, if it goes anywhere."""
    arcs, start_share, share = drive.path
    last = len(arcs) - 1
    if last > 0 and share == 0:  # nothing of the last arc is driven
        last, share = last - 1, 1.0
    if last < 0 or (last == 0 and share <= start_share):
        return None
    return Stop(stop.node, arcs.item(last), NO_ARC, share)


def drive_on(
    planner: Planner, arrived: Stop | None, start: Stop, end: Stop, depart_s: float
) -> tuple[Stop, Drive]:
    """Return the quickest drive from `start`, and that stop with the direction that it takes.

    Turning round in mid-road takes as long as at the road's next junction, and needs to be allowed
    there. A vehicle that has no other way on turns round all the same.
    """
    network, graph = planner.network, planner.network.graph
    has_heading = start.arc != NO_ARC and start.back_arc == NO_ARC
    if arrived is None or not network.has_turn_costs or (has_heading and start.arc != arrived.arc):
        return start, planner.drive(start, end, depart_s)
    if has_heading or (arrived.share == 1 and graph.arc_head[arrived.arc] < network.junction_count):
        ahead = planner.drive(arrived, end, depart_s)
        return (arrived, ahead) if ahead.is_found else (start, planner.drive(start, end, depart_s))

    free = planner.drive(start, end, depart_s)
    driven = np.flatnonzero(free.path.shares() > 0)
    if not len(driven) or graph.arc_link[free.path.arcs[driven[0]]] == graph.arc_link[arrived.arc]:
        return arrived, free
    share = free.path.start_share if driven[0] == 0 else 0.0
    back = Stop(start.node, free.path.arcs.item(driven[0]), NO_ARC, share)
    choices = [(arrived, planner.drive(arrived, end, depart_s))]
    if (turn_s := round(_u_turn_s(network, arrived.arc, back.arc), 3)) < math.inf:
        choices.append((back, planner.drive(back, end, depart_s + turn_s).after_turning(turn_s)))
    best = min(choices, key=lambda choice: choice[1].duration_s)
    return best if best[1].is_found else (back, free)


def _u_turn_s(network: Network, arc: int, back_arc: int) -> float:
    turns, (link, back_link) = network.turns, network.graph.arc_link[[arc, back_arc]]
    vertex = turns.edge_head[turns.link_edge[link]]
    edges = slice(*turns.first_out[vertex : vertex + 2])
    turns_s = network.metric.edge_turn_s[edges][turns.edge_link[edges] == back_link]
    return float(turns_s.min(initial=math.inf))
