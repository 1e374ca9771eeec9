"""`cflat import`, `cflat profile` and `cflat build`."""

import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cflat.store.store import Store
from cflat_services.cli.options import (
    Landmarks,
    NodesFile,
    ProfileFile,
    SpeedSources,
    StorePath,
    Timezone,
    setting,
)
from cflat_services.cli.output import size, span
from cflat_services.text.terminal import say

if TYPE_CHECKING:
    from cflat.network.roads import Roads
    from cflat.store.manifest import Manifest, NetworkInfo

REPORT_S = 10


def import_network(
    network: Annotated[
        Path, typer.Argument(help="An OpenStreetMap file, a .tpgr or an edges CSV.")
    ],
    store: StorePath,
    nodes: NodesFile = None,
    timezone: Timezone = None,
    speeds: SpeedSources = None,
    profile: ProfileFile = None,
) -> None:
    """Read a road network into a store."""
    target, sources = Store(store), Sources(network, nodes, speeds or (), profile, timezone)
    info = sources.put(target, sources.read())
    print(f"imported {info.nodes:,} nodes ({info.junctions:,} junctions) and {info.arcs:,} arcs")
    if target.staged():
        say(f"version {target.pointer().version} serves until `cflat build` publishes this network")


def profile() -> None:
    """Print the car profile by which maps are read, to be edited and given to --profile."""
    from cflat.importers.osm.profile import default_profile_text

    print(default_profile_text(), end="")


def build(
    store: StorePath,
    landmarks: Landmarks = None,
    epsilon: Annotated[float | None, setting("epsilon", "CTRAP's error bound.")] = None,
    threads: Annotated[int | None, setting("threads", "By default, all cores.", min=1)] = None,
    seed: Annotated[int, setting("seed", "For the choice of landmarks.", min=0)] = 0,
) -> None:
    """Pick landmarks, summarize them and publish a version."""
    manifest = build_store(Store(store), landmarks, epsilon, threads, seed)
    count, mapped = len(manifest.landmarks), manifest.mapped_bytes
    print(f"published version {manifest.version}: {count:,} landmarks, {size(mapped)}")


@dataclass(frozen=True)
class Sources:
    """What a network is imported from."""

    network: Path
    nodes: Path | None
    speeds: Sequence[str]
    profile: Path | None
    timezone: str | None

    def read(self) -> "Roads":
        from cflat.importers import read_network
        from cflat.network.clock import zone_named
        from cflat.speeds import apply_speeds

        zone_named(self.timezone or "UTC")  # a mistake here shouldn't wait for a long read
        unwind_on_sigterm()
        roads = read_network(self.network, self.nodes, self.profile)
        if self.speeds:
            roads = apply_speeds(roads, self.speeds)
        for note in roads.notes:
            say(note)
        return roads

    def put(self, store: Store, roads: "Roads", usual_zone: str = "UTC") -> "NetworkInfo":
        from cflat.building.importing import import_roads
        from cflat.importers.osm.zone import zone_at

        timezone = self.timezone
        if timezone is None and roads.ways:
            timezone = zone_at(roads)
            say(f"the map lies in the time zone {timezone}")
        return import_roads(store, roads, self.network.name, timezone or usual_zone)


def build_store(
    store: Store,
    landmarks: str | None = None,
    epsilon: float | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> "Manifest":
    from cflat.building.build import build
    from cflat.building.plan import plan_build
    from cflat.landmarks.names import format_name, total

    unwind_on_sigterm()
    plan = plan_build(store, landmarks, epsilon, threads, seed)
    if plan.note:
        say(f"note: {plan.note}")
    say(
        f"building {format_name(plan.quotas)} on {plan.threads} thread{'s' * (plan.threads > 1)}: "
        f"about {span(max(plan.duration_s, 1))}, {size(plan.mapped_bytes)} mapped and "
        f"up to {size(plan.stored_bytes)} stored"
    )
    with _progress(total(plan.quotas)) as advance:
        return build(store, plan, advance)


def unwind_on_sigterm() -> None:
    """Leave by an exception, which removes the unfinished files."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


@contextmanager
def _progress(landmarks: int) -> Iterator[Callable[[], None]]:
    """Show a bar on a terminal, and now and then a line in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, report_at_s = Console(stderr=True), time.monotonic() + REPORT_S
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("landmarks", total=landmarks)

        def advance() -> None:
            nonlocal report_at_s
            bar.advance(task)
            if bar.disable and time.monotonic() > report_at_s:
                report_at_s = time.monotonic() + REPORT_S
                say(f"summarized {bar.tasks[0].completed:,} of {landmarks:,} landmarks")

        yield advance
