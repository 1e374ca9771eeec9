"""What an event costs a driver. Feeds say what happened, so these figures are modelled.

Only `CLOSED` closes a road. An event along a line slows all of it. One at a point gets a delay
instead, since the length of the arc that it falls on says nothing of the event.
"""

from enum import Enum

from cflat_schemas import Closed, Delay, Line, Slowdown, Spot

LIMIT_SUFFIX = "/limit"  # of the speed limit of an event that has another effect too
# Causes for which several formats leave an event out
LANES_OPEN = "all lanes stay open"
NO_EFFECT = "no effect on traffic is stated"
# Notes that several formats make
TURNED = "its line is drawn against its direction, and was turned round"
EITHER_WAY = "its direction is not clear, so it holds for both"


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

    def effect(self, where: Line | Spot) -> Closed | Slowdown | Delay:
        _, factor, delay_s = self.value
        if self is Impact.CLOSED:
            return Closed(type="closed")
        if isinstance(where, Spot):
            return Delay(type="delay", seconds=delay_s)
        return Slowdown(type="slowdown", factor=factor)


def event_of(name: str) -> str:
    """Return the id of the event that gave a disruption."""
    suffixes = (LIMIT_SUFFIX, *(impact.suffix for impact in Impact))
    return name.rpartition("/")[0] if name.endswith(suffixes) else name
