"""`cflat bench-scenarios`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson

LABELS = {"plain": "for the profile alone", "timed": "with a departure time"}


def bench_scenarios(
    folder: Annotated[Path, typer.Argument(help="`features/car` of OSRM's source.")],
    as_json: AsJson = False,
) -> None:
    """Run OSRM's scenarios for the car, and list those in which cflat takes other roads."""
    from cflat_bench.scenarios.judge import run_scenarios

    results = list(run_scenarios(folder))
    failed = {f"{each.scenario.place} {each.scenario.title}": each.faults for each in results}
    failed = {scenario: faults for scenario, faults in failed.items() if faults}
    counts = {}
    for group in LABELS:
        passes = [not each.faults for each in results if each.group == group]
        counts[group] = {"passed": sum(passes), "run": len(passes)}
    skipped = sum(each.group == "skipped" for each in results)
    if as_json:
        print(json.dumps(counts | {"skipped": skipped, "failed": failed}))
        return
    for scenario, faults in failed.items():
        print(scenario, *faults, sep="\n    ")
    rows = [(LABELS[group], "{passed} of {run} pass".format(**counts[group])) for group in LABELS]
    print(aligned([*rows, ("skipped", f"{skipped}, which need OSRM's own files or services")]))
