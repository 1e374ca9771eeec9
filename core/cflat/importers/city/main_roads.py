"""Ring roads, radial arterials and bridges.

Each ring is twice as wide as the last, and more arterials start from the outer ones. The river
takes the place of two arterials, so only the rings and one avenue through the centre cross it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cflat.importers.city.land import Land
from cflat.importers.city.plan import RoadClass, Segments
from cflat.runtime.jit import Array

MAX_RINGS = 8
# The inner ring's radius and its circumference, in links. Every junction falls on a node of both.
RADIUS_LINKS, CIRCLE_LINKS = 16, 96


@dataclass(frozen=True)
class MainRoads:
    position_m: Array
    links: Segments
    takes_streets: Array  # per node
    bridges: list[Array]  # nodes, towards the centre's bank; the innermost bridge first


def lay_main_roads(land: Land) -> MainRoads:
    classes, lines_m = zip(*_blueprint(land), strict=True)
    line = np.repeat(np.arange(len(lines_m)), [len(line_m) for line_m in lines_m])
    blueprint_m, node = np.unique(np.concatenate(lines_m).round(2), return_inverse=True)
    position_m = land.bend(blueprint_m)
    wet = land.is_wet(position_m)[node]

    road_class = np.array(classes, np.uint8)[line]
    takes_streets = np.zeros(len(position_m), bool)
    takes_streets[node[road_class == RoadClass.ARTERIAL]] = True
    takes_streets[node[::3]] = True
    takes_streets[node[wet]] = False

    road_class = np.where(wet[:-1] | wet[1:], np.uint8(RoadClass.BRIDGE), road_class[1:])
    links = Segments(node[:-1], node[1:], road_class, np.zeros(len(road_class), bool))
    wet_runs = ndimage.find_objects(ndimage.label(wet)[0])
    spans = [node[run.start - 1 : run.stop + 1] for (run,) in wet_runs]
    bridges = [span if blueprint_m[span[0]].imag < 0 else span[::-1] for span in spans]
    return MainRoads(position_m, links[line[:-1] == line[1:]], takes_streets, bridges)


def _blueprint(land: Land) -> Iterator[tuple[RoadClass, Array]]:
    link_m = min(1_200, 0.4 * land.radius_m) / RADIUS_LINKS
    rings = min(MAX_RINGS, 1 + int(np.log2(0.9 * land.radius_m / (link_m * RADIUS_LINKS))))

    def arterial(heading: complex, first_link: int) -> Array:
        line_m = heading * link_m * np.arange(first_link, 2 * land.radius_m / link_m)
        needed = land.is_in_town(land.bend(line_m), margin_m=300)
        needed[: (RADIUS_LINKS << rings - 1) - first_link + 1] = True
        return line_m[: np.flatnonzero(needed)[-1] + 1]

    yield RoadClass.ARTERIAL, np.concatenate([arterial(-1j, 1)[::-1], arterial(1j, 0)])
    arterials = 4  # so far the avenue's two halves and the river's
    for ring in range(rings):
        radius_links, circle_links = RADIUS_LINKS << ring, CIRCLE_LINKS << ring
        # Starting a quarter turn from the river keeps the ring's ends off its bridges.
        turns = 0.25 + np.arange(circle_links + 1) / circle_links
        yield RoadClass.RING, link_m * radius_links * np.exp(2j * np.pi * turns)
        if ring != 2:  # the third ring has enough of them
            for turn in (np.arange(arterials) + 0.5) / arterials:
                yield RoadClass.ARTERIAL, arterial(np.exp(2j * np.pi * turn), radius_links)
            arterials *= 2
