"""Whether cflat takes the roads that a scenario expects.

Only that is compared: whether there is a route, and the names of the ways that it runs on or that
its steps give. Speeds, weights and the wording of steps are each router's own.
"""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby, pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from cflat import Position, Router
from cflat.building.importing import import_roads
from cflat.errors import InputError, NoRouteError
from cflat.importers import read_network
from cflat.importers.osm.zone import zone_at
from cflat.store.store import Store
from cflat_bench.scenarios.gherkin import Scenario, Step, read_scenarios
from cflat_bench.scenarios.town import Town

ROUTABILITY, ROUTES = "routability should be", "I route I should get"
ANY_TIME = datetime(2026, 1, 6, 3, tzinfo=UTC)
_CLOCK = re.compile(r"--parse-conditionals-from-now=(\d+)")
# Steps that change nothing for cflat
_MOOT = re.compile(r'the profile "car"|the query options|.*"--parse-conditional-restrictions"')


class Result(NamedTuple):
    scenario: Scenario
    # A timed one names a departure. One that is skipped needs OSRM's own files or services.
    group: Literal["plain", "timed", "skipped"]
    faults: list[str]


def run_scenarios(folder: Path) -> Iterator[Result]:
    if not (paths := sorted(folder.glob("*.feature"))):
        raise InputError(f"{folder}: no .feature files are here; give OSRM's features/car")
    # One place for all stores, since the cache of unpacked files keeps the latest of each place.
    with tempfile.TemporaryDirectory(prefix="cflat-") as scratch:
        for path in paths:
            yield from (_run(each, Path(scratch, "town")) for each in read_scenarios(path))


def _run(scenario: Scenario, folder: Path) -> Result:
    town, checks, depart_at = Town(), [], None
    for step in scenario.steps:
        if clock := _CLOCK.search(step.text):
            depart_at = datetime.fromtimestamp(int(clock[1]), UTC)
        elif step.text in (ROUTABILITY, ROUTES):
            checks.append(step)
        elif not (town.obey(step) or _MOOT.fullmatch(step.text)):
            return Result(scenario, "skipped", [])
    if "@todo" in scenario.tags:  # which OSRM fails too
        return Result(scenario, "skipped", [])
    lone_roads = [
        (row, town.add_lone_road(row))
        for step in checks
        if step.text == ROUTABILITY
        for row in step.rows
    ]
    folder.mkdir()
    driver = _Driver(town, folder, depart_at or ANY_TIME)
    faults = [fault for row, ends in lone_roads for fault in driver.try_road(row, *ends)]
    faults += [fault for step in checks if step.text == ROUTES for fault in driver.follow(step)]
    shutil.rmtree(folder)
    return Result(scenario, "timed" if depart_at else "plain", faults)


class _Driver:
    def __init__(self, town: Town, folder: Path, depart_at: datetime) -> None:
        self._town, self._depart_at, self._names = town, depart_at, town.segment_names()
        self._router, self._node_ids = None, set[int]()
        town.write(path := folder / "town.osm")
        try:
            roads = read_network(path)
        except InputError:  # all its roads are closed
            return
        import_roads(Store(folder / "store"), roads, path.name, zone_at(roads))
        self._router, self._node_ids = Router(folder / "store"), set(roads.node_id.tolist())

    def try_road(self, row: dict[str, str], start: str, end: str) -> Iterator[str]:
        ids = [self._town.node_id(start), self._town.node_id(end)]
        is_open = {"forw": bool(self._drive(ids)[0]), "backw": bool(self._drive(ids[::-1])[0])}
        for column, wanted in row.items():
            side = column.removesuffix("_rate")
            sides = list(is_open) if side == "bothw" else [side] * (side in is_open)
            if any(is_open[each] != bool(wanted) for each in sides):
                tags = (f"{k}={v}" for k, v in row.items() if v and not k.endswith(("w", "_rate")))
                yield f"{' '.join(tags)}: {side} should be {'open' if wanted else 'closed'}"
                return

    def follow(self, step: Step) -> Iterator[str]:
        for row in step.rows:
            names = (
                row["waypoints"].split(",") if row.get("waypoints") else [row["from"], row["to"]]
            )
            aims = row.get("bearings", "").split() or [""] * len(names)
            stops = [self._stop(name.strip(), aim) for name, aim in zip(names, aims, strict=True)]
            driven, announced = self._drive(stops)
            if "route" not in row:
                if not driven:
                    yield f"{'-'.join(names)}: no route"
            elif _once(row["route"].split(",") if row["route"] else []) not in (driven, announced):
                got = ",".join(driven) if driven else "no route"
                yield f"{'-'.join(names)}: {got}, not {row['route'] or 'no route'}"

    def _stop(self, name: str, bearing: str) -> int | Position:
        """A node goes by its id, since a position that no route serves would be moved."""
        if not (bearing or name.isdigit()) and self._town.node_id(name) in self._node_ids:
            return self._town.node_id(name)
        heading_deg, _, range_deg = bearing.partition(",")
        aim = (float(heading_deg), None, float(range_deg or 10)) if bearing else (None,) * 3
        return Position(*self._town.places[name], *aim)

    def _drive(self, stops: Sequence[int | Position]) -> tuple[list[str], list[str]]:
        """Return the names of the ways driven, and those that the steps give."""
        if self._router is None:
            return [], []
        origin, *via, destination = stops
        try:
            route = self._router.route(
                origin, destination, self._depart_at, via=via, include=["annotations", "steps"]
            )
        except (NoRouteError, InputError):  # the latter for a node that only closed roads have
            return [], []
        legs = route.legs or [route]
        driven = [
            self._names[frozenset(pair)]
            for leg in filter(None, (leg.annotations for leg in legs))
            for pair, length_m in zip(pairwise(leg.nodes), leg.distance_m or (), strict=False)
            if length_m > 0.5
        ]
        return _once(driven), _once(step.name or "" for leg in legs for step in leg.steps or ())


def _once(names: Iterable[str]) -> list[str]:
    return [name for name, _ in groupby(map(str.strip, names))]
