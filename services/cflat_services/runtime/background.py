"""Threads that run beside a service's loop, for as long as a `with` block does."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def in_thread(
    work: Callable[[threading.Event], None],
    name: str,
    join_s: float = 0.0,
    wake: threading.Event | None = None,
) -> Iterator[None]:
    """Leaving sets the event that `work` is given, and `wake`. It then waits up to `join_s`."""
    leaving = threading.Event()
    thread = threading.Thread(target=work, args=[leaving], name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        leaving.set()
        if wake:
            wake.set()
        thread.join(join_s)


def every(period_s: float, work: Callable[[], None], name: str) -> AbstractContextManager[None]:
    def repeat(leaving: threading.Event) -> None:
        while not leaving.wait(period_s):
            work()

    return in_thread(repeat, name)
