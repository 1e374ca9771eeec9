"""A metric's time zones. They rely on a metric that has passed its checks."""

import numpy as np

from cflat.graph.period import DAY_S, WEEK_S
from cflat.graph.zones import MAX_SEASONS
from cflat.metric.functions import CONSTANT
from cflat.runtime.array_rules import ANY, Rules
from cflat.store.checks.metric import check_functions
from cflat.store.manifest import NetworkInfo

MOST_AHEAD_S = 2 * DAY_S


def check_zones(rules: Rules, info: NetworkInfo) -> None:
    if not info.other_timezones:
        return
    count, name = 1 + len(info.other_timezones), "zones.ahead_s"
    rules.between("zones.node_zone", np.uint8, 0, count - 1, len(rules["nodes.id"]))
    ahead_s = rules.between(name, np.int32, -MOST_AHEAD_S, MOST_AHEAD_S, ANY, count)
    rules.hold(name, 1 <= len(ahead_s) <= MAX_SEASONS, f"has not 1 to {MAX_SEASONS} seasons")
    rules.hold(name, ahead_s[:, 0] == 0, "puts the main zone ahead of itself")
    local_period_s, rest_s = divmod(info.period_s, len(ahead_s))
    local_period_s -= WEEK_S if len(ahead_s) > 1 else 0
    rules.hold(name, local_period_s in (DAY_S, WEEK_S) and not rest_s, "does not fit the period")
    if ahead_s.any():
        functions, arcs = check_functions(rules, "local", local_period_s), rules["graph.arc_head"]
        rules.between("local.arc_function", np.int32, CONSTANT, functions - 1, len(arcs))
