"""Make a build's parts on the threads of this process."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Self

from cflat.building.parts import Maker, make_hierarchies
from cflat.building.plan import Plan
from cflat.building.progress import SAVE_S, Progress
from cflat.store.manifest import Blob
from cflat.store.store import Store


class Threads:
    """Whatever they are at when the context ends, they leave at its next step."""

    def __init__(
        self, store: Store, plan: Plan, on_landmark: Callable[[], None] = lambda: None
    ) -> None:
        self._store, self._plan, self._on_landmark = store, plan, on_landmark
        self._pool, self._abandoned = ThreadPoolExecutor(plan.threads), threading.Event()
        self._started: dict[int, Future[Blob | None]] = {}  # by part

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._abandon()

    def start_hierarchies(self) -> None:
        """They need no landmarks, so the other threads make them while this one chooses those."""
        plan = self._plan
        for vehicle in range(min(len(plan.infos), plan.threads - 1)):
            given = self._store, plan.infos[vehicle], plan.networks[vehicle], self._go_on
            self._started[~vehicle] = self._pool.submit(make_hierarchies, *given)

    def make_missing(self, progress: Progress) -> int:
        """Return on how many threads."""
        maker = Maker(self._store, progress.recipe, self._plan.networks)
        running: dict[Future[Blob | None], int] = {}

        def make(part: int) -> Blob | None:
            return progress.done.get(part) or maker.make(part, self._go_on, self._on_landmark)

        def take_in_what_is_done() -> None:
            for future in [each for each in running if each.done() and not each.exception()]:
                progress.add(running.pop(future), future.result())

        try:
            for part in progress.missing:
                started = self._started.pop(part, None)
                running[started or self._pool.submit(make, part)] = part
            while running:
                ended, _ = wait(running, SAVE_S, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                take_in_what_is_done()
                progress.save_if_due()
        finally:
            try:
                if running:
                    self._abandon()
            finally:
                take_in_what_is_done()
        return self._plan.threads

    def _go_on(self) -> None:
        if self._abandoned.is_set():
            raise CancelledError

    def _abandon(self) -> None:
        self._abandoned.set()
        self._pool.shutdown()
