"""Where on a tile the roads' names can be written."""

from typing import NamedTuple

import numpy as np

from cflat.metric.network import Network
from cflat_services.gateway.map.tiles import UNITS_PER_PX, Tile

STRAIGHT_PX = 4
LEAST_ROOM_PX = 50


class Label(NamedTuple):
    text: str
    x_px: float  # of its middle
    y_px: float
    angle: float  # in radians, and never upside down
    room_px: float


def labels(network: Network, tile: Tile) -> list[Label]:
    """Offer each name the straight stretch around its longest line. Greater roads come first."""
    if not (network.ways and network.arc_ways):
        return []
    names = network.ways.name[network.arc_ways.way[tile.arcs[:, 0]]]
    ends = (tile.lines[:, 0:4:2] + 1j * tile.lines[:, 1:4:2]) / UNITS_PER_PX
    found = []
    for name in dict.fromkeys(names.tolist()):
        own = ends[names == name]
        start, end = own[np.argmax(abs(own[:, 1] - own[:, 0]))].tolist()
        along = (end - start) / abs(end - start) * (1 if end.real >= start.real else -1)
        turned = (own - start) / along
        reach = turned.real[abs(turned.imag) <= STRAIGHT_PX]
        middle, room_px = start + along * (reach.max() + reach.min()) / 2, np.ptp(reach)
        if room_px >= LEAST_ROOM_PX and (text := network.ways.text(name)):
            found.append(Label(text, middle.real, middle.imag, float(np.angle(along)), room_px))
    return found
