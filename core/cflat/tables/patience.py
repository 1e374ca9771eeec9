"""A limit on the work for stranded trips. Each may take several searches of the whole network."""

import time

from cflat.network.stops import Stop
from cflat.trips.drive import Drive, Planner

PATIENCE_S = 15.0  # of this thread's processor time, so a busy host gives the same answers


class Patience:
    def __init__(self, planner: Planner) -> None:
        self._planner, self._spent_s, self.stranded = planner, 0.0, 0

    @property
    def is_spent(self) -> bool:
        return self._spent_s > PATIENCE_S

    def drive(self, start: Stop, end: Stop, depart_s: float) -> Drive:
        began_s = time.thread_time()
        drive = self._planner.drive(start, end, depart_s)
        if not drive.is_found or drive.rescue.answers or self._planner.has_conceded:
            if self.stranded:  # the first may have had to compile
                self._spent_s += time.thread_time() - began_s
            self.stranded += 1
        return drive
