"""What `cflat import` and `cflat serve` show while they import."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from cflat.building.estimate import Estimate
from cflat.building.importing import Watch
from cflat.runtime.steps import Begin, Step
from cflat_services.cli.output import size, span
from cflat_services.monitoring.terminal import say

REPORT_S = 10


@contextmanager
def import_progress() -> Iterator[Watch]:
    """Tell the estimate. Then show a bar on a terminal, and now and then a line in a log."""

    def watch(estimate: Estimate | None) -> Begin:
        if estimate:
            _announce(estimate)
        return _Bar(estimate, shown).begin

    with ExitStack() as shown:
        yield watch


def _announce(estimate: Estimate) -> None:
    say(
        f"the import takes about {span(max(estimate.duration_s, 1))} "
        f"and {size(estimate.peak_bytes)} of memory"
    )
    if estimate.peak_bytes > estimate.limit_bytes:
        say(f"note: the memory is {size(estimate.limit_bytes)}, so it may run out")


class _Bar:
    """Each step counts by its estimated time. Without an estimate, the bar only pulses."""

    def __init__(self, estimate: Estimate | None, shown: ExitStack) -> None:
        self._estimate, self._done_s = estimate, 0.0
        self._report_at_s = time.monotonic() + REPORT_S
        console = Console(stderr=True)
        columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._bar = Progress(
            *columns,
            TextColumn("{task.description}"),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("", total=estimate.duration_s if estimate else None)
        if console.is_terminal:
            shown.enter_context(self._bar)

    def begin(self, step: Step) -> None:
        self._bar.update(self._task, completed=self._done_s, description=step.value, refresh=True)
        if self._bar.disable and time.monotonic() > self._report_at_s:
            self._report_at_s = time.monotonic() + REPORT_S
            done = f"{self._bar.tasks[0].percentage:.0f}% done; " if self._estimate else ""
            say(f"{done}{step.value}")
        if self._estimate:
            self._done_s += self._estimate.step_s[step]
