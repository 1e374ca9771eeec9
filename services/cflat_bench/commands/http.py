"""`cflat bench-http`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from cflat.store.store import Store
from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, MaybeRedis, StorePath

KINDS = {
    "nodes": "a route between nodes",
    "positions": "a route between positions",
    "osrm": "the same by OSRM's API",
}


def bench_http(
    store: StorePath,
    trips: Annotated[int, typer.Option(help="How many to draw.", min=1)] = 2000,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    redis: MaybeRedis = None,
    as_json: AsJson = False,
) -> None:
    """Measure a route with its geometry over HTTP, against a bare round trip."""
    from cflat_bench.over_http import measure_http

    figures = measure_http(Store(store), trips, seed, redis)
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))


def _rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "the query itself", f"{figures['query_s'] * 1e3:.3f} ms"
    yield "a bare round trip", f"{figures['bare']['median_s'] * 1e3:.3f} ms at the median"
    for kind, name in KINDS.items():
        median_s, p99_s, round_trips = figures[kind].values()
        median = f"{median_s * 1e3:.3f} ms = the query and {round_trips:.1f} round trips"
        yield name, f"{median}; {p99_s * 1e3:.3f} ms at p99"
    yield "the target", f"the query and {figures['target']} round trips"
