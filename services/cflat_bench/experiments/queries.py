"""The experiments on `fast` queries, each with its path and on one thread."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np

from cflat.oracle.landmarks.names import POLICIES, is_available
from cflat.runtime.jit import Array
from cflat.trips.engine import Engine
from cflat_bench.experiments.lab import Findings, Lab, Row, Sets
from cflat_bench.trips import errors
from cflat_bench.yardstick import timed_s

REPEATS = 3
QUANTILES = {"p50": 0.5, "p90": 0.9, "p95": 0.95, "p99": 0.99, "p99.9": 0.999, "max": 1.0}
# Errors from 0.01% to 100%. Smaller ones drown in the rounding of given durations.
TAIL_ERRORS = 10 ** (np.arange(-16, 1) / 4)


def by_settled(lab: Lab) -> Findings:
    return {"queries": _sweep(lab, lab.summaries.name, lab.engine)}


def by_count(lab: Lab) -> Findings:
    return {"queries": _sweep_sets(lab, lab.sets_by_count())}


def by_policy(lab: Lab) -> Findings:
    notes = []
    lacking = [policy for policy in POLICIES if not is_available(policy)]
    if lacking and lab.choices.policies is None:
        notes.append(f"{', '.join(lacking)} are left out. They need KaHIP: pip install kahip")
        lab.say(f"  {notes[0]}")
    return {"queries": _sweep_sets(lab, lab.sets_by_policy()), "notes": notes}


def quantiles(lab: Lab) -> Findings:
    rows = []
    for setting, settled in lab.settings().items():
        found_s = lab.engine.answer(lab.questions(lab.engine, settled)).rows["duration_s"]
        error = errors(found_s, lab.exact_s)
        rows.append(
            {
                "setting": setting,
                "error": {"mean": error.mean()}
                | {name: _quantile(error, share) for name, share in QUANTILES.items()},
                "under_0.1%": (error < 0.001).mean(),
                "under_1%": (error < 0.01).mean(),
                "tail": [{"error": each, "share": (error > each).mean()} for each in TAIL_ERRORS],
            }
        )
    return {"quantiles": rows}


def steps(lab: Lab) -> Findings:
    from cflat_bench.query_profile import profile_steps

    rows, yardstick_s = [], lab.yardstick_s()
    for setting, settled in lab.settings().items():
        questions = lab.questions(lab.engine, settled)
        profile_steps(lab.engine, questions)  # which loads the kernels and the summaries
        rows += [
            {"setting": setting, "step": name, **step._asdict(), "in_s": step.time_s / yardstick_s}
            for name, step in profile_steps(lab.engine, questions).items()
        ]
    return {"steps": rows}


def judge(
    answer: Callable[[], Array], exact_s: Array, yardstick_s: float, repeats: int = REPEATS
) -> Row:
    """Time a way to find trips' durations. Those that it fails to answer count only as such."""
    found_s = answer()  # which also loads the kernels, and brings the summaries into memory
    time_s = median(timed_s(answer, time.thread_time) for _ in range(repeats)) / len(exact_s)
    error = errors(found_s, exact_s)
    failed = np.isinf(error)
    error[failed] = 0
    return {
        "time_s": time_s,
        "in_s": time_s / yardstick_s,
        "error": {
            "mean": error.sum() / max((~failed).sum(), 1),
            "p99": _quantile(error, 0.99),
            "max": error.max(),
        },
        "unanswered": int(failed.sum()),
    }


def durations(engine: Engine, questions: Array) -> Callable[[], Array]:
    return lambda: engine.answer(questions).rows["duration_s"]


def _quantile(error: Array, share: float) -> float:
    return float(np.quantile(error, share, method="inverted_cdf"))


def _sweep_sets(lab: Lab, sets: Sets) -> list[Row]:
    rows = []
    for name, quotas in sets.items():
        lab.say(f"  {name}")
        landmarks = lab.choose(quotas)
        lab.shelf.stock(landmarks, lab.say)
        rows += _sweep(lab, name, Engine(lab.shelf.snapshot(name, landmarks)))
    return rows


def _sweep(lab: Lab, name: str, engine: Engine) -> list[Row]:
    exact_s, yardstick_s = lab.exact_s, lab.yardstick_s()
    return [
        {"set": name, "landmarks": len(engine.snapshot.vehicle.landmarks), "setting": setting}
        | judge(durations(engine, lab.questions(engine, settled)), exact_s, yardstick_s)
        for setting, settled in lab.settings().items()
    ]
