"""Runs a worker and starts it again, but a search for a request whose id is a way to die ends it.

It prints how each worker ended. Workers are forked, so that they start at once.
"""

import ctypes
import os
import resource
import signal
import sys
import threading
import time

from cflat.store.store import Store
from cflat_services.runtime import service
from cflat_services.transport import inbox
from cflat_services.transport.bus import connect
from cflat_services.worker import intake, slow_lane
from cflat_services.worker import service as worker

DEATHS = {
    "segfault": lambda: time.sleep(0.1) or ctypes.string_at(0),
    "memory": lambda: os.kill(os.getpid(), signal.SIGKILL),  # as the kernel does it
    "lengthy": lambda: time.sleep(0.5),  # only long enough to be in hand when another is poison
}


def fragile(answer):
    def answer_or_die(engine, asked, traffic):
        for name, die in DEATHS.items():
            if name in repr(asked):
                die()
        return answer(engine, asked, traffic)

    return answer_or_die


def keep_running(url, store):
    worker.Worker(connect(url), Store(store))  # loads the kernels
    while True:
        if (pid := os.fork()) == 0:
            worker.Worker(connect(url), Store(store), audit_share=0).run(threading.Event())
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    worker.answer_batch = fragile(worker.answer_batch)
    slow_lane.answer_questions = fragile(slow_lane.answer_questions)
    worker.ABANDONED_MS = slow_lane.ABANDONED_MS = inbox.SWEEP_S = 0  # there is no other worker
    worker.BLOCK_MS = service.BLOCK_MS = inbox.ALONE_MS = 10
    intake.LOCK_WAIT_S = 60
    keep_running(*sys.argv[1:])
