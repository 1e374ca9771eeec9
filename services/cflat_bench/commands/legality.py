"""`cflat bench-legality`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

import typer

from cflat import Route, Router, Size
from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, StorePath

NIGHT = datetime(2026, 1, 6, 3)  # noqa: DTZ001 - local, when the roads are at their quickest
TRUCK_SIZE = Size(height_m=4, width_m=2.55, length_m=10, weight_t=18, axle_load_t=10)
# These should break rules, or else the checks prove nothing.
AS_TRUCKS, LATER = CONTROLS = "cars, judged as trucks", "cars, judged 12 h later"


def bench_legality(
    path: Annotated[Path, typer.Argument(help="The store's OpenStreetMap file.", metavar="MAP")],
    store: StorePath,
    trips: Annotated[int, typer.Option(help="How many to draw for each check.", min=1)] = 2000,
    seed: Annotated[int, typer.Option(help="For the random trips.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Hold the routes of a store with `car` and `truck` against a second reading of its map."""
    from cflat_bench.importing import require_pbf
    from cflat_bench.legality.hours import HoursJudge, random_departures
    from cflat_bench.legality.plain_map import PlainMap
    from cflat_bench.legality.trips import Point, count_faults, random_ends
    from cflat_bench.legality.trucks import SIZE, Fault, TruckJudge

    require_pbf(path)
    route = partial(Router(store).route, depart_at=NIGHT, include=["annotations"])
    plain = PlainMap(path)
    judge, ends = TruckJudge(plain), list(islice(random_ends(plain, seed), trips))

    def as_truck(found: Route) -> list[Fault]:
        return list(judge.faults(found.annotations)) if found.annotations else []

    def by_size(found: Route) -> list[Fault]:
        return [fault for fault in as_truck(found) if fault[0] == SIZE]

    hours, departures = HoursJudge(plain), random_departures(seed)
    aimed = islice(hours.aimed_ends(seed), trips // 2)
    timed_ends = list(islice(chain(aimed, ends), trips))

    def at_any_time(origin: Point, destination: Point) -> Route:
        return route(origin, destination, depart_at=next(departures), vehicle="car")

    def later(found: Route) -> Iterator[Fault]:
        return hours.faults(replace(found, depart_at=found.depart_at + timedelta(hours=12)))

    figures = {
        "trucks": count_faults(ends, partial(route, vehicle="truck"), as_truck),
        "cars of a truck's size": count_faults(
            ends, partial(route, vehicle="car", size=TRUCK_SIZE), by_size
        ),
        AS_TRUCKS: count_faults(ends, partial(route, vehicle="car"), as_truck),
        "cars at all times": count_faults(timed_ends, at_any_time, hours.faults),
        LATER: count_faults(timed_ends, at_any_time, later),
    }
    print(json.dumps(figures) if as_json else aligned(_rows(figures)))
    if any(each["broken"] for name, each in figures.items() if name not in CONTROLS):
        raise typer.Exit(1)


def _rows(figures: dict[str, dict[str, Any]]) -> list[tuple[str, str]]:
    rows = []
    for name, each in figures.items():
        counts = "{broken:,} of {routed:,} routes break a rule; {no_route:,} trips have none"
        rows.append((name, counts.format(**each)))
        rows += [(f"  {kind}", f"{count:,}") for kind, count in each["by_kind"].items()]
        rows += [("  such as", example) for example in each["examples"] if name not in CONTROLS]
    return rows
