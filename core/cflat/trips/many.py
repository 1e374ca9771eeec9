"""The routes of many trips between nodes, as the Python interface returns them."""

import math

import numpy as np
from numpy.typing import NDArray

from cflat.errors import InputError
from cflat.runtime.jit import Array
from cflat.trips.drive import drives
from cflat.trips.engine import Engine


class Routes:
    """The routes of many trips, in the order asked."""

    def __init__(self, engine: Engine, questions: Array, has_paths: bool, threads: int) -> None:
        questions["keep_path"] = has_paths
        answers = engine.answer(questions, threads)
        self._network, self._answers, self._has_paths = engine.network, answers, has_paths
        #: Infinite where there is no route
        self.duration_s: NDArray[np.float64] = answers.rows["duration_s"].copy()
        #: Whether the exact search answered, as asked or as CFCA's fallback
        self.exact: NDArray[np.bool_] = answers.rows["exact"].copy()
        self._rescued: dict[int, NDArray[np.int32]] = {}  # their nodes
        if engine.traffic.has_closures:  # which may strand a trip's first or last stop
            held_up = np.flatnonzero(np.isinf(self.duration_s) | (answers.rows["wait_s"] > 0))
            for index, drive in zip(held_up, drives(engine, questions[held_up]), strict=True):
                self.duration_s[index], self.exact[index] = drive.duration_s, drive.exact
                if has_paths and len(drive.path.arcs):
                    self._rescued[int(index)] = drive.path.passed(self._network.graph)

    def __len__(self) -> int:
        return len(self.duration_s)

    def nodes(self, index: int) -> list[int]:
        """Return a route's node ids in driving order. There are none where there is no route."""
        if not self._has_paths:
            raise InputError("these routes have no nodes; ask for them with paths=True")
        if self.duration_s[index] == math.inf:
            return []
        index %= len(self)
        nodes = self._rescued.get(index, self._answers.nodes(index))
        return self._network.nodes.id[nodes].tolist()
