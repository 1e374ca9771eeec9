"""`cflat bench`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat.store.store import Store
from cflat_services.cli.options import AsJson, MaybeRedis, StorePath
from cflat_services.cli.output import size, span
from cflat_services.text.terminal import say


def bench(
    store: StorePath,
    queries: Annotated[
        Path | None,
        typer.Option(help="A CSV of origin,destination,depart_s and, if known, exact_duration_s."),
    ] = None,
    trips: Annotated[int, typer.Option(help="Without --queries, how many to draw.", min=1)] = 1000,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    redis: MaybeRedis = None,
    as_json: AsJson = False,
) -> None:
    """Measure speed and accuracy. S is the time of one full Dijkstra tree by scipy."""
    from cflat_services.bench.measure import measure

    figures = measure(Store(store), queries, trips, seed, redis, say)
    print(json.dumps(figures) if as_json else _table(figures))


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
        "one worker through Redis": "not measured: no redis-server on PATH, and no --redis"
        if queue is None
        else "{per_s:,.0f} a second = {ratio:.0%} of route_many's {route_many_per_s:,.0f}".format(
            **queue
        ),
    }
    if cost := figures["build"]:
        rows["the build, as recorded"] = (
            f"{span(cost['duration_s'])} on {cost['threads']} thread(s), "
            f"{size(cost['peak_bytes'])} at peak"
        )
    return "\n".join(f"{name:<27}{value}" for name, value in rows.items())


def _time(query: dict[str, Any]) -> str:
    return f"{query['time_s'] * 1e3:.3f} ms = S/{1 / query['in_s']:.3g}"
