"""How far a report may lie from its road. That depends on how faithfully the map is drawn."""

from typing import NamedTuple

from cflat.metric.network import Network


class Tolerance(NamedTuple):
    usual_m: float  # the scale of a point's cost
    point_m: float
    line_m: float  # for each of its points
    closed_line_m: float  # for their mean, if the line closes the road


OPENSTREETMAP = Tolerance(usual_m=8.0, point_m=50.0, line_m=60.0, closed_line_m=20.0)
# Other networks often join their junctions by straight lines, which cut every bend.
COARSE = Tolerance(usual_m=20.0, point_m=100.0, line_m=150.0, closed_line_m=50.0)


def tolerance(network: Network) -> Tolerance:
    return OPENSTREETMAP if network.ways and network.ways.is_openstreetmap else COARSE
