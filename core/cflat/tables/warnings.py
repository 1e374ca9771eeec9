"""The warnings about many routes, each said once."""

import numpy as np

from cflat.metric.in_force import Cause, closure_name
from cflat.stops.snapping import Snap
from cflat.trips.drive import Drive, Planner


class Warnings:
    def __init__(self, planner: Planner, *snaps: Snap) -> None:
        self._planner = planner
        self._said = dict.fromkeys(each for snap in snaps for each in snap.warnings)
        self._said |= dict.fromkeys(planner.avoided.warnings if planner.avoided else ())

    def listed(self) -> list[str]:
        return [*self._said, *self._planner.engine.warnings]

    def add(self, warning: str) -> None:
        self._said[warning] = None

    def note(self, drive: Drive, origin: str, destination: str) -> None:
        """Say where a route departs from what was asked. The stops are given by their names."""
        if drive.rescue.left:
            self.note_way_out(origin, drive.rescue.left)
        if closure := drive.rescue.stopped_by:
            self.add(f"{_inside(destination, closure)}, so routes end before it")
        if self._planner.avoided and self._planner.has_conceded:
            for kind, arcs in self._planner.avoided.by_kind.items():
                if np.isin(drive.path.arcs, arcs).any():
                    self.add(f"some routes run on {kind}, since they have no other way")

    def note_way_out(self, origin: str, closure: Cause) -> None:
        self.add(f"{_inside(origin, closure)}, and drives out of it")


def _inside(stop: str, closure: Cause) -> str:
    return f"{stop} lies inside {closure_name(closure)}"
