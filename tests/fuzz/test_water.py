"""Shores that cross, touch and break off anywhere must give water that can be stored and drawn."""

from string import ascii_uppercase
from types import SimpleNamespace

from cflat.importers.osm.elements import Positions
from cflat.importers.osm.profile_files import read_profile
from cflat.importers.osm.rules import Rules
from cflat.importers.osm.source import xml_source
from cflat.importers.osm.streets import read_streets
from cflat.importers.osm.water import Shores
from cflat.store.checks.water import check_water
from cflat_services.gateway.map.waters import Waters
from tests.support.osm import BERLIN, OsmMap
from tests.support.page import pixel

PICTURE = """
    A  B  C  D  E
    F  G  H  I  J
    K  L  M  N  O
    P  Q  R  S  T
"""  # the other letters are beyond the extract
KINDS = "natural=coastline", "natural=water", "waterway=river", "source=survey"


def scribbled(chance, _):
    names = [
        "".join(chance.choices(ascii_uppercase[:23], k=chance.randint(2, 7))) for _ in range(6)
    ]
    names = [name + name[0] * chance.randint(0, 1) for name in names]
    ways = {name: f"highway=no, {chance.choice(KINDS)}" for name in names}
    members = [(chance.choice(["outer", "inner"]), name) for name in names[:4]]
    lake = members, {"type": "multipolygon", "natural": "water"}
    return OsmMap(PICTURE, ways | {"AET": ""}, relations=[lake], spacing_m=300).xml().encode()


def test_shores(fuzz):
    def read(data):
        shores = Shores(source := xml_source("town.osm", data.decode()))
        positions = Positions(source, shores.node_ids)
        streets = read_streets(source, [car], positions)
        if water := shores.water(streets, positions.of_others(shores.node_ids)):
            check_water(water._asdict())
            waters = Waters(water, SimpleNamespace(unwrapped=lambda lon: lon))
            for zoom in 12, 15:
                areas, _ = waters.tile(zoom, *(pixel(52.496, BERLIN[1] + 0.02, zoom) // 512))
                assert all(-17 < px < 529 for rings in areas for ring in rings for px in ring)

    car = Rules(read_profile("car"))
    fuzz(read, [], 12, mutate=scribbled)
