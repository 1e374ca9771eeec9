"""`cflat bench`."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.oracle.landmarks.names import format_name, parse_name
from cflat.store.store import Store
from cflat_bench.experiments.choices import USUAL_SETTLED, Choices, Experiment
from cflat_bench.outputs import aligned, in_s_text, make_folder, write_figures
from cflat_services.cli.building import build_store, unwind_on_sigterm
from cflat_services.cli.options import (
    AsJson,
    MaybeRedis,
    MaybeStore,
    NodesFile,
    Profiles,
    SpeedSources,
    Timezone,
    is_flag,
)
from cflat_services.cli.output import size, span
from cflat_services.monitoring.terminal import say

FOR_EXPERIMENTS = ("settled", "counts", "policies", "sample", "flat_epsilon", "closures")
FOR_A_FILE = ("nodes", "speeds", "profile", "timezone")
NO_REDIS = "not measured: no redis-server on PATH, and no --redis"


def _choice(description: str, **more: Any) -> Any:
    return typer.Option(help=description, rich_help_panel="Experiments", **more)


def bench(
    context: typer.Context,
    experiments: Annotated[
        list[Experiment] | None,
        typer.Argument(help=f"Any of: {', '.join(Experiment)}.", metavar="[EXPERIMENT]..."),
    ] = None,
    store: MaybeStore = None,
    network: Annotated[
        Path | None, typer.Option(help="In place of a store, a file as for `import`.")
    ] = None,
    nodes: NodesFile = None,
    speeds: SpeedSources = None,
    profile: Profiles = None,
    timezone: Timezone = None,
    landmarks: Annotated[
        str | None, typer.Option(help="Build this set first, in a temporary store. Like BC1K.")
    ] = None,
    queries: Annotated[
        Path | None,
        typer.Option(help="A CSV of origin,destination,depart_s and, if known, exact_duration_s."),
    ] = None,
    trips: Annotated[int, typer.Option(help="Without --queries, how many to draw.", min=1)] = 1000,
    city: Annotated[
        int | None,
        typer.Option(help="Draw them among so many nodes of the densest area.", min=2),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    redis: MaybeRedis = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the JSON, the table and the plots.")
    ] = None,
    settled: Annotated[str, _choice("The values of CFCA's N.")] = USUAL_SETTLED,
    counts: Annotated[
        str | None, _choice("Like R250,R500,R1K. By default, 1/4 to twice the store's set.")
    ] = None,
    policies: Annotated[
        str | None, _choice("Like SR,BC,BC+R, each with the store's count. By default, all.")
    ] = None,
    sample: Annotated[int, _choice("How many of the trips the baselines answer.", min=1)] = 50,
    flat_epsilon: Annotated[float, _choice("The error bound of FLAT's summaries.")] = 0.1,
    closures: Annotated[int, _choice("How many `live` summarizes.", min=1)] = 1000,
) -> None:
    """Measure speed and accuracy, or repeat the paper's experiments. No store is changed.

    S is the time of one full Dijkstra tree by scipy.
    """
    if not experiments:
        _refuse_flags(context, FOR_EXPERIMENTS, "an experiment's name, like `all`")
    if city and (experiments or queries):
        raise InputError("--city draws its own trips; give it without --queries or an experiment")
    if network is None:
        _refuse_flags(context, FOR_A_FILE, "--network")
    elif is_flag(context, "store"):
        raise InputError("give --store or --network, not both")
    choices = Choices(settled, counts, policies, sample, flat_epsilon, closures, seed)
    choices.check()
    landmarks = None if landmarks is None else format_name(parse_name(landmarks))
    if queries and not queries.exists():
        raise InputError(f"{queries}: there is no such file; check --queries")
    if out:
        make_folder(out)
    source: Store | Sources
    if network:
        source = Sources.of(network, nodes, speeds, profile, timezone)
    elif store is not None:
        source = Store(store)
    else:
        raise InputError("give --store, or --network to import a file into a temporary store")

    unwind_on_sigterm()
    with _built(source, landmarks, if_missing=bool(experiments)) as built:
        if experiments:
            from cflat_bench.experiments.run import run_experiments
            from cflat_bench.experiments.tables import as_text

            figures = run_experiments(experiments, built, (queries, trips), choices, out, say)
            text = as_text(figures)
        else:
            from cflat_bench.measure import measure

            figures = measure(built, queries, trips, seed, city, redis, say)
            text = _table(figures)
            if out:
                write_figures(out, figures, text)
    print(json.dumps(figures) if as_json else text)


def _refuse_flags(context: typer.Context, options: tuple[str, ...], needed: str) -> None:
    for option in options:
        if is_flag(context, option):
            raise InputError(f"--{option.replace('_', '-')} needs {needed}")


@contextmanager
def _built(source: Store | Sources, landmarks: str | None, *, if_missing: bool) -> Iterator[Store]:
    """Yield the user's store if it will do, and else build a temporary one."""
    has = source.current().summaries if isinstance(source, Store) else None
    if isinstance(source, Store) and (
        landmarks in (None, has.name) if has else not (landmarks or if_missing)
    ):
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="cflat-bench-") as folder:
        store = Store(Path(folder) / "store")
        if isinstance(source, Store):
            source.copy_to(store.location)
        else:
            import_network(store, source, say)
        build_store(store, landmarks)
        yield store


def _table(figures: dict[str, Any]) -> str:
    fast, exact, ctrap, queue = (figures[part] for part in ("fast", "exact", "ctrap", "queue"))
    snapping = figures["snapping"]
    rows = {
        "network": "{source}, {nodes:,} nodes, {landmark_set}, {trips:,} trips".format(**figures),
        "S": f"{figures['yardstick_s'] * 1e3:.1f} ms",
        "fast query with its path": _time(fast),
        "  its error": "{mean:.4%} mean, {p99:.3%} at p99, {max:.2%} at worst".format(
            **fast["error"]
        ),
        "  answered exactly": f"{fast['exact_share']:.1%}",
        "exact query with its path": _time(exact),
        "  largest deviation": "no exact durations were given"
        if exact["deviation"] is None
        else f"{exact['deviation']:.5%} from the given durations",
        "snapping both stops": "not measured: the network has no coordinates"
        if snapping is None
        else f"{_time(snapping)} = {snapping['share_of_fast']:.1%} of a fast query",
        "CTRAP per landmark": f"{ctrap['time_s'] * 1e3:.0f} ms = {ctrap['in_s']:.1f} S, one core",
        "summary": "{mapped:.2f} bytes per node and landmark, {stored:.2f} stored".format(
            **figures["bytes_per_node_and_landmark"]
        ),
        "mapped beyond the network": "{all:.0f} bytes per node: {summaries:.0f} of summaries, "
        "{hierarchies:.0f} of hierarchies, {links:.0f} of links".format(
            **figures["mapped_bytes_per_node"]
        ),
        "one worker through Redis": NO_REDIS
        if queue is None
        else "{per_s:,.0f} a second = {ratio:.0%} of route_many's {route_many_per_s:,.0f}".format(
            **queue
        ),
    }
    for name, start in figures["warm_start"].items():
        rows[f"warm start of {'a worker' if name == 'worker' else '`route`'}"] = (
            NO_REDIS
            if start is None
            else f"{start['time_s']:.2f} s = {start['in_s']:,.0f} S to the first answer, "
            f"{size(start['private_bytes'])} of private memory"
        )
    if cost := figures["build"]:
        rows["the build, as recorded"] = (
            f"{span(cost['duration_s'])} on {cost['threads']} thread(s), "
            f"{size(cost['peak_bytes'])} at peak"
        )
    return aligned(rows.items())


def _time(query: dict[str, Any]) -> str:
    return f"{query['time_s'] * 1e3:.3f} ms = {in_s_text(query['in_s'])}"
