"""What is remembered of a watched trip. Each is a tour of legs, and a plain trip has one."""

import json
import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from cflat.runtime.jit import Array
from cflat.store.manifest import NetworkInfo
from cflat.store.migrations.manifest import network_from_stored
from cflat.store.snapshot import Snapshot
from cflat.trips.drive import NO_ARCS, Drive
from cflat.trips.kept import KeptLeg, Searched
from cflat.trips.query import Ends
from cflat.trips.timetable import Timetable
from cflat.trips.visits import Visit
from cflat_schemas import Request

NOTICEABLE_S = 30.0  # the least change of an arrival that an app hears of
MAX_LEAD_S = 24 * 3600
LONGEST_WATCH_S = 12 * 3600  # from the departure, for a trip that waits and waits
FRESH_S = 120.0  # for so long a position says more than the clock

Key = bytes
StoredNetwork = Annotated[NetworkInfo, BeforeValidator(network_from_stored)]


def key_of(reply_to: bytes, trip_id: str | int | None) -> Key:
    return json.dumps(trip_id).encode() + b"\n" + reply_to


def reply_to_of(key: Key) -> bytes:
    return key.partition(b"\n")[2]


class Known(NamedTuple):
    """A disruption or a series of live speeds that bears on a leg, to be named when it changes."""

    source: str
    id: str
    description: str
    fingerprint: str  # empty for live speeds
    ends_s: float


class Flaws(NamedTuple):
    """Of two routes, the one whose flaws sort first is the better, however long it takes."""

    is_missing: bool = False
    stops_short: bool = False  # at the edge of a closure around its stop
    concedes: bool = False  # it takes roads that were to be avoided

    @classmethod
    def of(cls, drive: Drive) -> "Flaws":
        if not drive.is_found:
            return NO_ROUTE
        return cls(False, drive.rescue.stopped_by is not None, len(drive.conceded) > 0)


NO_ROUTE = Flaws(is_missing=True)


class ToldLeg(NamedTuple):
    stop_index: int  # of the stop that it leads to, in the app's request
    visit: Visit  # to that stop
    ends: Ends  # as they snapped
    arrive_s: float  # infinite without a route
    flaws: Flaws
    searched: Searched | None  # unless an earlier leg has no route
    traffic: int  # under which it was searched
    known: tuple[Known, ...] = ()


class Told(BaseModel):
    """The rest of the trip as it was last planned, with the times that its app last heard."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    request: Request  # with only the stops that were then ahead, in driving order
    network: StoredNetwork  # whose numbering the stops and the paths have
    legs: tuple[ToldLeg, ...]
    depart_s: float
    give_up_s: float
    is_reordered: bool = False
    leaves_latest: bool = False  # until it has left, its departure follows from `arrive_by`
    is_at_stop: bool = False  # the first leg starts from a stop on the way
    numbers_copies: bool = False  # of arcs, as record format 1 did

    def is_on(self, snapshot: Snapshot) -> bool:
        """Tell whether a version has the very network on which it was answered, numbered alike."""
        vehicle = self.request.vehicle or snapshot.vehicle.name
        return not self.numbers_copies and any(
            each.vehicle.name == vehicle and each.network_info.blobs == self.network.blobs
            for each in snapshot.per_vehicle
        )


class Obstacles(NamedTuple):
    """What a survey has found of one leg's other ways."""

    arcs: Array = NO_ARCS  # where the better ones are hindered
    gain_s: float = 0.0  # the most that an open one may gain; only routing the leg tells
    # From when a better way may open although none of the arcs changes
    doubtful_from_s: float = math.inf
    known: tuple[Known, ...] = ()

    @property
    def is_clear(self) -> bool:
        """Whether the leg's own path is as good as any, whatever is lifted."""
        return not (len(self.arcs) or self.gain_s or self.doubtful_from_s < math.inf)

    def outdated(self) -> "Obstacles":
        return self._replace(gain_s=math.inf)


CLEAR, UNSURVEYED = Obstacles(), Obstacles().outdated()


class Trail(NamedTuple):
    """What a vehicle's positions have shown on the first leg of its watch."""

    seen_s: float
    spot: tuple[float, float]  # around which it has been
    since_s: float
    has_strayed: bool = False  # from the route that it was given
    touched: int | None = None  # the index of a later stop that it has passed since


class Watch(NamedTuple):
    told: Told
    timetables: tuple[Timetable, ...]  # of the legs' paths, under the traffic since
    # These two are not saved, since a successor finds them out again.
    obstacles: tuple[Obstacles, ...]
    trail: Trail | None = None

    @property
    def arcs(self) -> Array:
        return np.concatenate([each.passages["arc"] for each in self.timetables])

    @property
    def ends_s(self) -> float:
        """A vehicle that was last seen at a stop may still be there at its next position."""
        grace_s = FRESH_S if self.trail and self.told.is_at_stop else 0.0
        return min(self.arrives_s(-1) + grace_s, self.told.give_up_s)

    def departs_s(self, leg: int) -> float:
        searched = self.told.legs[leg].searched
        return self.timetables[leg].depart_s - (searched.turn_s if searched else 0.0)

    def arrives_s(self, leg: int) -> float:
        return math.inf if self.told.legs[leg].flaws.is_missing else self.timetables[leg].arrive_s

    def path_of(self, leg: int) -> KeptLeg | None:
        """Offer a leg's path to keep, unless it comes with a warning, which only a search words."""
        told, timetable = self.told.legs[leg], self.timetables[leg]
        if told.searched is None or any(told.flaws) or timetable.driving_out:
            return None
        return KeptLeg(timetable.path, told.searched)

    def is_tracked(self, present_s: float) -> bool:
        return self.trail is not None and present_s - self.trail.seen_s <= FRESH_S

    def leg_at(self, present_s: float) -> int:
        """Return the leg that the vehicle should be on, or about to begin."""
        last = len(self.timetables) - 1
        return next((leg for leg in range(last) if self.arrives_s(leg) > present_s), last)

    def present_leg(self, present_s: float) -> int:
        """A vehicle that reports its positions passes no stop until they say so."""
        return 0 if self.is_tracked(present_s) else self.leg_at(present_s)

    def can_move_departure(self, present_s: float) -> bool:
        has_left = self.departs_s(0) < present_s and self.arrives_s(0) < math.inf
        return self.told.leaves_latest and not has_left
