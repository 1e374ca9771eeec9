"""What an event costs a driver. Feeds say what happened, so these figures are modelled.

Only `CLOSED` closes a road. An event along a line slows all of it. One at a point gets a delay
instead, since the length of the arc that it falls on says nothing of the event.
"""

import hashlib
import re
from datetime import datetime, timedelta
from enum import Enum

from cflat_schemas import Closed, Delay, Line, Slowdown, Speed, Spot
from cflat_schemas.places import OpenLr, Reference
from cflat_services.feeds.reading import Timing

HOLD_S = FADE_S = 600  # of a measured speed
KMH_PER_M_S = 3.6
LEAST_KMH = 0.1  # since 0 would close the road
LIMIT_SUFFIX = "/limit"  # of the speed limit of an event that has another effect too
# Causes for which several formats leave an event out
LANES_OPEN = "all lanes stay open"
NO_EFFECT = "no effect on traffic is stated"
SOME_VEHICLES = "it holds only for some vehicles, and is applied to none, not even to trucks"
ONLY_A_RISK = "it is only a risk"
NOT_MEASURED = "its speed is not from live measurements"
AN_AREA = "its place is an area, which names no stretch of road"
NO_DIRECTION = "it closes one direction, and its place doesn't tell which"
ON_A_RAMP = "on a ramp, which its point doesn't tell from the main road"
# Notes that several formats make
TURNED = "its line is drawn against its direction, and was turned round"
EITHER_WAY = "its direction is not clear, so it holds for both"
UNREAD_HOURS = "it closes the road at hours that can't be read, so it is only slowed"


class Impact(Enum):
    # fmt: off
    #                   what it is                            factor  delay_s
    CLOSED            = "every lane is closed",                  0.0,       0
    ROADWORK          = "roadwork of unknown extent",            1.2,      20
    HAZARD            = "a hazard on the road",                  1.2,      20
    LANES_CLOSED      = "some lanes are closed",                 1.5,      60
    ALTERNATING       = "both directions take turns in a lane",  2.0,     120
    LOCAL_ACCESS      = "for local access only",                 3.0,     180
    ACCIDENT          = "an accident or a breakdown",            2.0,     180
    MAJOR_ACCIDENT    = "a major accident",                      3.0,     600
    LIGHT_JAM         = "light traffic",                         1.3,      30
    JAM               = "a jam",                                 2.0,     120
    HEAVY_JAM         = "heavy traffic",                         3.0,     300
    STANDSTILL        = "traffic stands still",                  5.0,     600
    # fmt: on

    @property
    def suffix(self) -> str:
        """Ends the id of a disruption, if its event has a worse impact at other times."""
        return "/" + self.name.lower().replace("_", "-")

    def effect(
        self, where: Line | Spot | OpenLr, stated_delay_s: float = 0
    ) -> Closed | Slowdown | Delay:
        _, factor, delay_s = self.value
        if self is Impact.CLOSED:
            return Closed(type="closed")
        if stated_delay_s > 0 or is_a_point(where):
            return Delay(type="delay", seconds=stated_delay_s if stated_delay_s > 0 else delay_s)
        return Slowdown(type="slowdown", factor=factor)


def is_a_point(where: Line | Spot | OpenLr) -> bool:
    if isinstance(where, OpenLr):
        return isinstance(where.openlr, Reference) and where.openlr.kind == "point"
    return isinstance(where, Spot)


def measured(at: datetime, speed_kmh: float) -> tuple[Timing, Speed]:
    """Return the window and the effect of a measured speed, which never closes a road."""
    speed = Speed(type="speed", kmh=max(round(speed_kmh, 3), LEAST_KMH), fade_s=FADE_S)
    return Timing(at, at + timedelta(seconds=HOLD_S + FADE_S)), speed


def part_id(event: str, index: int) -> str:
    """Return the id of a disruption whose event has several places."""
    return f"{event}/part-{index + 1}" if index else event


def digest_id(place: object) -> str:
    """Return an id for an event that has none, which stays the same as long as its place does."""
    return hashlib.blake2b(repr(place).encode(), digest_size=8).hexdigest()


def event_of(name: str) -> str:
    """Return the id of the event that gave a disruption."""
    suffixes = (LIMIT_SUFFIX, *(impact.suffix for impact in Impact))
    name = name.rpartition("/")[0] if name.endswith(suffixes) else name
    return re.sub(r"/part-\d+$", "", name)
