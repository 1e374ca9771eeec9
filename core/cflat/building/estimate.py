"""What an import will take, and whether this machine has the memory for it.

The costs were fitted to imports of real extracts, of copies of them and of generated networks:
see `cflat bench-map`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cflat.building.inputs import File
from cflat.errors import InputError
from cflat.importers.census import Census
from cflat.importers.network import NetworkFile, memory_limit_bytes, too_large_for_memory
from cflat.importers.nodes import count_nodes
from cflat.importers.speeds.census import count_speeds
from cflat.importers.text import Readable
from cflat.runtime.steps import Step

LIBRARY_BYTES = 110e6  # of an estimate. They are mapped, and give way where memory is short.
# No import is expected to take less than this share of the rest, so none that fits is refused.
LEAST_SHARE = 0.85
CLOSE_CALL = 2  # within this factor of the limit, the census is taken again, thoroughly
ARCS_PER_NODE = 2.5  # for a file of nodes that cannot be counted

Cost = dict[str, float]  # for each of what a `Census` counts


class Costs(NamedTuple):
    """Of one kind of network."""

    start_bytes: float  # Python and the kernels, and for a map the time zones' outlines
    peaks_bytes: Sequence[Cost]  # one for each stage in which the peak may come
    microseconds: dict[Step, Cost]  # of one core


MAP = Costs(
    270e6,
    [
        {"arcs": 245, "addresses": 40, "names": 500},  # the networks
        {"ways": 350, "arcs": 125, "addresses": 150, "names": 1_000},  # the gazetteer
    ],
    {
        Step.NAMES: {"unpacked_bytes": 0.017, "ways": 5, "addresses": 6, "names": 15},
        Step.SHORES: {"unpacked_bytes": 0.014},
        Step.WAYS: {"unpacked_bytes": 0.009, "ways": 9},
        Step.NODES: {"unpacked_bytes": 0.02, "arcs": 0.3},
        Step.MARKS: {"unpacked_bytes": 0.01, "ways": 2, "names": 16},
        Step.RULES: {"ways": 4.3, "arcs": 0.7},
        Step.SPEEDS: {"arcs": 0.5},
        Step.MAP: {"arcs": 0.7},
        Step.TURNS: {"ways": 5, "arcs": 0.8},
        Step.STORE: {"arcs": 1},
        Step.PLACES: {"ways": 3, "arcs": 0.5, "addresses": 2, "names": 10},
    },
)
# A .tpgr, or a table of edges
TEXT = Costs(
    170e6,
    [
        {"characters": 2, "arcs": 160, "nodes": 245, "points": 27, "text_cells": 40, "names": 90},
        {"characters": 1, "arcs": 170, "nodes": 60, "points": 50, "names": 130},
    ],
    {
        Step.WAYS: {"characters": 0.008, "arcs": 0.3, "nodes": 0.5, "text_cells": 0.3},
        Step.MAP: {"arcs": 0.3, "points": 0.2},
        Step.TURNS: {"arcs": 0.2},
        Step.STORE: {"arcs": 0.7, "points": 0.07},
        Step.PLACES: {"names": 1},
    },
)
CITY = Costs(
    200e6,
    [{"nodes": 1_100}],
    {
        Step.GENERATE: {"nodes": 7},
        Step.MAP: {"nodes": 2.7},
        Step.TURNS: {"nodes": 0.5},
        Step.STORE: {"nodes": 3},
        Step.PLACES: {"nodes": 3},
    },
)
COUNTRY = Costs(
    200e6,
    [{"nodes": 560}],
    {
        Step.GENERATE: {"nodes": 3},
        Step.MAP: {"nodes": 1.5},
        Step.TURNS: {"nodes": 0.4},
        Step.STORE: {"nodes": 2},
        Step.PLACES: {"nodes": 3.7},
    },
)
FOR_EACH_VEHICLE = Step.RULES, Step.SPEEDS, Step.TURNS, Step.STORE
BYTES_PER_FURTHER_VEHICLE: Cost = {"arcs": 35, "points": 25}
BYTES_FOR_SPEEDS: Cost = {"readings": 40, "segments": 50, "points": 42}
MICROSECONDS_FOR_SPEEDS: dict[Step, Cost] = {
    Step.SPEEDS: {"characters": 0.02, "readings": 2, "points": 0.2},
    Step.MAP: {"points": 0.05},
    Step.STORE: {"points": 0.07},
}


class Estimate(NamedTuple):
    peak_bytes: int  # without files of speeds
    limit_bytes: int
    step_s: dict[Step, float]  # each time that it comes
    vehicles: int = 1
    # At most. How many of the files' rows are on the map, and how many alike, shows only later.
    speeds_bytes: int = 0
    is_map: bool = False

    @property
    def duration_s(self) -> float:
        repeated_s = sum(self.step_s.get(step, 0) for step in FOR_EACH_VEHICLE)
        return sum(self.step_s.values()) + (self.vehicles - 1) * repeated_s

    def check_speeds(self, path: Readable, kept: Census) -> None:
        """Refuse a file as soon as what is kept of it leaves no room to finish the import."""
        needed_bytes = self.peak_bytes + _speeds_bytes(kept, self.vehicles)
        if _least_bytes(needed_bytes) > self.limit_bytes:
            what = f"{path}: with its first {kept.readings:,.0f} rows on the map, the import"
            remedy = "give speeds for fewer roads or fewer times"
            raise too_large_for_memory(what, needed_bytes, self.limit_bytes, remedy)


def estimate_import(
    file: NetworkFile,
    profiles: Mapping[str, Readable | str],
    nodes: File | None = None,
    speeds: Sequence[File | str] = (),
) -> Estimate:
    """Refuse a network that won't fit."""
    limit_bytes, costs = memory_limit_bytes(), MAP if file.is_map else TEXT
    for is_thorough in (False, True):
        census = file.census(profiles, is_thorough=is_thorough)
        if nodes:
            census.nodes = _count_nodes(nodes, census.arcs)
        peak_bytes = _peak_bytes(costs, census, len(profiles))
        peak_bytes += len(file.map.content or b"") if file.map else 0
        if not (file.is_map and 1 / CLOSE_CALL < peak_bytes / limit_bytes < CLOSE_CALL):
            break
    if _least_bytes(peak_bytes) > limit_bytes:
        remedy = f"import a smaller extract{' or fewer vehicles' if len(profiles) > 1 else ''}"
        raise too_large_for_memory(f"{file.path}: its import", peak_bytes, limit_bytes, remedy)

    step_s, of_speeds = _step_s(costs.microseconds, census), Census()
    for each in speeds:
        if not isinstance(each, str) and each.size_bytes:
            of_speeds += count_speeds(each, each.size_bytes, census.arcs)
    for step, time_s in _step_s(MICROSECONDS_FOR_SPEEDS, of_speeds).items():
        step_s[step] = step_s.get(step, 0) + time_s
    speeds_bytes = _speeds_bytes(of_speeds, len(profiles))
    return Estimate(peak_bytes, limit_bytes, step_s, len(profiles), speeds_bytes, file.is_map)


def estimate_generating(costs: Costs, nodes: int) -> Estimate:
    """Refuse a city or a country that won't fit."""
    limit_bytes, (cost,) = memory_limit_bytes(), costs.peaks_bytes
    most = max(int((limit_bytes + LIBRARY_BYTES - costs.start_bytes) / cost["nodes"]), 0)
    if nodes > most:
        raise InputError(
            f"{nodes:,} nodes do not fit in {limit_bytes / 1e6:,.0f} MB of memory; "
            f"ask for up to {most:,}"
        )
    census = Census(nodes=max(nodes, 0))
    return Estimate(_peak_bytes(costs, census), limit_bytes, _step_s(costs.microseconds, census))


def _least_bytes(estimated_bytes: int) -> float:
    return LEAST_SHARE * (estimated_bytes - LIBRARY_BYTES)


def _count_nodes(file: File, arcs: float) -> float:
    return count_nodes(file, file.size_bytes) if file.size_bytes else arcs / ARCS_PER_NODE


def _peak_bytes(costs: Costs, census: Census, vehicles: int = 1) -> int:
    """The first stage is the one that holds all vehicles."""
    first, *others = (_total(cost, census) for cost in costs.peaks_bytes)
    first += (vehicles - 1) * _total(BYTES_PER_FURTHER_VEHICLE, census)
    return round(costs.start_bytes + max([first, *others]))


def _speeds_bytes(census: Census, vehicles: int) -> int:
    further = (vehicles - 1) * _total(BYTES_PER_FURTHER_VEHICLE, census)
    return round(_total(BYTES_FOR_SPEEDS, census) + further)


def _step_s(microseconds: dict[Step, Cost], census: Census) -> dict[Step, float]:
    return {step: _total(cost, census) / 1e6 for step, cost in microseconds.items()}


def _total(cost: Cost, census: Census) -> float:
    return float(sum(each * getattr(census, what) for what, each in cost.items()))
