"""The latest departure that is not late.

Route forward, work out the latest departure for the path that was found, and route again from
then. The result is always a forward answer, so whoever asks for that departure gets the same.
"""

import math

from cflat.graph.clock import EARLIEST_S
from cflat.stops.snapping import Stop
from cflat.trips.drive import Drive, Planner
from cflat.trips.path import SLACK_S, TICK_S, Deadline

HORIZON_S = 7 * 86_400.0  # no departure is looked for earlier than this before the deadline
FIRST_STEP_BACK = 900_000  # ticks, from a departure that closures leave without a route
GUIDED_ROUNDS = 12  # after these, the bracket is halved
ON_TIME_S = 0.05  # an arrival that is earlier than this lies before a jump


def deadline_at(planner: Planner, instant_s: float) -> Deadline:
    horizon_s = min(HORIZON_S, max(instant_s - EARLIEST_S, 0.0))
    return Deadline(planner.network, round(instant_s, 3), horizon_s)


def latest_drive(planner: Planner, start: Stop, end: Stop, arrive_by_s: float) -> Drive:
    """Return the drive that leaves last and is not late, or else one that is not found."""
    deadline = deadline_at(planner, arrive_by_s)
    drive, lead = _search(planner, start, end, deadline, deadline.most_lead + 1)

    # The limit on waiting can bar a road to one driver and leave it to a later one. Without the
    # limit, later is never quicker, so a second search finds any such departure.
    earliest_s = min(deadline.depart_s(lead) + planner.max_wait_s, deadline.instant_s)
    traffic = planner.engine.traffic
    ahead = traffic.closures_at(earliest_s), traffic.bans_at(earliest_s)
    if lead > 0 and any((each["ends_s"] <= deadline.instant_s).any() for each in ahead):
        later, later_lead = _search(planner, start, end, deadline, lead, patient=True)
        if later_lead < lead:
            later = planner.drive(start, end, later.depart_s)
            if later.arrive_s <= deadline.instant_s + SLACK_S:
                return later
    return drive


def _search(
    planner: Planner,
    start: Stop,
    end: Stop,
    deadline: Deadline,
    enough: int,
    patient: bool = False,
) -> tuple[Drive, int]:
    """Return the drive with the least lead below `enough`, if one is on time, and that lead."""
    best, too_short = None, -1
    lead, rounds = enough - 1 if enough <= deadline.most_lead else 0, 0
    while True:
        drive = planner.drive(start, end, deadline.depart_s(lead), patient=patient)
        early_s = lead * TICK_S - drive.duration_s
        if early_s >= -SLACK_S:
            # With a lead that was made to measure, no path is quicker than the one measured.
            if rounds and early_s < 2 * TICK_S and not drive.met:
                return drive, lead
            best, enough = drive, lead
        else:
            too_short = lead
        if enough - too_short <= 1 or not (drive.is_found or drive.rescue.blocked_by or best):
            return best or drive._replace(duration_s=math.inf), enough

        rounds += 1
        needed = deadline.most_lead + 1
        if drive.is_found and rounds <= GUIDED_ROUNDS:
            needed = deadline.least_lead(drive.engine, drive.path, round(drive.duration_s / TICK_S))
        if too_short < needed < enough:
            lead = needed
        elif needed <= too_short == lead and early_s > -TICK_S:
            lead += 1  # the search adds up a link's arcs with fewer digits
        elif needed == enough and best is drive:
            lead = enough - 1  # this path cannot be left later, but a slower one might
        else:
            lead = min((too_short + enough) // 2, 3 * too_short + FIRST_STEP_BACK)
            lead = max(lead, too_short + 1)
