"""What `cflat build` and `cflat serve` show while they build."""

import threading
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from cflat.building.plan import Plan
from cflat.building.progress import Progress
from cflat.oracle.landmarks.names import total
from cflat_services.cli.output import REPORT_S, TICK_S
from cflat_services.monitoring.terminal import say


class BuildDisplay:
    """A bar on a terminal, and now and then a line in a log."""

    def __init__(self, plan: Plan) -> None:
        self._count, self._summarized = total(plan.quotas) * len(plan.infos), 0
        self._progress: Progress | None = None  # once the landmarks are chosen
        self._lock, self._has_ended = threading.Lock(), threading.Event()
        console = Console(stderr=True)
        self._bar = Bar(
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("", total=self._count + 1)  # the last is publishing
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        self._ticker.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._has_ended.set()
        self._ticker.join()
        if not self._bar.disable:
            self._bar.stop()
        if self._progress and kind in (KeyboardInterrupt, SystemExit):
            kept = self._progress.landmarks_done
            say(f"{kept:,} of {self._count:,} landmarks are kept; build again to resume")

    def begin(self, progress: Progress) -> None:
        self._summarized, self._progress = progress.landmarks_done, progress
        if progress.done:
            say(f"resuming: {progress.landmarks_done:,} of {self._count:,} landmarks are done")

    def advance(self) -> None:
        with self._lock:
            self._summarized = min(self._summarized + 1, self._count)  # a part may be made twice

    def describe(self) -> str:
        if self._progress is None:
            return "choosing the landmarks"
        if not (missing := self._progress.missing):
            return "checking the parts, and publishing"
        said = f"summarized {self._summarized:,} of {self._count:,} landmarks"
        return said + ("; the hierarchies are not done yet" if min(missing) < 0 else "")

    def _tick(self) -> None:
        while not self._has_ended.wait(REPORT_S if self._bar.disable else TICK_S):
            if self._bar.disable:
                say(self.describe())
            else:
                doing = self.describe()
                self._bar.update(self._task, completed=self._summarized, description=doing)
                self._bar.refresh()
