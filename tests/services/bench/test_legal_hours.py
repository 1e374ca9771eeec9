from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice, pairwise
from random import Random
from string import ascii_uppercase

import pytest

import cflat
from cflat.importers import read_network
from cflat_bench.legality.hours import HoursJudge, random_departures
from cflat_bench.legality.plain_map import PlainMap
from tests.support.networks import make_store
from tests.support.osm import OsmMap, node_id, restriction

ROWS = [ascii_uppercase[first : first + 5] for first in range(0, 25, 5)]
LINES = [*ROWS, *map("".join, zip(*ROWS, strict=True))]
HOURS = ["22:00-06:00", "Mo-Fr 07:00-19:00; PH off", "Nov-May", "Sa,Su", "sunrise-sunset"]
WAY_TAGS = [
    "access:conditional=no @ ({})",
    "access=no, motor_vehicle:conditional=yes @ ({})",
    "vehicle:forward:conditional=no @ ({} AND Mo-Sa)",
    "access:conditional=destination @ ({})",
    "oneway=yes, oneway:conditional=-1 @ ({})",
    "maxspeed=50, maxspeed:conditional=15 @ ({})",
]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Its outer ring has no rules."""
    random, folder = Random(1), tmp_path_factory.mktemp("grid")
    ways = {a + b: "" for line in LINES for a, b in pairwise(line)}
    inner = [a + b for line in LINES[1:4] + LINES[6:9] for a, b in pairwise(line)]
    for way, tags in zip(random.sample(inner, 12), WAY_TAGS * 2, strict=True):
        ways[way] = tags.format(random.choice(HOURS))
    relations = []
    for line in LINES[1:4] + LINES[6:9]:
        kind, (a, b, c) = random.choice(["no", "only"]), line[:3]
        tags = f"restriction:conditional={kind}_straight_on @ ({random.choice(HOURS)})"
        relations.append(restriction("", a + b, b, b + c, tags))
    gate = {"S": "barrier=gate, opening_hours=08:00-20:00"}
    path = OsmMap("\n".join(ROWS), ways, gate, relations, 300).write(folder / "grid.osm")
    store = make_store(folder / "store", read_network(path), "R4", "Europe/Berlin")
    return cflat.Router(store.root), HoursJudge(PlainMap(path))


@pytest.fixture(scope="module")
def routes(grid):
    random, found = Random(2), []
    for depart_at in islice(random_departures(0), 400):
        stops = map(node_id, random.sample(ascii_uppercase[:25], 2))
        options = random.choice([{}, {"exact": True}, {"alternatives": 2}])
        try:
            route = grid[0].route(*stops, depart_at, include=["annotations"], **options)
        except cflat.NoRouteError:
            continue
        found += [route, *route.alternatives]
    return found


def test_no_route_breaks_a_timed_rule(grid, routes):
    assert len(routes) > 350
    assert [(route, fault) for route in routes for fault in grid[1].faults(route)] == []


def test_the_judge_finds_each_kind_of_fault_at_other_times(grid, routes):
    moved = (replace(each, depart_at=each.depart_at + timedelta(178.5)) for each in routes)
    kinds = Counter(kind for route in moved for kind, _ in grid[1].faults(route))
    assert kinds.keys() == {"access", "through traffic", "one-way", "turn", "barrier", "speed"}


@pytest.mark.parametrize("when", ["2027-01-04T05:58", "2027-07-03T19:57", "2027-03-28T01:58"])
def test_a_matrix_has_the_times_of_the_exact_routes(grid, when):
    nodes, depart_at = list(map(node_id, ascii_uppercase[:25])), datetime.fromisoformat(when)
    table = grid[0].matrix(nodes, depart_at=depart_at)
    instant_s = table.departures[0].timestamp()
    for origin, row in zip(nodes, table.duration_s, strict=True):
        exact = grid[0].route_many(origin, nodes, instant_s, exact=True)
        assert row == pytest.approx(exact.duration_s, abs=0.01)
