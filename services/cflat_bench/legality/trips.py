"""Random trips on a map, and the count of what their routes break."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from cflat import Route
from cflat.errors import InputError, NoRouteError
from cflat_bench.legality.plain_map import PlainMap
from cflat_bench.legality.trucks import MAIN_ROADS, Fault

EXAMPLES = 5

Point = tuple[float, float]


def random_ends(plain: PlainMap, seed: int) -> Iterator[tuple[Point, Point]]:
    """Yield pairs of positions on streets, whether or not the vehicle may use those."""
    streets = (
        way for way in plain.ways.values() if MAIN_ROADS.fullmatch(way.tags.get("highway", ""))
    )
    nodes = sorted({node for way in streets for node in way.nodes} & plain.positions.keys())
    if len(nodes) < 2:
        raise InputError("the map has no streets to draw trips on")
    draw = random.Random(seed)
    while True:
        origin, destination = draw.sample(nodes, 2)
        yield plain.positions[origin], plain.positions[destination]


def count_faults(
    trips: Iterable[tuple[Point, Point]],
    route: Callable[[Point, Point], Route],
    faults_of: Callable[[Route], Iterable[Fault]],
) -> dict[str, Any]:
    """Count the trips that break a rule, in all and by its kind."""
    counts, kinds, places = Counter[str](), Counter[str](), Counter[str]()
    for origin, destination in trips:
        try:
            found = route(origin, destination)
        except NoRouteError:
            counts["no_route"] += 1
            continue
        faults = set(faults_of(found))
        counts.update(routed=1, broken=bool(faults))
        kinds.update({kind for kind, _ in faults})
        places.update(f"{kind} at {place}" for kind, place in sorted(faults))
    return {
        **{name: counts[name] for name in ("routed", "no_route", "broken")},
        "by_kind": dict(kinds),
        "examples": [place for place, _ in places.most_common(EXAMPLES)],
    }
