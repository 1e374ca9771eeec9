"""Hierarchies for live traffic. Typical bounds fail where a speed may be quicker: a *gain*.

Each is customized for the trips that leave around one instant, its *anchor*. `fast` is steered by
estimates, which know of slower speeds too. `exact` needs bounds.
"""

from typing import NamedTuple

import numpy as np

from cflat.runtime.jit import frozen
from cflat.runtime.vectors import QUAD
from cflat.search.hierarchy.layout import NO_LANES, NO_ROW, Hierarchy, no_hierarchies

# These count from the anchor. A feed's speeds hold for 10 minutes by default, and fade in 10 more.
FIRST_DEPARTURE_S, LAST_DEPARTURE_S = -600.0, 2700.0
ESTIMATED_AT_S = 600.0, 1200.0, 2700.0, 5400.0
SOON, FADED, LONG, ALWAYS = range(QUAD)  # the windows of the bounds
BOUNDED_WITHIN_S = np.array([(FIRST_DEPARTURE_S, 7200), (1200, 7200), (FIRST_DEPARTURE_S, 21_600)])
# Typical bounds less all that disruptions could gain are the better ones up to here.
MOST_SLACK_S = 300.0


class LiveHierarchy(NamedTuple):
    hierarchy: Hierarchy
    anchor_s: float  # NaN where there is none
    change_s: float  # when the clocks next change, and only the window ALWAYS goes on holding


class Gains(NamedTuple):
    """What a search knows of the speeds that may be quicker than typical."""

    from_s: float
    until_s: float
    slack_s: float  # the most that a route can gain from the disruptions among them
    estimates: LiveHierarchy  # which may be those of earlier speeds
    bounds: LiveHierarchy


NOT_MADE = LiveHierarchy(
    frozen(Hierarchy(*no_hierarchies()[:6], NO_LANES, NO_ROW, 1.0)), np.nan, np.inf
)
NO_GAINS = Gains(np.inf, -np.inf, 0.0, NOT_MADE, NOT_MADE)
