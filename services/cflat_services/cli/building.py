"""`cflat import`, `cflat profile` and `cflat build`."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cflat.errors import InputError
from cflat.store.store import Store
from cflat_services.cli.options import (
    Landmarks,
    NodesFile,
    Prefix,
    Profiles,
    SpeedSources,
    StorePath,
    Timezone,
    outranks,
    setting,
)
from cflat_services.cli.output import size, span
from cflat_services.monitoring.terminal import say
from cflat_services.runtime.store_lease import refuse_another_store
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus, connect

if TYPE_CHECKING:
    from cflat.store.manifest import Manifest


def import_network(
    network: Annotated[
        Path, typer.Argument(help="An OpenStreetMap file, a .tpgr or an edges CSV.")
    ],
    store: StorePath,
    nodes: NodesFile = None,
    timezone: Timezone = None,
    speeds: SpeedSources = None,
    profile: Profiles = None,
) -> None:
    """Read a road network into a store. Settings that are not given stay as the store has them."""
    from cflat.building import importing
    from cflat.building.settings import Sources
    from cflat_services.cli.import_progress import import_progress

    unwind_on_sigterm()
    target, sources = Store(store), Sources.of(network, nodes, speeds, profile, timezone)
    with import_progress() as watch:
        info = importing.import_network(target, sources, say, watch)
    print(f"imported {info.nodes:,} nodes ({info.junctions:,} junctions) and {info.arcs:,} arcs")
    if target.staged():
        say(f"version {target.pointer().version} serves until `cflat build` publishes this network")


def profile(vehicle: Annotated[str, typer.Argument(help="car, van or truck.")] = "car") -> None:
    """Print a profile by which maps are read, to be edited and given to --profile."""
    from cflat.importers.osm.profile_files import profile_text

    print(profile_text(vehicle), end="")


def build(
    context: typer.Context,
    store: StorePath,
    landmarks: Landmarks = None,
    epsilon: Annotated[float | None, setting("epsilon", "CTRAP's error bound.")] = None,
    threads: Annotated[int | None, setting("threads", "By default, all cores.", min=1)] = None,
    seed: Annotated[int | None, setting("seed", "For the choice of landmarks.", min=0)] = None,
    redis: Annotated[
        str | None, setting("redis", "Have the builders on this Redis do the work.", metavar="URL")
    ] = None,
    spread: Annotated[
        bool, typer.Option("--spread", help="The same for CFLAT_REDIS, which alone is ignored.")
    ] = False,
    prefix: Prefix = DEFAULT_PREFIX,
    hierarchies_only: Annotated[
        bool, typer.Option("--hierarchies-only", help="Make only those again, on this machine.")
    ] = False,
) -> None:
    """Pick landmarks, summarize them and publish a version.

    Settings that are not given stay as in the current build. An interrupted build resumes.
    """
    if hierarchies_only:
        from cflat.building.build import rebuild_hierarchies

        print(f"version {rebuild_hierarchies(Store(store)).version} has fresh hierarchies")
        return
    if spread and not redis:
        raise InputError("--spread needs the builders' Redis; set CFLAT_REDIS, or give --redis")
    # CFLAT_REDIS is often set for other commands, where no builder may be running yet.
    is_spread = spread or outranks(context, "redis", "spread")
    bus = connect(redis, prefix) if redis and is_spread else None
    manifest = build_store(Store(store), landmarks, epsilon, threads, seed, bus)
    count, mapped = len(manifest.landmarks), manifest.mapped_bytes
    print(f"published version {manifest.version}: {count:,} landmarks, {size(mapped)}")


def build_store(
    store: Store,
    landmarks: str | None = None,
    epsilon: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    bus: Bus | None = None,
) -> "Manifest":
    """With a bus, its builders do the work."""
    from cflat.building.build import begin, build, finish
    from cflat.building.costs import memory_limit_bytes, require_memory
    from cflat.building.plan import plan_build
    from cflat.oracle.landmarks.names import format_name
    from cflat_services.cli.build_progress import BuildDisplay

    unwind_on_sigterm()
    if bus:
        refuse_another_store(bus, store)
    else:
        require_memory((store.staged() or store.current()).networks)
    plan = plan_build(store, landmarks, epsilon, threads, seed)
    if plan.note:
        say(f"note: {plan.note}")
    here = (
        f"{plan.threads} thread{'s' * (plan.threads > 1)}: about {span(max(plan.duration_s, 1))} "
        f"and up to {size(plan.peak_bytes)} of memory, for"
    )
    names = ", ".join(each.vehicle for each in plan.infos)
    which = format_name(plan.quotas) + (f" for each of {names}" if len(plan.infos) > 1 else "")
    say(
        f"building {which} on {'the builders:' if bus else here} "
        f"{size(plan.mapped_bytes)} mapped and up to {size(plan.stored_bytes)} stored"
    )
    if not bus and plan.peak_bytes > memory_limit_bytes():
        say(f"note: the memory is {size(memory_limit_bytes())}, so it may run out")
    with BuildDisplay(plan) as display:
        if not bus:
            return build(store, plan, display.advance, display.begin)
        from cflat_services.jobs.spreading import on_builders

        display.begin(progress := begin(store, plan))
        return finish(progress, on_builders(bus, display.advance, say))


def unwind_on_sigterm() -> None:
    """Leave by an exception, so that what is finished is noted."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
