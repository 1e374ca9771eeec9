"""What is remembered of a watched trip."""

import json
import math
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from cflat.network.stops import Snap
from cflat.queries.engine import Engine
from cflat.queries.timetable import LEG, Timetable, timetable_of
from cflat.store.manifest import NetworkInfo
from cflat.traffic.overlay import DEFAULT_MAX_WAIT_S
from cflat_schemas import Reply, Request, Version
from cflat_services.answering import Trip, answer_trip

NOTICEABLE_S = 30.0  # the least change of an arrival that an app hears of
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
    network: NetworkInfo  # whose numbering the stops and the legs have
    traffic: int
    start: Snap
    end: Snap
    arrive_s: float  # infinite without a route
    give_up_s: float


class Watch(NamedTuple):
    told: Told
    timetable: Timetable  # of the route that was told, under the traffic since

    @property
    def has_route(self) -> bool:
        return self.told.arrive_s < math.inf

    @property
    def ends_s(self) -> float:
        return min(self.timetable.arrive_s if self.has_route else math.inf, self.told.give_up_s)

    def is_beaten_by(self, other: "Watch") -> bool:
        """Tell whether another route would be worth an update."""
        to_beat_s = max(self.told.arrive_s, self.timetable.arrive_s) - NOTICEABLE_S
        return other.has_route and other.told.arrive_s <= to_beat_s

    def to_bytes(self) -> bytes:
        *numbers, legs = self.timetable
        lines = self.told.model_dump_json(exclude_defaults=True), json.dumps(numbers)
        return b"\n".join([*map(str.encode, lines), legs.tobytes()])

    @classmethod
    def from_bytes(cls, record: bytes) -> Self:
        told, numbers, legs = record.split(b"\n", 2)
        timetable = Timetable._make([*json.loads(numbers), np.frombuffer(legs, LEG).copy()])
        return cls(Told.model_validate_json(told), timetable)


def route_and_watch(
    engine: Engine, trip: Trip, traffic: int, give_up_s: float = math.inf
) -> tuple[Reply, Watch]:
    """Return a trip's reply, and what there is to watch once the app has had it."""
    manifest = engine.snapshot.manifest
    reply, answers = answer_trip(engine, trip, Version(summaries=manifest.version, traffic=traffic))
    told = Told(
        request=trip.request,
        network=manifest.network,
        traffic=traffic,
        start=trip.start,
        end=trip.end,
        arrive_s=trip.depart_s + float(answers.rows["duration_s"][0]),
        give_up_s=min(give_up_s, trip.depart_s + LONGEST_WATCH_S),
    )
    asked_s = trip.request.max_wait_s
    max_wait_s = DEFAULT_MAX_WAIT_S if asked_s is None else asked_s
    return reply, Watch(told, timetable_of(engine, answers, trip.depart_s, max_wait_s))
