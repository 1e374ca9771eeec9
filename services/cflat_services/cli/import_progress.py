"""What `cflat import`, `cflat generate` and `cflat serve` show while they import."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from cflat.building.estimate import Estimate
from cflat.building.importing import Watch
from cflat.runtime.steps import Begin, Step
from cflat_services.cli.output import REPORT_S, TICK_S, size, span
from cflat_services.monitoring.terminal import say

MOST_SHARE = 0.99  # that is shown before the end


@contextmanager
def import_progress() -> Iterator[Watch]:
    """Tell the estimate. Then show a bar on a terminal, and now and then a line in a log."""

    def watch(estimate: Estimate) -> Begin:
        _announce(estimate)
        return shown.enter_context(_Bar(estimate).shown())

    with ExitStack() as shown:
        yield watch


def _announce(estimate: Estimate) -> None:
    """Of a network that is no map, an import of under a second is not worth a line."""
    if estimate.is_map or estimate.duration_s >= 1:
        more = f", and up to {size(estimate.speeds_bytes)} more for the speeds"
        say(
            f"the import takes about {span(max(estimate.duration_s, 1))} "
            f"and {size(estimate.peak_bytes)} of memory{more * (estimate.speeds_bytes >= 1e6)}"
        )
    if estimate.peak_bytes + estimate.speeds_bytes > estimate.limit_bytes:
        say(f"note: the memory is {size(estimate.limit_bytes)}, so it may run out")


class _Bar:
    """Each step counts by its estimated time. Within one, the bar follows the processor time."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._lock, self._has_ended = estimate, threading.Lock(), threading.Event()
        self._step: Step | None = None
        self._done_s = self._step_s = 0.0  # as estimated: the earlier steps, and this one
        self._began_s, self._reported_s = 0.0, time.monotonic()
        console = Console(stderr=True)
        columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._bar = Progress(
            *columns,
            TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("", total=1)

    @contextmanager
    def shown(self) -> Iterator[Begin]:
        with ExitStack() as stack:
            if not self._bar.disable:
                stack.enter_context(self._bar)
            ticker = threading.Thread(target=self._tick, daemon=True)
            ticker.start()
            stack.callback(ticker.join)
            stack.callback(self._has_ended.set)
            yield self._begin

    def _begin(self, step: Step) -> None:
        with self._lock:
            self._done_s += self._step_s
            self._step, self._step_s = step, self._estimate.step_s.get(step, 0)
            self._began_s = time.process_time()
            self._show(0)

    def _tick(self) -> None:
        while not self._has_ended.wait(TICK_S):
            with self._lock:
                self._show(time.process_time() - self._began_s)

    def _show(self, in_step_s: float) -> None:
        if self._step is None:
            return
        now_s, doing = time.monotonic(), self._step.value
        done_s = self._done_s + min(in_step_s, self._step_s)
        share = min(done_s / (self._estimate.duration_s or 1), MOST_SHARE)
        self._bar.update(self._task, completed=share, description=doing, refresh=True)
        if self._bar.disable and now_s - self._reported_s > REPORT_S:
            self._reported_s = now_s
            say(f"{share:.0%} done; {doing}")
