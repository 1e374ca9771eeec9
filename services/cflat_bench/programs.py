"""Run a router's own programs, and time them."""

import resource
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from cflat.errors import InputError
from cflat_services.runtime.embedded import real_server


class Step(NamedTuple):
    name: str
    wall_s: float
    cpu_s: float  # of all its threads


def run_step(name: str, *command: str | Path) -> Step:
    began_s, cpu_before_s = time.perf_counter(), _children_cpu_s()
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        last_words = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise InputError(f"{name} failed ({last_words or f'status {done.returncode}'})")
    return Step(name, time.perf_counter() - began_s, _children_cpu_s() - cpu_before_s)


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def require_real_server() -> str:
    if not (program := real_server()):
        raise InputError("this needs redis-server or valkey-server on PATH; install one")
    return program
