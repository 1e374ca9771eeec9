"""What the import of a map will take, and whether this machine has the memory for it.

The costs were fitted to imports of real extracts and of copies of them: see `cflat bench-map`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from cflat.errors import InputError
from cflat.importers.limits import setting_bytes
from cflat.importers.network import NetworkFile
from cflat.importers.text import Readable
from cflat.runtime import machine
from cflat.runtime.steps import Step

if TYPE_CHECKING:
    from cflat.importers.osm.census import Census

SETTING = "CFLAT_IMPORT_MEMORY_MB"
# No import is expected to take less than this share of its estimate, so none that fits is refused.
LEAST_SHARE = 0.75
CLOSE_CALL = 2  # within this factor of the limit, the census is taken again, thoroughly


class Cost(NamedTuple):
    """For each of what a `Census` counts."""

    unpacked_bytes: float = 0
    ways: float = 0
    arcs: float = 0
    addresses: float = 0
    names: float = 0

    def of(self, census: "Census") -> float:
        return float(sum(cost * getattr(census, what) for what, cost in self._asdict().items()))


START_BYTES = 270e6  # Python, the kernels and the time zones' outlines
# The peak comes either while the networks are made, or while the gazetteer is.
BYTES_FOR_NETWORKS = Cost(arcs=245, addresses=40, names=500)
BYTES_PER_FURTHER_VEHICLE = Cost(arcs=35)
BYTES_FOR_PLACES = Cost(ways=300, arcs=125, addresses=150, names=700)
MICROSECONDS = {  # of one core
    Step.NAMES: Cost(unpacked_bytes=0.017, ways=5, addresses=6, names=15),
    Step.SHORES: Cost(unpacked_bytes=0.014),
    Step.WAYS: Cost(unpacked_bytes=0.009, ways=9),
    Step.NODES: Cost(unpacked_bytes=0.02, arcs=0.3),
    Step.MARKS: Cost(unpacked_bytes=0.01, ways=2, names=16),
    Step.RULES: Cost(ways=4.3, arcs=0.7),
    Step.SPEEDS: Cost(arcs=0.5),
    Step.MAP: Cost(arcs=1),
    Step.TURNS: Cost(ways=6.5, arcs=0.9),
    Step.STORE: Cost(arcs=1),
    Step.PLACES: Cost(ways=10, arcs=0.6, addresses=2, names=10),
}
FOR_EACH_VEHICLE = Step.RULES, Step.SPEEDS, Step.TURNS, Step.STORE


class Estimate(NamedTuple):
    peak_bytes: int
    limit_bytes: int
    duration_s: float
    step_s: dict[Step, float]  # each time that it comes


def estimate_import(file: NetworkFile, profiles: Mapping[str, Readable | str]) -> Estimate | None:
    """Refuse a map that won't fit. Other networks have no estimate, and a limit on their size."""
    if file.map is None:
        return None
    # Imported late, so that the other formats don't wait for osmium.
    from cflat.importers.osm.census import take_census
    from cflat.importers.osm.profile_files import read_profile
    from cflat.importers.osm.rules import Rules

    limit_bytes = setting_bytes(SETTING) or machine.memory_bytes()
    vehicles = [Rules(read_profile(each)) for each in profiles.values()]
    for is_thorough in (False, True):
        census = take_census(file.map, vehicles, is_thorough=is_thorough)
        peak_bytes = len(file.map.content or b"") + _peak_bytes(census, len(vehicles))
        if not 1 / CLOSE_CALL < peak_bytes / limit_bytes < CLOSE_CALL:
            break
    if LEAST_SHARE * peak_bytes > limit_bytes:
        fewer = " or fewer vehicles" if len(vehicles) > 1 else ""
        raise InputError(
            f"{file.path}: its import would take about {peak_bytes / 1e6:,.0f} MB of memory, and "
            f"there are {limit_bytes / 1e6:,.0f} MB; give it more memory, or import a smaller "
            f"extract{fewer}. To try anyway, as with swap, raise {SETTING}"
        )
    step_s = {step: cost.of(census) / 1e6 for step, cost in MICROSECONDS.items()}
    further_s = (len(profiles) - 1) * sum(step_s[step] for step in FOR_EACH_VEHICLE)
    return Estimate(round(peak_bytes), limit_bytes, sum(step_s.values()) + further_s, step_s)


def _peak_bytes(census: "Census", vehicles: int) -> float:
    networks = BYTES_FOR_NETWORKS.of(census) + (vehicles - 1) * BYTES_PER_FURTHER_VEHICLE.of(census)
    return START_BYTES + max(networks, BYTES_FOR_PLACES.of(census))
