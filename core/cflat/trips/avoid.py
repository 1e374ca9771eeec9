"""Roads that one request keeps off, as impassable arcs on top of the live traffic.

No road gets quicker, so the guard and the exact search's lower bounds hold as they are.
"""

from collections.abc import Callable, Hashable, Sequence
from threading import Lock
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import NO_ARC
from cflat.graph.postings import MEASURES
from cflat.graph.road_map import Mainland
from cflat.graph.turn_graph import NO_EDGE
from cflat.graph.ways import Trait
from cflat.incidents.matching.refusals import TooLargeError
from cflat.metric.network import Network
from cflat.runtime.budget import OverBudgetError, checkpoint
from cflat.runtime.jit import Array
from cflat.trips.engine import Engine
from cflat.trips.options import Avoid, Polygon, Size

MAX_SEGMENTS = 400_000  # in all the areas together
MOTORWAYS = ("motorway", "motorway_link")
# Per network, and per state of traffic. The last is kept whatever its size.
REMEMBERED, REMEMBERED_BYTES = 8, 64 * 2**20

Value = TypeVar("Value")

_memory: WeakKeyDictionary[object, dict[Hashable, tuple[Any, int]]] = WeakKeyDictionary()
_memory_lock = Lock()


class Avoided(NamedTuple):
    arcs: Array  # in order
    by_kind: dict[str, Array]  # the same, under words like "toll roads"
    warnings: tuple[str, ...]


def avoiding(engine: Engine, avoid: Avoid | None) -> Engine:
    """Return an engine for which the avoided roads are impassable."""
    if not avoid or not len(arcs := avoided(engine.network, avoid).arcs):
        return engine
    return _barring(engine, avoid, arcs)


def sized(engine: Engine, size: Size | None) -> Engine:
    """Return an engine whose stops and routes keep off the roads that a vehicle is too large for.

    Unlike avoided roads, these are not taken even where there is no other way.
    """
    if not size or not len(arcs := _exceeded_arcs(engine.network, size)):
        return engine
    key, network = arcs.tobytes(), engine.network  # many sizes exceed the same limits
    other = _barring(engine, key, arcs)
    other.network = _remembered(
        network,
        key,
        lambda: network.with_mainland(_mainland_without(network, arcs)),
        lambda narrowed: sum(each.nbytes for each in narrowed.mainland),
    )
    return other


def _exceeded_arcs(network: Network, size: Size) -> Array:
    if not network.postings:
        raise InputError(
            "size needs the limits of each road, and this network lacks them; "
            "import an OpenStreetMap file, or import it again if an earlier release did"
        )
    measures = np.array([getattr(size, name) or 0 for name in MEASURES], np.float32)
    return network.postings.limited_arcs[(network.postings.limits < measures).any(axis=1)]


def _mainland_without(network: Network, arcs: Array) -> Mainland:
    from cflat.graph.mainland import find_mainland, minor_arcs  # scipy is slow to import

    link_edge = network.turns.link_edge.copy()
    link_edge[network.graph.arc_link[arcs]] = NO_EDGE
    if (link_edge == NO_EDGE).all():
        raise InputError("size is too large for every road of the map")
    is_minor = minor_arcs(network.road_map, network.arc_stopping)
    return find_mainland(network.graph, network.turns._replace(link_edge=link_edge), is_minor)


def _barring(engine: Engine, key: Hashable, arcs: Array) -> Engine:
    barred = _remembered(
        engine.traffic,
        key,
        lambda: engine.traffic.barring(engine.network, arcs),
        lambda traffic: traffic.overlay.events.nbytes + traffic.overlay.first_event.nbytes,
    )
    return engine.under(barred)


def avoided(network: Network, avoid: Avoid) -> Avoided:
    return _remembered(
        network,
        avoid,
        lambda: _find(network, avoid),
        lambda found: sum(arcs.nbytes for arcs in (found.arcs, *found.by_kind.values())),
    )


def _find(network: Network, avoid: Avoid) -> Avoided:
    by_kind, warnings = {}, []
    for option, words in (("tolls", "toll roads"), ("ferries",) * 2, ("motorways",) * 2):
        if getattr(avoid, option):
            by_kind[words] = _arcs_of_kind(network, option)
    if avoid.areas:
        parts = _arcs_in(network, avoid.areas)
        by_kind["roads in an avoided area"] = np.concatenate(parts)
        warnings = [f"avoid.areas.{n} holds no road" for n, a in enumerate(parts) if not len(a)]
    is_avoided = np.zeros(network.arc_count, bool)
    for arcs in by_kind.values():
        is_avoided[arcs] = True
    return Avoided(np.flatnonzero(is_avoided), by_kind, tuple(warnings))


def _arcs_of_kind(network: Network, option: str) -> Array:
    ways, arc_ways = network.ways, network.arc_ways
    if not (ways and arc_ways):
        raise InputError(
            f"avoid.{option} needs to know the kind of each road, and this network doesn't; "
            "avoid an area instead, or import an OpenStreetMap file"
        )
    if option == "tolls" and network.postings:
        return network.postings.toll_arcs
    if option == "motorways":
        is_kind = ways.are_of_class(lambda name: name in MOTORWAYS)
    else:
        is_kind = ways.traits & (Trait.TOLL if option == "tolls" else Trait.FERRY) != 0
    return np.flatnonzero(is_kind[arc_ways.way])


def _arcs_in(network: Network, areas: Sequence[Polygon]) -> list[Array]:
    """Return each area's arcs."""
    from cflat.incidents.matching.area import segments_in  # shapely is slow to import

    if not network.has_coordinates:
        raise InputError("avoid.areas needs coordinates; import the network with --nodes")
    parts, room = [], MAX_SEGMENTS
    for number, area in enumerate(areas):
        checkpoint()
        lat, lon = np.array(area).T
        try:
            segments = segments_in(network, lat, lon, room)[0]
        except TooLargeError as error:
            raise TooLargeError(
                f"avoid.areas.{number} is too large or too jagged; "
                f"the areas may hold {MAX_SEGMENTS:,} road segments in all"
            ) from error
        except OverBudgetError:
            raise
        except InputError as error:
            raise InputError(f"avoid.areas.{number}: {error}") from None
        room -= len(segments.arc)
        arcs = np.concatenate([segments.arc, segments.back_arc]).astype(np.int64)
        parts.append(arcs[arcs != NO_ARC])
    return parts


def _remembered(
    owner: object, key: Hashable, make: Callable[[], Value], bytes_of: Callable[[Value], int]
) -> Value:
    """Keep the values that were last used, for as long as their owner lives."""
    with _memory_lock:
        recent = _memory.setdefault(owner, {})
        if key in recent:
            recent[key] = kept = recent.pop(key)
            return kept[0]
    value = make()
    with _memory_lock:
        recent[key] = value, bytes_of(value)
        while len(recent) > REMEMBERED or (
            len(recent) > 1 and sum(size for _, size in recent.values()) > REMEMBERED_BYTES
        ):
            del recent[next(iter(recent))]
    return value
