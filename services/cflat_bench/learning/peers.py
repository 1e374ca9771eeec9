"""OSRM and Valhalla on the same real trips, each with its own car profile and no traffic."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polyline

from cflat.errors import InputError
from cflat.traces.eta.scoring import JUDGED, NO_ETA, Figures, figures, followed
from cflat.traces.eta.trips import Trip
from cflat_bench.osrm import Osrm
from cflat_bench.peers.valhalla import Valhalla


def judge_peers(path: Path, folder: Path, trips: Sequence[Trip]) -> dict[str, Figures]:
    folder.mkdir()
    return {
        "osrm": _judged(Osrm(path, folder, "MLD"), "osrm-bindings", trips),
        "valhalla": _judged(Valhalla(path, folder / "valhalla"), "pyvalhalla", trips),
    }


def _judged(peer: Osrm | Valhalla, package: str, trips: Sequence[Trip]) -> Figures:
    rows = []
    for trip in trips:
        (start_s, *origin), (end_s, *destination) = trip[[0, -1]].tolist()
        if drive := peer.drive(tuple(origin), tuple(destination)):
            share = followed(trip[:, 1:], polyline.decode(drive[1], 6))
            rows.append((start_s, 0, end_s - start_s, drive[0], 0, 0, *NO_ETA, share))
    if not rows:
        raise InputError(f"{package} found no route for any of the trips")
    return figures(np.array(rows, JUDGED)) | {"version": version(package)}
