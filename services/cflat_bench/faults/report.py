"""The result of a run, as JSON and in words."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, get_args

from cflat_bench.faults.judge import Judge
from cflat_bench.faults.record import Finding, Json, Observations, Outcome, Verdict
from cflat_bench.faults.schedule import KINDS
from cflat_bench.faults.waiting import LIMIT_S

SHOWN_PER_RULE = 3
SHOWN_CHARACTERS = 600
TOTALS = {
    "requests": "requests accepted",
    "over_http": "  over HTTP",
    "past_deadline": "  refused as past their deadline",
    "wiped": "  wiped with Redis before their reply, and sent again",
    "turned_away": "  failed by the gateway in its or Redis's outage, and sent again",
    "replies": "replies checked",
    "updates": "  updates to watched trips",
    "driven": "  driven by the reference",
    "met": "    delayed by a disruption",
    "avoided": "    on a detour around one",
    "searched": "  equal to a plain Dijkstra's",
    "changes": "disruptions placed, replaced or lifted",
    "changes_wiped": "  wiped with Redis before their receipt, and sent again",
    "traffic_versions": "versions of the traffic compared with the ledger",
}


def summarize(settings: Json, record: Observations, judge: Judge) -> Json:
    findings = sorted([*record.findings, *judge.findings], key=lambda finding: finding.at_s)
    verdicts = Counter(finding.verdict for finding in findings)
    by_kind = {name: [each for each in record.outcomes if each.kind == name] for name in KINDS}
    return _finite(
        {
            "settings": settings,
            "duration_s": record.now_s(),
            "limit_s": LIMIT_S,
            "kinds": {name: _of_kind(outcomes) for name, outcomes in by_kind.items() if outcomes},
            "totals": {name: judge.totals[name] for name in TOTALS},
            "verdicts": {verdict: verdicts[verdict] for verdict in get_args(Verdict)},
            "violations": [_violation(finding, record.outcomes) for finding in findings],
            "faults": [vars(outcome) for outcome in record.outcomes],
        }
    )


def in_words(report: Json) -> str:
    return "\n".join(_lines(report))


def _lines(report: Json) -> Iterator[str]:
    settings, count = report["settings"], len(report["faults"])
    yield (
        f"{count} faults of seed {settings['seed']} in {report['duration_s']:.0f} s,"
        f" with the store {'on S3' if settings['on_s3'] else 'in a directory'}\n"
    )
    yield f"{'fault':<24}{'count':>6}{'worst pick-up':>15}{'worst exit':>12}"
    for name, kind in report["kinds"].items():
        pick_up, leaving = (f"{s:.1f} s" if s else "" for s in (kind["pick_up_s"], kind["exit_s"]))
        yield f"{name:<24}{kind['count']:>6}{pick_up:>15}{leaving:>12}".rstrip()
    yield ""
    for name, words in TOTALS.items():
        yield f"{report['totals'][name]:>9,}  {words}"
    shown = Counter[str]()
    for violation in report["violations"]:
        shown[violation["rule"]] += 1
        if shown[violation["rule"]] <= SHOWN_PER_RULE:
            yield "\n{verdict} at {at_s:.1f} s: {rule}".format(**violation)
            yield f"  after or during: {', '.join(violation['faults']) or 'no fault'}"
            for name, value in violation["evidence"].items():
                yield f"  {name}: {json.dumps(value)[:SHOWN_CHARACTERS]}"
    yield "\n" + ", ".join(f"{count:,} {verdict}" for verdict, count in report["verdicts"].items())


def _of_kind(outcomes: list[Outcome]) -> Json:
    return {
        "count": len(outcomes),
        "pick_up_s": max(each.pick_up_s or 0 for each in outcomes) or None,
        "exit_s": max(each.exit_s or 0 for each in outcomes) or None,
    }


def _violation(finding: Finding, outcomes: list[Outcome]) -> Json:
    """Name the faults that were under way, or else the last before it."""
    begun = [each for each in outcomes if each.began_s <= finding.at_s]
    suspects = [each for each in begun if each.ended_s + 1 >= finding.at_s] or begun[-1:]
    return finding._asdict() | {"faults": [f"{each.number} {each.kind}" for each in suspects]}


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {name: _finite(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    if isinstance(value, float):
        return round(value, 3) if math.isfinite(value) else None
    return value
