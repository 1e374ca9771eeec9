"""Run a plan: choose the landmarks, have the parts made and publish a version."""

import time
from collections.abc import Callable
from contextlib import suppress

from cflat.building.costs import require_memory
from cflat.building.parts import put_hierarchies
from cflat.building.plan import Plan
from cflat.building.progress import Progress, Recipe, in_groups, unfinished
from cflat.building.threads import Threads
from cflat.errors import StoreError
from cflat.metric.network import Network
from cflat.oracle.landmarks.names import format_name
from cflat.oracle.landmarks.policies import choose_landmarks
from cflat.runtime import machine
from cflat.store.manifest import FORMAT, BuildCost, Manifest, SummariesInfo, Temporal, are_same
from cflat.store.snapshot import load_networks
from cflat.store.store import Store

# A shard is what a thread holds in memory before it writes. This many vertices make about 60 MB.
SHARD_VERTICES = 40_000_000
MAX_SHARD_LANDMARKS = 16
MAX_PASSES = 3  # over parts that turn out damaged

# Makes the parts that are missing, and returns on how many threads or builders
Workforce = Callable[[Progress], int]


def in_shards(network: Network, landmarks: list[int]) -> list[list[int]]:
    return in_groups(landmarks, _shard_landmarks(network))


def build(
    store: Store,
    plan: Plan,
    on_landmark: Callable[[], None] = lambda: None,
    on_begun: Callable[[Progress], None] = lambda _: None,
) -> Manifest:
    """Make the parts on this process's threads."""
    with Threads(store, plan, on_landmark) as threads:
        progress = begin(store, plan, threads.start_hierarchies)
        on_begun(progress)
        return finish(progress, threads.make_missing)


def begin(store: Store, plan: Plan, before_choosing: Callable[[], None] = lambda: None) -> Progress:
    """Carry on with an unfinished build of the same settings, or else choose the landmarks."""
    began_s = time.monotonic()

    def recipe_for(landmarks: list[tuple[int, ...]]) -> Recipe:
        summaries = (
            SummariesInfo(
                name=format_name(plan.quotas),
                asked=plan.asked,
                landmarks=own,
                epsilon=plan.epsilon,
                slope=slope,
                seed=plan.seed,
                shards=(),
                day_like=day_like,
            )
            for own, slope, day_like in zip(landmarks, plan.slopes, plan.days_like, strict=True)
        )
        size = min(map(_shard_landmarks, plan.networks))
        return Recipe(networks=plan.infos, summaries=tuple(summaries), shard_landmarks=size)

    settings = recipe_for([() for _ in plan.infos]).settings
    alike = (each for each in unfinished(store, plan.infos) if each.recipe.settings == settings)
    if earlier := next(alike, None):
        landmarks, spent_s = [each.landmarks for each in earlier.recipe.summaries], earlier.spent_s
    else:
        before_choosing()
        landmarks = [tuple(choose_landmarks(n, plan.quotas, plan.seed)) for n in plan.networks]
        spent_s = time.monotonic() - began_s
    progress = Progress(store, recipe_for(landmarks), spent_s)
    progress.save()
    progress.check()
    return progress


def finish(progress: Progress, workforce: Workforce) -> Manifest:
    """Whatever ends this early, the parts that are done stay for the next build."""
    threads = 0
    for _ in range(MAX_PASSES):
        try:
            threads = max(threads, workforce(progress))
        finally:
            with suppress(StoreError):
                progress.save()
        progress.check()
        if not progress.missing:
            return _publish(progress, threads)
    raise StoreError(
        f"what is written to {progress.store.location} keeps coming back damaged; check its disk"
    )


def rebuild_hierarchies(store: Store) -> Manifest:
    """Make the current version's hierarchies again, and keep its summaries."""
    before = store.current()
    require_memory(before.networks)
    made = [put_hierarchies(store, each) for each in load_networks(store, before.networks)]

    def revise(current: Manifest | None) -> Manifest | None:
        if current is None or current.base != before.base:
            raise StoreError("another build was published meanwhile; build again")
        revised = current.with_vehicles(hierarchies=made)
        if revised.base == current.base:
            return None  # writing them has mended them
        # Older formats list hierarchies among the summaries, and nowhere else.
        format_ = current.format if current.summaries else FORMAT
        return revised.model_copy(update={"format": format_, "temporal": Temporal()})

    return store.publish(revise) or store.current()


def _publish(progress: Progress, threads: int) -> Manifest:
    store, networks = progress.store, progress.recipe.networks
    cost = BuildCost(duration_s=progress.spent_s, threads=threads, peak_bytes=machine.peak_bytes())

    def revise(current: Manifest | None) -> Manifest | None:
        if current and progress.is_published_in(current):
            return None  # publishing it again would only cost its patches
        for each in (store.staged(), current):
            if each and are_same(networks, each.networks):
                built = progress.added_to(Manifest.of(each.networks, each.settings, each.learned))
                return built.model_copy(update={"build_cost": cost})
        progress.forget()
        raise StoreError("another network was imported during the build; build again")

    published = store.publish(revise) or store.current()
    progress.forget()
    return published


def _shard_landmarks(network: Network) -> int:
    return min(max(SHARD_VERTICES // network.vertex_count, 1), MAX_SHARD_LANDMARKS)
