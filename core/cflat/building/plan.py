"""Decide how many landmarks to summarize, and on how many threads, from a trial of a few."""

import math
import time
from dataclasses import dataclass
from statistics import mean
from typing import NamedTuple

import numpy as np

from cflat.building import costs
from cflat.building.progress import unfinished
from cflat.errors import InputError
from cflat.metric.network import Network
from cflat.oracle.landmarks.names import (
    DEFAULT_POLICY,
    Quota,
    format_name,
    parse_name,
    shrink,
    total,
)
from cflat.oracle.landmarks.policies import candidates
from cflat.oracle.summaries.ctrap import DEFAULT_EPSILON, Ctrap
from cflat.runtime import machine
from cflat.store.blobs import compress
from cflat.store.manifest import NetworkInfo
from cflat.store.snapshot import load_networks
from cflat.store.store import Store

AUTO = "auto"  # names the default set of landmarks
# A large map takes fewer trees for the slope, which have so many vertices between them.
SLOPE_TREES, SLOPE_VERTICES = 8, 16_000_000
TRIAL_LANDMARKS = 3
# With no count given, a vehicle's summaries take so many bytes for each node of the map, so that
# their size and their build grow in step with it. A smaller map than a large city may take as much.
DEFAULT_NODE_BYTES, DEFAULT_BYTES = 135, 27_000_000
# Nor does the build take longer than this, or more of the memory.
DEFAULT_BUILD_S = 900
DEFAULT_MEMORY_SHARE = 0.25
MAX_MEMORY_SHARE = 0.75
MAX_DISK_SHARE = 0.9
# A thread's memory, as a multiple of the largest trial's labels. Other landmarks' balls are larger.
THREAD_HEADROOM = 2


@dataclass(frozen=True)
class Plan:
    # Per vehicle
    infos: tuple[NetworkInfo, ...]
    networks: tuple[Network, ...]
    slopes: tuple[float, ...]
    days_like: tuple[tuple[int, ...], ...]
    # For each alike
    quotas: list[Quota]
    asked: str | None
    epsilon: float
    seed: int
    threads: int
    # Estimates, for all together
    duration_s: float
    peak_bytes: int  # at most
    mapped_bytes: float
    stored_bytes: float  # at most: a trial is compressed alone, and a shard's landmarks together
    note: str | None  # why there are fewer landmarks than were asked for


class _Trial(NamedTuple):
    """What a few of one vehicle's landmarks have shown."""

    eligible: int
    slope: float
    day_like: tuple[int, ...]
    each_s: float
    each_mapped: float
    each_stored: float
    label_bytes: int  # of a thread


def plan_build(
    store: Store,
    landmarks: str | None = None,
    epsilon: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
) -> Plan:
    """What is not given stays as in the store's current build."""
    current = store.current()
    built = current.summaries
    if landmarks is None:
        asked = parse_name(built.asked) if built and built.asked else None
    else:
        asked = quotas_named(landmarks)
    if epsilon is None:
        epsilon = built.epsilon if built else DEFAULT_EPSILON
    if seed is None:
        seed = built.seed if built else 0
    if not 0 < epsilon < math.inf:
        raise InputError(f"epsilon is {epsilon}; give a number above 0, like {DEFAULT_EPSILON}")
    infos = (store.staged() or current).networks
    networks = tuple(load_networks(store, infos))
    trials = [_try_out(network, epsilon, seed) for network in networks]
    eligibles, slopes, days_like, times_s, mapped, stored, labels = zip(*trials, strict=True)
    eligible, each_s, each_mapped, each_stored = (
        min(eligibles),
        *map(sum, (times_s, mapped, stored)),
    )

    memory, thread_bytes = machine.memory_bytes(), THREAD_HEADROOM * max(labels)
    threads = costs.threads_that_fit(infos, threads or machine.cores(), thread_bytes)
    cores = min(threads, machine.cores())
    per_s = cores / each_s
    limits = [
        (eligible, "the network's junctions"),
        (int(MAX_MEMORY_SHARE * memory / each_mapped), "this machine's memory"),
    ]
    name = format_name(asked) if asked else None
    begun, begun_bytes = _begun(store, infos, name, epsilon, seed)
    if (free_bytes := store.backend.free_bytes()) is not None:  # a bucket has no end
        room_bytes = MAX_DISK_SHARE * (free_bytes + begun_bytes)
        limits.append((int(room_bytes / (each_mapped + each_stored)), "the free disk space"))
    most, limit = min(limits)
    if begun and total(begun) <= most:
        # The count depends on the trial's timing and the free space, which differ each time.
        asked, most = asked or begun, total(begun)
    if asked is None:
        affordable = min(DEFAULT_BUILD_S * per_s, DEFAULT_MEMORY_SHARE * memory / each_mapped)
        budget = max(DEFAULT_NODE_BYTES * infos[0].nodes, DEFAULT_BYTES)
        useful = min(2.5 * math.sqrt(eligible), budget / max(mapped))
        count = _round_down(min(useful, affordable, most))
        asked = [Quota(DEFAULT_POLICY, count)]
    quotas = shrink(asked, max(most, 1))
    count = total(quotas)
    note = f"{format_name(asked)} does not fit in {limit}, so this builds {format_name(quotas)}"
    return Plan(
        infos=infos,
        networks=networks,
        slopes=slopes,
        days_like=days_like,
        quotas=quotas,
        asked=name,
        epsilon=epsilon,
        seed=seed,
        threads=threads,
        duration_s=costs.duration_s(infos, cores, count * each_s),
        peak_bytes=costs.peak_bytes(infos, threads, thread_bytes),
        mapped_bytes=count * each_mapped,
        stored_bytes=count * each_stored,
        note=note if count < total(asked) else None,
    )


def quotas_named(landmarks: str) -> list[Quota] | None:
    return None if landmarks.casefold() == AUTO else parse_name(landmarks)


def _begun(
    store: Store, infos: tuple[NetworkInfo, ...], asked: str | None, epsilon: float, seed: int
) -> tuple[list[Quota], int]:
    """Return the landmarks of an unfinished build that was asked for alike, and its bytes."""
    for each in unfinished(store, infos):
        summaries = each.recipe.summaries[0]
        if (summaries.asked, summaries.epsilon, summaries.seed) == (asked, epsilon, seed):
            stored_bytes = sum(blob.stored_bytes for blob in each.done.values() if blob)
            return parse_name(summaries.name), stored_bytes
    return [], 0


def _try_out(network: Network, epsilon: float, seed: int) -> _Trial:
    eligible, ctrap = candidates(network), Ctrap(network)
    trees = min(max(SLOPE_VERTICES // network.vertex_count, TRIAL_LANDMARKS), SLOPE_TREES)
    roots = np.random.default_rng(seed).permutation(eligible)[:trees].tolist()
    slope = ctrap.steepest_slope(roots)
    costs = [_cost(ctrap, root, epsilon, slope) for root in roots[:TRIAL_LANDMARKS]]
    times_s, mapped, stored, labels = zip(*costs, strict=True)
    each_s = min(times_s)  # the first may have had to compile
    sizes = mean(mapped), mean(stored), max(labels)
    return _Trial(len(eligible), slope, ctrap.day_like, each_s, *sizes)


def _cost(ctrap: Ctrap, root: int, epsilon: float, slope: float) -> tuple[float, int, int, int]:
    """Return a landmark's seconds, and its bytes when mapped, stored and being worked on."""
    began_s = time.perf_counter()
    summary = ctrap.summarize(root, epsilon, slope)
    stored = compress(summary)
    return time.perf_counter() - began_s, len(summary), len(stored), ctrap.label_bytes()


def _round_down(count: float) -> int:
    """Keep two significant digits."""
    step = 10 ** int(math.log10(max(count / 10, 1)))
    return max(int(count // step * step), 1)
