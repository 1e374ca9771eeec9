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
from cflat.graph.ways import Trait
from cflat.incidents.matching.refusals import TooLargeError
from cflat.metric.network import Network
from cflat.runtime.budget import OverBudgetError, checkpoint
from cflat.runtime.jit import Array
from cflat.trips.engine import Engine
from cflat.trips.options import Avoid, Polygon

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
    barred = _remembered(
        engine.traffic,
        avoid,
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
