"""`cflat bench-http`."""

import json
from typing import Annotated

import typer

from cflat.store.store import Store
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
    from cflat_services.bench.over_http import measure_http

    figures = measure_http(Store(store), trips, seed, redis)
    if as_json:
        print(json.dumps(figures))
        return
    print(f"{'the query itself':<27}{figures['query_s'] * 1e3:.3f} ms")
    print(f"{'a bare round trip':<27}{figures['bare']['median_s'] * 1e3:.3f} ms at the median")
    for kind, name in KINDS.items():
        median_s, p99_s, round_trips = figures[kind].values()
        print(
            f"{name:<27}{median_s * 1e3:.3f} ms = the query and {round_trips:.1f} round trips; "
            f"{p99_s * 1e3:.3f} ms at p99"
        )
    print(f"{'the target':<27}the query and {figures['target']} round trips")
