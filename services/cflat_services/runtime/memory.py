"""Gives freed memory back to the system.

Each feed replaces arrays of many megabytes. glibc would keep their pages, and the gaps that they
leave in its heap, so a process would hold the room of two or three feeds.
"""

import ctypes
import time

TRIM_EVERY_S = 2.0


class Trimmer:
    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it
        self._due_s = 0.0

    def now_and_then(self) -> None:
        if self._trim and time.monotonic() > self._due_s:
            self._trim(ctypes.c_size_t(0))
            self._due_s = time.monotonic() + TRIM_EVERY_S
