"""A watched trip whose vehicle has reported its position.

Its stops are done in order. Only the next one is reached by coming near it, since the way there may
well pass others. A later one counts once the vehicle has left its route and stands at that stop, or
goes on from it as planned, and the stops before are then *skipped*.

Whenever a stop is reached the trip is planned again, so a vehicle whose positions keep coming is
always on the first leg of its watch.
"""

import math
from typing import NamedTuple

import numpy as np

from cflat.graph.position import Position as Place
from cflat.incidents.matching.nearby import Plane, foot
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.stops.kerb import heading_deg
from cflat.stops.snapping import snap_trip, spot
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.query import locator
from cflat.trips.timetable import Progress
from cflat_schemas import Position
from cflat_services.replies.fields import size_of, waypoint_of
from cflat_services.transport.positions import Sighting
from cflat_services.watcher.whereabouts import Whereabouts, at_start_of, on_path
from cflat_services.watches.watch import FRESH_S, Trail, Watch

ON_ROUTE_M, ON_TIME_S = 25.0, 10.0
ASTRAY_M = 1000.0  # a vehicle that is further from a route is on another trip
AT_STOP_M, LEFT_STOP_M = 40.0, 100.0  # between the two, it may be looking for a place to park
HALT_S = 15.0
STANDS_S = 45.0, 90.0  # half a stop's stay counts as standing there, within these bounds
M_PER_S_OFF = 0.2  # where a path passes twice, what a second off the timetable counts as
MAX_SKIPPED = 2  # stops in a row
HASTE = 2.0  # no vehicle is more times as quick as its timetable
EARLY_S, EARLY_SHARE = 300.0, 0.25  # nor, unseen, further ahead of it
EARLY_START_S = 3600.0  # a vehicle that leaves the origin sooner still is on another errand


class Followed(NamedTuple):
    trail: Trail | None
    where: Whereabouts | None = None  # unless the vehicle is where it should be


class _OnLeg(NamedTuple):
    """The nearest point of a leg's path."""

    leg: int
    progress: Progress
    due_s: float
    left_m: float  # of the leg


def follow_vehicle(engine: Engine, watch: Watch, sighting: Sighting, present_s: float) -> Followed:
    seen_s, trail = min(sighting.time_s, present_s), watch.trail
    lead_s = 0.0 if watch.told.is_at_stop else watch.departs_s(0) - seen_s
    is_stale = seen_s < present_s - FRESH_S or (trail is not None and seen_s < trail.seen_s)
    if lead_s > EARLY_START_S or is_stale or not engine.network.has_coordinates:
        return Followed(trail)
    engine = sized(engine, size_of(watch.told.request.size))
    sighted = _Sighted(engine.network, watch, sighting.position, seen_s)
    if lead_s <= 1:
        return sighted.followed()
    # Or else the position is from before the app last spoke.
    return sighted.before_departure() if watch.departs_s(0) > present_s else Followed(trail)


class _Sighted:
    """One position, beside a trip. Leg `n` leads from *place* `n` to the next."""

    def __init__(self, network: Network, watch: Watch, position: Position, seen_s: float) -> None:
        self._network, self._watch, self._position, self._seen_s = network, watch, position, seen_s
        self._plane, self._legs = Plane(position.lat, position.lon), watch.told.legs
        self._place_m = self._distances_to_places_m()
        self._nearest_m = float(self._place_m.min())

        last, here = watch.trail, (position.lat, position.lon)
        stands = last is not None and abs(self._plane.project(*last.spot)) <= ON_ROUTE_M
        self._trail = Trail(seen_s, here, seen_s)
        if last:
            around, since_s = (last.spot, last.since_s) if stands else (here, seen_s)
            self._trail = last._replace(seen_s=seen_s, spot=around, since_s=since_s)
        # Many vehicles are silent while they stand, and a tour may end where it begins.
        has_not_left = not last and self._is_at(0) and position.heading_deg is None
        self._is_tracked = watch.is_tracked(seen_s) or stands or has_not_left
        self._last_seen_s = last.seen_s if last else watch.departs_s(0)

    def before_departure(self) -> Followed:
        """It has set off early if it was at the origin, and is now on its way to the first stop."""
        if self._place_m[0] <= LEFT_STOP_M:
            return Followed(self._trail)
        if self._watch.trail and ((point := self._on_leg(0)) or self._is_at(1)):
            return self._driving(0, point)
        return Followed(self._watch.trail)

    def followed(self) -> Followed:
        count = min(len(self._legs), MAX_SKIPPED + 2) if self._is_tracked else len(self._legs)
        on = {leg: point for leg in range(count) if (point := self._on_leg(leg))}
        if self._nearest_m > ASTRAY_M:
            return Followed(self._watch.trail)
        plausible = [each for each in on.values() if self._can_have_come(each.leg, each.due_s)]
        point = min(plausible, key=lambda each: abs(each.due_s - self._seen_s), default=None)
        if not self._is_tracked:
            return self._found_again(point)

        is_at_start = self._watch.told.is_at_stop and self._is_at(0)
        if self._is_at(1) and self._has_arrived(on.get(0), is_at_start):
            return self._standing_at(1)
        moves_off_s = self._watch.timetables[0].depart_s  # after any turning round
        is_staying = self._watch.told.is_at_stop and self._seen_s < moves_off_s + ON_TIME_S
        if is_staying and self._place_m[0] <= LEFT_STOP_M:
            return Followed(self._trail)
        if self._is_at(1) and (is_at_start or 0 not in on):
            return Followed(self._trail)  # the next positions will tell
        if 0 not in on and not is_at_start:
            self._trail = self._trail._replace(has_strayed=True)
        if self._trail.has_strayed and (beyond := self._past_the_next_stop(on)):
            return beyond
        if point and point.leg == 0 and abs(point.due_s - self._seen_s) < ON_TIME_S:
            return Followed(self._trail)
        if is_at_start:
            has_route = self._watch.arrives_s(0) < math.inf
            where = at_start_of(self._watch, 0, self._seen_s) if has_route else None
            return Followed(self._trail, where)
        return self._driving(point.leg if point else 0, point)

    def _found_again(self, point: _OnLeg | None) -> Followed:
        """Of the places that fit, take the one that is nearest to the timetable."""
        watch, seen_s = self._watch, self._seen_s
        choices = {}
        for place in np.flatnonzero(self._place_m[1:] <= AT_STOP_M).tolist():
            arrive_s = watch.arrives_s(place)
            leave_s = self._legs[place].visit.leave_s(arrive_s)
            if self._can_have_come(place, arrive_s):
                choices[place + 1] = max(arrive_s - seen_s, seen_s - leave_s, 0.0)
        off_s = abs(point.due_s - seen_s) if point else math.inf
        if choices and min(choices.values()) <= off_s + ON_TIME_S:
            return self._standing_at(min(choices, key=choices.__getitem__))
        if point and point.leg == 0 and off_s < ON_TIME_S:
            return Followed(self._trail)
        if watch.told.is_at_stop and self._is_at(0):
            return Followed(self._trail, at_start_of(watch, 0, max(watch.departs_s(0), seen_s)))
        self._trail = self._trail._replace(has_strayed=point is None)
        return self._driving(point.leg if point else watch.leg_at(seen_s), point)

    def _past_the_next_stop(self, on: dict[int, _OnLeg]) -> Followed | None:
        for leg in range(1, min(len(self._legs), MAX_SKIPPED + 1)):
            index, stay_s = self._legs[leg].stop_index, self._legs[leg].visit.stay_s
            skipped = tuple(each.stop_index for each in self._legs[:leg])
            if self._is_at(leg + 1):
                if self._seen_s - self._trail.since_s >= np.clip(stay_s / 2, *STANDS_S):
                    return self._standing_at(leg + 1, skipped)
                if stay_s < STANDS_S[0]:
                    self._trail = self._trail._replace(touched=index)
            elif self._trail.touched == index and leg + 1 < len(self._legs):
                if self._is_at(leg + 2):
                    return self._standing_at(leg + 2, skipped)
                if leg + 1 in on and 0 not in on:
                    return self._driving(leg + 1, on[leg + 1], skipped)
        return None

    def _has_arrived(self, point: _OnLeg | None, is_at_start: bool) -> bool:
        """Its route may pass the stop before it gets there, or the last stop may be as near."""
        stood_s = self._seen_s - self._trail.since_s
        if is_at_start:
            stood_s = min(stood_s, self._seen_s - self._watch.departs_s(0))
        if point or is_at_start:
            is_there = point is not None and point.left_m <= ON_ROUTE_M
            return (is_there and stood_s >= 0) or stood_s >= STANDS_S[0]
        is_waypoint = len(self._legs) > 1 and self._legs[0].visit.stay_s < STANDS_S[0]
        return is_waypoint or stood_s >= HALT_S

    def _standing_at(self, place: int, skipped: tuple[int, ...] = ()) -> Followed:
        watch, leg, seen_s = self._watch, self._legs[place - 1], self._seen_s
        trail = self._trail._replace(has_strayed=False, touched=None)
        if place == len(self._legs):
            return Followed(trail, Whereabouts(place - 1, leg.ends[1], seen_s, skipped=skipped))
        arrive_s = max(trail.since_s, min(watch.departs_s(0), seen_s))
        if self._last_seen_s <= watch.arrives_s(place - 1) <= arrive_s + ON_TIME_S:
            arrive_s = watch.arrives_s(place - 1)  # nothing says that it was not on time
        where = at_start_of(watch, place, max(leg.visit.leave_s(arrive_s), seen_s))
        return Followed(trail, where._replace(skipped=skipped))

    def _driving(self, leg: int, point: _OnLeg | None, skipped: tuple[int, ...] = ()) -> Followed:
        network, position, request = self._network, self._position, self._watch.told.request
        if point:
            start = on_path(network, self._watch, leg, point.progress)
            # One that stands in a queue has no heading of its own.
            heading = {"heading_deg": heading_deg(network, start.stop.arc)}
            position = position.model_copy(update=heading)
        else:
            stop = request.via[leg].stop if leg < len(request.via) else request.destination
            goal = waypoint_of(stop)
            start, _ = snap_trip(network, Place(**vars(position)), locator(network, [goal])(goal))
        trail = self._trail._replace(has_strayed=False, touched=None) if leg else self._trail
        return Followed(
            trail, Whereabouts(leg, start, self._seen_s, False, None, position, skipped)
        )

    def _is_at(self, place: int) -> bool:
        return bool(self._place_m[place] <= AT_STOP_M)

    def _can_have_come(self, leg: int, due_s: float) -> bool:
        """Tell whether the vehicle can have got to where it is due at some time, on some leg."""
        if leg == 0:
            return True
        elapsed_s = max(self._seen_s - self._last_seen_s, 0.0)
        if not self._is_tracked and due_s > self._seen_s + EARLY_S + EARLY_SHARE * elapsed_s:
            return False
        # It may have cut its stays short, so only the driving counts.
        spans = [(each.depart_s, each.arrive_s) for each in self._watch.timetables[: leg + 1]]
        from_s = min(self._last_seen_s, spans[0][1])
        driving_s = sum(max(min(end, due_s) - max(start, from_s), 0.0) for start, end in spans)
        return due_s < math.inf and driving_s <= HASTE * elapsed_s + ON_TIME_S

    def _on_leg(self, leg: int) -> _OnLeg | None:
        timetable = self._watch.timetables[leg]
        nodes, graph = self._network.nodes, self._network.graph
        if not len(arcs := timetable.passages["arc"]):
            return None
        ends = np.stack([graph.arc_tail[arcs], graph.arc_head[arcs]])
        tails, heads = self._plane.project(nodes.lat[ends], nodes.lon[ends])
        start, end, along = tails.copy(), heads.copy(), heads - tails
        start[0] += timetable.start_share * along[0]
        end[-1] -= (1 - timetable.end_share) * along[-1]
        share, away_m = foot(0j, start, end)
        self._nearest_m = min(self._nearest_m, away_m.min())
        if (heading := self._position.heading_deg) is not None:
            ahead = 1j * np.exp(-1j * np.radians(heading))
            away_m[(along * ahead.conjugate()).real <= abs(along) / 2] = np.inf
        if away_m.min() > ON_ROUTE_M:
            return None
        marks_s = timetable.depart_s + np.append(0.0, timetable.passages["leave_s"])
        due_s = marks_s[:-1] + share * np.diff(marks_s)
        misfit_m = away_m + M_PER_S_OFF * abs(due_s - self._seen_s)
        passage = int(np.where(away_m <= ON_ROUTE_M, misfit_m, np.inf).argmin())
        (first, last), done = timetable.shares(passage), share.item(passage)
        lengths_m = abs(end - start)[passage:]
        progress = Progress(passage, min(first + done * (last - first), last))
        return _OnLeg(leg, progress, due_s.item(passage), lengths_m.sum() - done * lengths_m[0])

    def _distances_to_places_m(self) -> Array:
        """A vehicle may stand on the road, or in the yard that a stop's position is in."""
        network, request = self._network, self._watch.told.request
        snaps = [self._legs[0].ends[0], *(leg.ends[1] for leg in self._legs)]
        on_road = [spot(network, snap) for snap in snaps]
        stops = request.origin, *(via.stop for via in request.via), request.destination
        given = [
            (stop.lat, stop.lon) if isinstance(stop, Position) else point
            for stop, point in zip(stops, on_road, strict=True)
        ]
        lat, lon = np.moveaxis(np.array([on_road, given]), 2, 0)
        return abs(self._plane.project(lat, lon)).min(axis=0)
