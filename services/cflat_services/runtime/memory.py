"""Gives freed memory back to the system.

Each feed replaces arrays of many megabytes. glibc would keep their pages, and the gaps that they
leave in its heap, so a process would hold the room of two or three feeds.
"""

import time

from cflat.runtime.machine import trim_heap

TRIM_EVERY_S = 2.0


class Trimmer:
    def __init__(self) -> None:
        self._due_s = 0.0

    def now_and_then(self) -> None:
        if time.monotonic() > self._due_s:
            trim_heap()
            self._due_s = time.monotonic() + TRIM_EVERY_S
