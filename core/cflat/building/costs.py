"""What a build takes beside its summaries, and whether this machine has the memory for it.

The costs are for each edge of a turn graph. They were fitted to builds of New York, Milan and
generated networks: see `cflat bench-build`.
"""

from collections.abc import Sequence

from cflat.errors import InputError
from cflat.importers.limits import setting_bytes
from cflat.runtime import machine
from cflat.store.manifest import NetworkInfo

MEMORY_SETTING = "CFLAT_BUILD_MEMORY_MB"
# Python and the kernels. Their libraries are mapped, and give way where memory is short.
LEAST_START_BYTES, MOST_START_BYTES = 120_000_000, 270_000_000
# A country's hierarchies take the least, and those of a dense city the most.
LEAST_HIERARCHY_BYTES, MOST_HIERARCHY_BYTES = 250, 500
LANE_GRAPH_BYTES = 100  # which CTRAP's threads share
CHOOSING_S, HIERARCHIES_S = 2e-6, 5e-6  # of one core


def memory_limit_bytes() -> int:
    return setting_bytes(MEMORY_SETTING) or machine.memory_bytes()


def require_memory(infos: Sequence[NetworkInfo]) -> None:
    """Refuse networks whose hierarchies cannot fit, even one at a time with nothing beside them."""
    edges, limit_bytes = max(each.edges for each in infos), memory_limit_bytes()
    least_bytes = LEAST_START_BYTES + _metric_bytes(infos) + LEAST_HIERARCHY_BYTES * edges
    if least_bytes > limit_bytes:
        raise InputError(
            f"the build would take at least {least_bytes / 1e6:,.0f} MB of memory, and there are "
            f"{limit_bytes / 1e6:,.0f} MB; give it more memory. To try anyway, as with swap, "
            f"raise {MEMORY_SETTING}"
        )


def peak_bytes(infos: Sequence[NetworkInfo], threads: int, thread_bytes: int) -> int:
    """Return the most that a build is expected to hold, if summarizing takes so much a thread."""
    edges = max(each.edges for each in infos)
    hierarchies, shared = MOST_HIERARCHY_BYTES * edges, LANE_GRAPH_BYTES * edges
    held = MOST_START_BYTES + _metric_bytes(infos)
    if threads == 1:
        return held + max(hierarchies, shared + thread_bytes)
    beyond = min(len(infos), threads) * max(hierarchies - thread_bytes, 0)
    return held + shared + threads * thread_bytes + beyond


def threads_that_fit(infos: Sequence[NetworkInfo], wanted: int, thread_bytes: int) -> int:
    limit_bytes, counts = memory_limit_bytes(), range(wanted, 1, -1)
    return next((n for n in counts if peak_bytes(infos, n, thread_bytes) <= limit_bytes), 1)


def duration_s(infos: Sequence[NetworkInfo], cores: int, summarizing_s: float) -> float:
    """One core chooses the landmarks while the others begin the hierarchies, one for each."""
    choosing_s = CHOOSING_S * sum(each.edges for each in infos)
    hierarchies_s = [HIERARCHIES_S * each.edges for each in infos]
    left_s = sum(hierarchies_s) - sum(min(each, choosing_s) for each in hierarchies_s[: cores - 1])
    return max(choosing_s + (left_s + summarizing_s) / cores, *hierarchies_s)


def _metric_bytes(infos: Sequence[NetworkInfo]) -> int:
    """The metrics are mapped, but read all the time. Most of the map is not."""
    return sum((each.metric or each.blob).unpacked_bytes for each in infos)
