"""All that a query reads, and the settings that steer it."""

from typing import NamedTuple

from cflat.oracle.summaries.layout import Summaries
from cflat.oracle.summaries.patches import Patches
from cflat.runtime.jit import Array
from cflat.search.hierarchy.gains import Gains
from cflat.search.hierarchy.layout import Hierarchies
from cflat.search.roadway import Roadway


class Steering(NamedTuple):
    weight: float  # of step 1's estimates. At 1, it would settle only the route that looks best.
    sure_after_s: float  # on longer trips, that weight tends to 1
    landmarks: int  # that it settles
    # A trip is as quickly searched exactly if it is so short, or if step 1 arrives with so few.
    exact_within_s: float
    exact_vertices: int
    doubt: float  # a route that takes this share longer than step 1 promised is checked
    worth_seeking: float  # the share that another route must then be able to gain
    # Live estimates are rougher, and cautious.
    live_weight: float
    live_doubt: float
    live_caution: float  # 0 takes each shortcut at its middle, and 1 at its best
    live_within_s: float  # a longer trip takes the typical ones
    live_gain: float  # and may then gain this share of the time until the speeds have faded
    # Traffic is too changeable for estimates where a route takes this many times its plain bound.
    changeable: float
    long_changeable: float  # for one of over an hour, unless the hierarchies are this rough:
    rough: float


class Oracle(NamedTuple):
    roadway: Roadway
    summaries: Summaries
    hierarchies: Hierarchies
    patches: Patches
    patched_round: Array  # per landmark, the last round of covers that its patch is good for
    gains: Gains
    steering: Steering
