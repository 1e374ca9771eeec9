"""The clock on which a stop's times are read. A stop is a node's id or a position."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from cflat.errors import InputError
from cflat.graph.clock import instant_s, now_s
from cflat.graph.position import Position
from cflat.graph.spatial import INBOUND
from cflat.metric.network import Network
from cflat.runtime.budget import checkpoint
from cflat.stops.snapping import snap_nearest


def instant_or_now_s(moment: datetime | None, zone: ZoneInfo) -> float:
    return now_s() if moment is None else instant_s(moment, zone)


def zone_of(network: Network, stop: int | Position) -> ZoneInfo:
    return zone_of_first(network, [stop])


def zone_of_first(network: Network, stops: Iterable[int | Position | InputError]) -> ZoneInfo:
    """Pass over bad stops, which are refused or skipped later. The main zone stands in for none."""
    if network.node_zone is None:
        return network.zone
    for stop in stops:
        checkpoint()
        with suppress(InputError):
            if isinstance(stop, Position):
                return network.zone_at(snap_nearest(network, stop, INBOUND)[0].stop.node)
            if not isinstance(stop, InputError):
                return network.zone_at(network.require(stop).item())
    return network.zone
