"""One vehicle's timed rules. They rely on a graph and a metric that have passed their checks."""

import numpy as np

from cflat.graph.timed_rules import Effect, unpack_hours
from cflat.runtime.array_rules import ANY, Rules
from cflat.store.checks.metric import LONGEST_S


def check_timed_rules(rules: Rules) -> None:
    banned = rules["timed.turns"][:, 1]
    if "rules.effect" not in rules:
        rules.hold("timed.turns", len(banned) == 0, "has no rules")
        return
    nodes, arcs = len(rules["nodes.id"]), len(rules["graph.arc_head"])
    rules.hold("rules.effect", len(rules["nodes.lat"]) > 0, "needs coordinates")
    try:
        hours = unpack_hours(rules.typed("rules.hours_json", np.uint8, ANY))
    except ValueError:
        hours = []
    rules.hold("rules.hours_json", len(hours) > 0, "is not a list of hours")
    fits = [all(case < 1 << len(each.conditions) for case in each.cases) for each in hours]
    rules.hold("rules.hours_json", fits, "has a case without its condition")

    effect = rules.between("rules.effect", np.int8, min(Effect), max(Effect), ANY)
    rules.between("rules.hours", np.int32, 0, len(hours) - 1, len(effect))
    rules.between("rules.node", np.int32, 0, nodes - 1, len(effect))
    rules.hold(
        "timed.turns", np.isin(banned, np.flatnonzero(effect == Effect.TURN_BAN)), "is no ban"
    )
    count = len(rules.between("rules.arc", np.int32, 0, arcs - 1, ANY))
    rules.between("rules.arc_rule", np.int32, 0, len(effect) - 1, count)
    rules.between("rules.arc_least_s", np.float32, 0, LONGEST_S, count)
    for kind, end in ("node", nodes), ("arc", arcs):
        count = len(rules.between(f"rules.area_{kind}", np.int32, 0, end - 1, ANY))
        rules.between(f"rules.{kind}_area", np.int32, 1, nodes, count)
