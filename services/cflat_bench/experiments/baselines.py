"""CFLAT beside the paper's baselines, and CTRAP's routes beside TRAP's bound."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from cflat.graph.adjacency import owners
from cflat.graph.period import DAY_S
from cflat.oracle.landmarks.policies import candidates
from cflat.runtime.jit import Array
from cflat_bench.baselines.dijkstra import dijkstra_durations_s
from cflat_bench.baselines.flat import Flat
from cflat_bench.baselines.plain import Streets, plain_trips, streets_of
from cflat_bench.baselines.trap import Trap
from cflat_bench.baselines.trees import along_trees_s
from cflat_bench.experiments.lab import Findings, Lab, Row
from cflat_bench.experiments.queries import durations, judge

BREAKPOINT_BYTES = 4  # as the paper stores one: two times of two bytes
JUNCTIONS_PER_TREE = 500
ROUNDING_S = 0.05  # CTRAP rounds its labels


def baselines(lab: Lab) -> Findings:
    streets, sample = streets_of(lab.network), min(lab.choices.sample, len(lab.exact_s))
    notes = [
        f"All ways answer the first {sample:,} of the {len(lab.exact_s):,} trips. FLAT gives no "
        "path, and only the parts of its summaries that these trips read were computed.",
        f"TRAP's cost is that of one landmark for one day, at {BREAKPOINT_BYTES} bytes a point.",
        f"The trees are those of {sample:,} random landmarks and departures, each driven to "
        f"up to {JUNCTIONS_PER_TREE} random junctions. The slope is estimated, so even the best "
        "route can exceed the bound.",
    ]
    queries = _queries(lab, streets, sample)
    lab.say("  a whole summary by TRAP")
    trap = _trap_cost(lab, streets)
    lab.say("  routes along CTRAP's trees")
    trees = _trees(lab, streets, sample)
    return {"queries": queries, "trap": [trap], "trees": [trees], "notes": notes}


def _queries(lab: Lab, streets: Streets, sample: int) -> list[Row]:
    network, engine, settled_counts = lab.network, lab.engine, lab.choices.settled_counts()
    origins, destinations = (network.require(ids[:sample]) for ids in lab.trips[:2])
    clocks_s = network.clocks(lab.trips.departures_s[:sample])[0]
    trips = plain_trips(streets, origins, destinations, clocks_s)
    lab.say(f"  FLAT's summaries for {sample:,} trips")
    trap = Trap(streets, lab.choices.flat_epsilon, lab.summaries.slope)
    flat = Flat(streets, trap, lab.summaries.landmarks, trips, max(settled_counts))
    ways: dict[str, Callable[[], Array]] = {
        "TDD": partial(dijkstra_durations_s, streets, trips, free_flow=False),
        "DijFreeFlow": partial(dijkstra_durations_s, streets, trips, free_flow=True),
        **{f"FCA({settled})": partial(flat.durations_s, settled) for settled in settled_counts},
        **{
            setting: durations(engine, lab.questions(engine, settled)[:sample])
            for setting, settled in lab.settings().items()
        },
        "exact": durations(engine, lab.questions(engine, None, exact=True)[:sample]),
    }
    exact_s, yardstick_s = lab.exact_s[:sample], lab.yardstick_s()
    return [
        {"setting": name} | judge(answer, exact_s, yardstick_s, repeats=1)
        for name, answer in ways.items()
    ]


def _trap_cost(lab: Lab, streets: Streets) -> Row:
    trap = Trap(streets, lab.choices.flat_epsilon, lab.summaries.slope)
    junctions = np.arange(lab.network.junction_count)
    landmark = lab.summaries.landmarks[len(lab.summaries.landmarks) // 2]
    yardstick_s, began_s = lab.yardstick_s(), time.thread_time()
    points = trap.count_breakpoints(landmark, junctions, 0, DAY_S)
    time_s, nodes = time.thread_time() - began_s, lab.snapshot.manifest.network.nodes
    return {
        "epsilon": lab.choices.flat_epsilon,
        "work_s": time_s,
        "per_landmark_in_s": time_s / yardstick_s,
        "breakpoints": points,
        "bytes_per_node_and_landmark": {"mapped": BREAKPOINT_BYTES * points / nodes},
    }


def _trees(lab: Lab, streets: Streets, sample: int) -> Row:
    """Hold the store's own trees against TRAP with the same epsilon and slope."""
    roadway, info, random = (
        lab.snapshot.roadway,
        lab.summaries,
        np.random.default_rng(lab.choices.seed),
    )
    trap = Trap(streets, info.epsilon, info.slope)
    eligible = np.unique(owners(lab.network.turns.first_vertex)[candidates(lab.network)])
    columns = []
    for landmark in random.integers(len(info.landmarks), size=sample).tolist():
        root, at_s = info.landmarks[landmark], random.uniform(0, lab.network.period_s)
        junctions = random.choice(eligible, min(JUNCTIONS_PER_TREE, len(eligible)), replace=False)
        bounds = trap.summarize(root, junctions, at_s, at_s)
        columns.append(
            [
                trap.exact_s(root, junctions, at_s),
                np.array([bounds.at(index, at_s) for index in range(len(junctions))]),
                along_trees_s(roadway, lab.snapshot.summaries, landmark, root, junctions, at_s),
            ]
        )
    times_s: Array = np.concatenate(columns, axis=1)
    best_s, bound_s, route_s = times_s[:, times_s[0] < np.inf]
    return {
        "epsilon": info.epsilon,
        "routes": len(best_s),
        "over_bound": int((route_s > bound_s + ROUNDING_S).sum()),
        "over_epsilon": int((route_s > (1 + info.epsilon) * best_s + ROUNDING_S).sum()),
        "in_cycles": int(np.isinf(route_s).sum()),
        "best_over_bound": int((best_s > bound_s + ROUNDING_S).sum()),
    }
