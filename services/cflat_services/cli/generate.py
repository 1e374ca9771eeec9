"""`cflat generate`."""

from typing import Annotated

import typer

from cflat.store.store import Store
from cflat_services.cli.options import StorePath
from cflat_services.monitoring.terminal import say

CITY_NODES, COUNTRY_NODES = 12_000, 1_000_000


def generate(
    store: StorePath,
    country: Annotated[
        bool, typer.Option("--country", help="Cities and villages, with motorways between them.")
    ] = False,
    nodes: Annotated[
        int | None,
        typer.Option(help=f"About this many: {CITY_NODES:,}, or {COUNTRY_NODES:,} for a country."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Another gives other roads.")] = 1,
) -> None:
    """Put a generated city or country of any size into a store, to try cflat or to measure it."""
    from cflat.building.estimate import CITY, COUNTRY, estimate_generating
    from cflat.building.importing import import_roads
    from cflat.importers.city import generate_city
    from cflat.importers.country import generate_country
    from cflat.runtime.steps import Step
    from cflat_services.cli.import_progress import import_progress

    if nodes is None:
        nodes = COUNTRY_NODES if country else CITY_NODES
    target, source = Store(store), f"generated {'country' if country else 'city'} {seed}"
    lay_out = generate_country if country else generate_city
    with import_progress() as watch:
        begin = watch(estimate_generating(COUNTRY if country else CITY, nodes))
        begin(Step.GENERATE)
        info = import_roads(target, lay_out(seed, nodes).roads, source, begin=begin)
    print(f"generated {info.nodes:,} nodes ({info.junctions:,} junctions) and {info.arcs:,} arcs")
    if target.staged():
        say(f"version {target.pointer().version} serves until `cflat build` publishes this network")
