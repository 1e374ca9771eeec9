"""What is remembered of a watched trip."""

import json
import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from cflat.graph.clock import now_s
from cflat.stops.snapping import Snap
from cflat.store.manifest import NetworkInfo
from cflat.store.migrations.manifest import network_from_stored
from cflat.store.snapshot import Snapshot
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.query import RouteQuery
from cflat.trips.routing import find_route
from cflat.trips.timetable import LEG, Timetable, hindering_arcs
from cflat_schemas import Node, Reply, Request
from cflat_services.replies.fields import size_of
from cflat_services.replies.questions import version_of
from cflat_services.replies.routes import query_of, reply_fields

FORMAT = 2  # of a record. The watcher migrates earlier ones.
NOTICEABLE_S = 30.0  # the least change of an arrival that an app hears of
MAX_LEAD_S = 24 * 3600
LONGEST_WATCH_S = 12 * 3600  # from the departure, for a trip that waits and waits

Key = bytes


def key_of(reply_to: bytes, trip_id: str | int | None) -> Key:
    return json.dumps(trip_id).encode() + b"\n" + reply_to


def reply_to_of(key: Key) -> bytes:
    return key.partition(b"\n")[2]


class Told(BaseModel):
    """The trip as its app last heard of it."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    request: Request
    # Whose numbering the stops and the legs have
    network: Annotated[NetworkInfo, BeforeValidator(network_from_stored)]
    traffic: int
    start: Snap
    end: Snap
    arrive_s: float  # infinite without a route
    stops_short: bool  # at the edge of a closure around the destination
    give_up_s: float
    format: int = 1

    def is_on(self, snapshot: Snapshot) -> bool:
        """Tell whether a version has the very network on which it was answered, numbered alike."""
        vehicle = self.request.vehicle or snapshot.vehicle.name
        return self.format == FORMAT and any(
            each.vehicle.name == vehicle and each.network_info.blobs == self.network.blobs
            for each in snapshot.per_vehicle
        )


class Watch(NamedTuple):
    told: Told
    timetable: Timetable  # of the route that was told, under the traffic since

    @property
    def has_route(self) -> bool:
        return self.told.arrive_s < math.inf

    @property
    def ends_s(self) -> float:
        return min(self.timetable.arrive_s if self.has_route else math.inf, self.told.give_up_s)

    def is_beaten_by(self, arrive_s: float, stops_short: bool) -> bool:
        """Tell whether another route would be worth an update."""
        if self.has_route and self.told.stops_short != stops_short:
            return arrive_s < math.inf and self.told.stops_short
        to_beat_s = max(self.told.arrive_s, self.timetable.arrive_s) - NOTICEABLE_S
        return arrive_s < math.inf and arrive_s <= to_beat_s

    def to_bytes(self) -> bytes:
        numbers = self.timetable._asdict()
        legs = numbers.pop("legs")
        lines = self.told.model_dump_json(exclude_defaults=True), json.dumps(numbers)
        return b"\n".join([*map(str.encode, lines), legs.tobytes()])

    @classmethod
    def from_bytes(cls, record: bytes) -> Self:
        told, numbers, legs = record.split(b"\n", 2)
        timetable = Timetable(**json.loads(numbers), legs=np.frombuffer(legs, LEG).copy())
        return cls(Told.model_validate_json(told), timetable)


def route_and_watch(
    engine: Engine, request: Request, query: RouteQuery, traffic: int, give_up_s: float = math.inf
) -> tuple[Reply, Watch]:
    """Route what is left of a request. Return the reply, and what there is to watch after it."""
    outcome = find_route(sized(engine, size_of(request.size)), query)
    ((start, end),), (leg,) = outcome.ends, outcome.legs
    told = Told(
        request=request,
        network=engine.snapshot.network_info,
        traffic=traffic,
        start=start,
        end=end,
        arrive_s=leg.drive.arrive_s,
        stops_short=leg.end.stop != end.stop,
        give_up_s=min(give_up_s, query.instant_s + LONGEST_WATCH_S),
        format=FORMAT,
    )
    reply = Reply(**reply_fields(engine, request, outcome, version_of(engine, traffic)))
    return reply, Watch(told, leg.drive.timetable(query.max_wait_s))


def warm_up(engine: Engine) -> None:
    """Load the kernels that watching needs, before a trip has to wait for them."""
    stop = Node(node=int(engine.network.nodes.id[0]))
    request = Request(origin=stop, destination=stop)
    _, watch = route_and_watch(engine, request, query_of(request, engine.network.zone, now_s()), 0)
    hindering_arcs(engine, watch.timetable)
