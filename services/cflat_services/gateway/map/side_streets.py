"""The streets that meet a street, between which a user may want to close it."""

import numpy as np

from cflat.graph.boxes import segments_around
from cflat.graph.geometry import EARTH_RADIUS_M
from cflat.metric.network import Network

REACH_M = 4000.0


def side_streets(network: Network, name: str, lat: float, lon: float) -> list[str]:
    """Return their names around a position, in order along the street from its southern end."""
    graph, nodes, ways, arc_ways = network.graph, network.nodes, network.ways, network.arc_ways
    if not (ways and arc_ways and network.has_coordinates):
        return []
    reach_deg = np.degrees(REACH_M / EARTH_RADIUS_M)
    scale = np.cos(np.radians(lat))
    box = lat, lon, reach_deg, reach_deg / max(scale, 1e-3)
    arcs = network.index.arcs[segments_around(network.index, box), 0]
    ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
    north_deg, east_deg = nodes.lat[ends] - lat, ((nodes.lon[ends] - lon + 180) % 360 - 180) * scale
    is_near = ((abs(north_deg) <= reach_deg) & (abs(east_deg) <= reach_deg)).all(axis=0)
    ends, north_deg, east_deg = (each[:, is_near].ravel() for each in (ends, north_deg, east_deg))
    names = np.tile(ways.name[arc_ways.way[arcs[is_near]]], 2)
    texts = {each: ways.text(each) for each in np.unique(names).tolist()}
    is_own = np.isin(names, [each for each, text in texts.items() if text == name])
    meeting = np.flatnonzero(~is_own & np.isin(ends, ends[is_own]))
    if not len(meeting):
        return []
    points = np.column_stack([north_deg[meeting], east_deg[meeting]])
    axis = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
    along = points @ axis * np.copysign(1, axis[0])
    in_order = names[meeting[np.argsort(along, kind="stable")]].tolist()
    return [text for text in dict.fromkeys(texts[each] for each in in_order) if text]
