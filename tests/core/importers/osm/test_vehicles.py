"""Several vehicles from one reading. A local arc is spelt in lower case."""

import numpy as np
import pytest

from cflat.importers.network import NetworkFile
from tests.support.osm import OsmMap, letters, restriction

VEHICLES = {name: name for name in ("car", "van", "truck")}
BOTH, LOCAL, NEITHER = "AB BA", "ab ba", ""


@pytest.fixture
def read_all(tmp_path):
    def read_drawn(*drawing, **options):
        path = OsmMap(*drawing, **options).write(tmp_path / "town.osm")
        return NetworkFile(path).read_vehicles(None, VEHICLES)

    return read_drawn


def arcs_of(roads):
    names = letters(roads.node_id)
    spelt = [
        (names[roads.tail[arc]] + names[roads.head[arc]], roads.is_local[arc])
        for arc in np.flatnonzero(roads.is_open)
    ]
    return " ".join(arc.lower() if is_local else arc for arc, is_local in sorted(spelt))


def turns_of(roads):
    return [letters(roads.node_id[list(turn.nodes)]) for turn in roads.restrictions]


@pytest.mark.parametrize(
    ("tags", "car", "van", "truck"),
    [
        ("maxheight=2.2", BOTH, NEITHER, NEITHER),
        ("maxheight=4", BOTH, BOTH, BOTH),
        ("maxheight=13'0\"", BOTH, BOTH, NEITHER),
        ("maxheight=below_default", BOTH, BOTH, NEITHER),
        ("maxheight=4.5, maxheight:physical=3.9", BOTH, BOTH, NEITHER),
        ("tunnel=yes, height=2.1", BOTH, NEITHER, NEITHER),
        ("bridge=yes, height=2.1", BOTH, BOTH, BOTH),
        ("maxheight:forward=3", BOTH, BOTH, "BA"),
        ("maxwidth=2.3", BOTH, BOTH, NEITHER),
        ("width=2.3", BOTH, BOTH, NEITHER),
        ("maxlength=8", BOTH, BOTH, NEITHER),
        ("maxweight=3.5", BOTH, BOTH, NEITHER),
        ("maxweight=7.5, maxweight:bus=none", BOTH, BOTH, NEITHER),
        ("maxweight=3, maxweight:hgv=none", BOTH, NEITHER, BOTH),
        ("maxweightrating:hgv=1", BOTH, BOTH, NEITHER),
        ("maxweight=7.5, maxweight:conditional=none @ destination", BOTH, BOTH, LOCAL),
        ("maxaxleload=8", BOTH, BOTH, NEITHER),
        ("hgv=no", BOTH, BOTH, NEITHER),
        ("hgv=destination", BOTH, BOTH, LOCAL),
        ("hgv:backward=no", BOTH, BOTH, "AB"),
        ("oneway:hgv=-1", BOTH, BOTH, "BA"),
        ("oneway:motorcar=yes", "AB", "AB", "AB"),
        ("goods=no", BOTH, NEITHER, NEITHER),
        ("motorcar=no", NEITHER, NEITHER, NEITHER),
        ("motorcar=no, hgv=designated", NEITHER, NEITHER, BOTH),
        ("access=no, motorcar=yes", BOTH, BOTH, NEITHER),
        ("highway=track, hgv=yes", NEITHER, NEITHER, LOCAL),
        ("route=ferry, foot=yes, motorcar=yes", BOTH, BOTH, BOTH),
    ],
)
def test_each_vehicle_obeys_its_own_tags(read_all, tags, car, van, truck):
    found = read_all("A---B Y-Z", {"AB": tags, "YZ": "oneway=yes"}).values()
    assert [arcs_of(roads).removesuffix("YZ").strip() for roads in found] == [car, van, truck]
    assert all(((roads.scale > 0) & (roads.scale < np.inf)).all() for roads in found)


@pytest.mark.parametrize(
    ("tags", "blocked"),
    [
        ("barrier=height_restrictor, maxheight=2.2", ["van", "truck"]),
        ("maxweight=12", ["truck"]),
        ("barrier=gate, hgv=no", ["truck"]),
        ("barrier=bollard, hgv=yes", ["car", "van"]),
        ("highway=crossing, width=2", []),
    ],
)
def test_a_node_blocks_only_those_that_it_is_for(read_all, tags, blocked):
    for name, roads in read_all("A-B-C", "ABC", {"B": tags}).items():
        assert turns_of(roads) == (["ABC", "CBA"] if name in blocked else [])


@pytest.mark.parametrize(
    ("tags", "bound"),
    [
        ("restriction:hgv=no_left_turn", ["truck"]),
        ("type=restriction:hgv, restriction=no_left_turn", ["truck"]),
        ("restriction=no_left_turn, except=hgv", ["car", "van"]),
        ("restriction=no_left_turn, except=motorcar", ["truck"]),
        ("restriction:motorcar=no_left_turn", ["car", "van", "truck"]),
    ],
)
def test_a_restriction_binds_those_that_it_names(read_all, tags, bound):
    found = read_all("A-B-C", "AB BC", relations=[restriction("", "AB", "B", "BC", tags)])
    assert [name for name, roads in found.items() if turns_of(roads)] == bound


def test_a_vehicle_has_the_same_roads_alone_as_among_others(shared_data):
    def driven(roads):
        columns = roads.node_id[roads.tail], roads.node_id[roads.head], roads.is_local
        return np.stack(columns)[:, roads.is_open].tolist(), roads.scale[roads.is_open]

    file = NetworkFile(shared_data / "osm/monaco.osm.pbf")
    together, (alone,) = (
        file.read_vehicles(None, VEHICLES),
        file.read_vehicles(None, {"t": "truck"}).values(),
    )
    assert len(alone.tail) < len(together["truck"].tail) == len(together["car"].tail)
    assert driven(alone)[0] == driven(together["truck"])[0]
    assert driven(alone)[1] == pytest.approx(driven(together["truck"])[1])
