"""`cflat generate`."""

from typing import Annotated

import typer

from cflat.errors import InputError
from cflat.store.store import Store
from cflat_services.cli.options import StorePath
from cflat_services.cli.output import size
from cflat_services.monitoring.terminal import say

CITY_NODES, COUNTRY_NODES = 12_000, 1_000_000
# Peak memory for each node, while it is imported
CITY_BYTES, COUNTRY_BYTES = 2_200, 1_000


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
    from cflat.building.importing import import_roads
    from cflat.importers.city import generate_city
    from cflat.importers.country import generate_country
    from cflat.runtime import machine

    if nodes is None:
        nodes = COUNTRY_NODES if country else CITY_NODES
    target = Store(store)
    most = machine.memory_bytes() // (COUNTRY_BYTES if country else CITY_BYTES)
    if nodes > most:
        memory = size(machine.memory_bytes())
        raise InputError(
            f"{nodes:,} nodes do not fit in {memory} of memory; ask for up to {most:,}"
        )
    roads = generate_country(seed, nodes).roads if country else generate_city(seed, nodes).roads
    info = import_roads(target, roads, f"generated {'country' if country else 'city'} {seed}")
    print(f"generated {info.nodes:,} nodes ({info.junctions:,} junctions) and {info.arcs:,} arcs")
    if target.staged():
        say(f"version {target.pointer().version} serves until `cflat build` publishes this network")
