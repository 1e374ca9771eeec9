"""Names and classes for the city's roads, as a map would have them. All are made up.

A road is a *stroke*: a run of links of one kind, each of which leads straight on into the next.
The rings are motorways, and the bridge in the centre has a toll.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cflat.graph.ways import NO_ID, Trait, Ways, pack_texts
from cflat.importers.city.plan import RoadClass, Segments
from cflat.runtime.jit import Array

STRAIGHT_ON = np.radians(35)
BEGINNINGS = (
    *("Ash", "Bay", "Birch", "Brook", "Clay", "Cliff", "Crow", "Deer", "East", "Elm", "Fair"),
    *("Fern", "Fox", "Glen", "Green", "Hazel", "High", "Holly", "King", "Lark", "Long", "Maple"),
    *("North", "Oak", "Pine", "Red", "Rose", "Sand", "South", "Spring", "West"),
)
ENDINGS = (
    *("bank", "bury", "combe", "croft", "dale", "field", "ford", "gate", "grove", "hill", "hurst"),
    *(
        "land",
        "ley",
        "mead",
        "mont",
        "moor",
        "side",
        "stead",
        "ton",
        "vale",
        "view",
        "well",
        "wood",
    ),
)
# Per class, what OpenStreetMap calls it, and what its roads' names end in
KINDS = {
    RoadClass.STREET: ("residential", ("Street", "Lane", "Way", "Row", "Drive")),
    RoadClass.COLLECTOR: ("tertiary", ("Road",)),
    RoadClass.ARTERIAL: ("primary", ("Avenue", "Boulevard")),
    RoadClass.RING: ("motorway", ("Ring",)),
    RoadClass.COUNTRY_ROAD: ("unclassified", ("Road",)),
    RoadClass.TRUNK: ("trunk", ("Highway",)),
    RoadClass.RAMP: ("motorway_link", ("Exit",)),
    RoadClass.MOTORWAY: ("motorway", ("Motorway",)),
}


def name_roads(
    position_m: Array, arcs: Segments, bridges: Mapping[str, Array]
) -> tuple[Ways, Array, Array]:
    """Return the ways, and per arc its way and whether it runs forward. Bridges are nodes."""
    way, classes = find_ways(position_m, arcs)
    rings = np.flatnonzero(classes == RoadClass.RING).tolist()
    rings.sort(key=lambda ring: abs(position_m[arcs.tail[way == ring]]).mean())
    refs = {ring: f"M{number}" for number, ring in enumerate(rings, 1)}
    texts = [
        (*kind_and_name(n, RoadClass(each)), refs.get(n, "")) for n, each in enumerate(classes)
    ]
    traits, is_wet = [0] * len(texts), arcs.road_class == RoadClass.BRIDGE
    for number, (name, nodes) in enumerate(bridges.items()):
        on_bridge = is_wet & np.isin(arcs.tail, nodes) & np.isin(arcs.head, nodes)
        kind, _, ref = texts[way[on_bridge][0]]
        way[on_bridge] = len(texts)
        texts.append((kind, name, ref))
        traits.append(Trait.BRIDGE | (0 if number else Trait.TOLL))

    distinct, numbers = np.unique(texts, return_inverse=True)
    road_class, road_name, road_ref = numbers.reshape(-1, 3).T.astype(np.int32, order="C")
    ids, layers = np.full(len(texts), NO_ID, np.int64), np.zeros(len(texts), np.int8)
    packed = pack_texts(distinct.tolist())
    ways = Ways(ids, layers, np.array(traits, np.uint8), road_class, road_name, road_ref, *packed)
    return ways, way, arcs.tail < arcs.head


def find_ways(position_m: Array, arcs: Segments) -> tuple[Array, Array]:
    """Return each arc's way, and each way's class on dry land."""
    pairs = np.sort(np.column_stack([arcs.tail, arcs.head]))
    _, firsts, link = np.unique(pairs @ [len(position_m), 1], True, True)
    kinds = np.minimum(arcs.road_class[firsts], RoadClass.ARTERIAL)
    way = _strokes(position_m, pairs[firsts], kinds)[link]
    is_dry = arcs.road_class != RoadClass.BRIDGE
    classes = np.zeros(way.max() + 1, np.uint8)
    np.maximum.at(classes, way[is_dry], arcs.road_class[is_dry])
    return way, classes


def kind_and_name(number: int, road_class: RoadClass) -> tuple[str, str]:
    kind, lasts = KINDS[road_class]
    # The lists' lengths have no common factor, so every combination comes before one repeats.
    first, second, last = (words[number % len(words)] for words in (BEGINNINGS, ENDINGS, lasts))
    return kind, f"{first}{second} {last}"


def _strokes(position_m: Array, pairs: Array, kinds: Array) -> Array:
    """Number each link's stroke. Two links join where each is the other's straightest way on."""
    order = np.argsort(pairs.ravel(), kind="stable")
    node, link = pairs.ravel()[order], order // 2
    away = position_m[pairs[:, ::-1].ravel()[order]] - position_m[node]
    ends, kind = np.arange(len(node)), kinds[link]
    partner, least = ends.copy(), np.full(len(node), STRAIGHT_ON)
    degree = np.bincount(node).max()
    for step in (*range(1 - degree, 0), *range(1, degree)):
        own = np.flatnonzero((np.roll(node, -step) == node) & (np.roll(kind, -step) == kind))
        other = (own + step) % len(ends)
        bend = abs(np.angle(-away[other] / away[own]))
        fits = bend < least[own]
        partner[own[fits]], least[own[fits]] = other[fits], bend[fits]
    joins = partner[partner] == ends
    graph = coo_array(
        (np.ones(joins.sum()), (link[joins], link[partner[joins]])), (len(pairs),) * 2
    )
    return connected_components(graph, directed=False)[1]
