"""In these pictures a lower-case letter is a point that must be wet (w) or dry (d)."""

import textwrap

import numpy as np
import pytest
import shapely

from cflat.graph.water import PER_DEGREE
from cflat.importers import read_network
from cflat.importers.osm.profile_files import read_profile
from cflat.importers.osm.reader import read_map
from cflat.importers.osm.source import xml_source
from tests.support.osm import OsmMap

BARE, COAST = {"highway": "no"}, {"highway": "no", "natural": "coastline"}
LAKE = {"type": "multipolygon", "natural": "water"}


def water_of(town):
    source = xml_source("town.osm", town.xml())
    return read_map(source, {"car": read_profile("car")})["car"].features.water


def is_wet(water, lat, lon):
    rings = np.split(water.ring_points / PER_DEGREE, water.first_ring_point[1:-1])
    return sum(shapely.contains_xy(shapely.Polygon(ring), lon, lat) for ring in rings) % 2


def check(picture, ways, relations=()):
    town = OsmMap(picture, ways, relations=relations, spacing_m=100)
    water = water_of(town)
    for row, marks in enumerate(textwrap.dedent(picture).strip("\n").split("\n")):
        for column, mark in enumerate(marks):
            if mark in "wd":
                assert "dw"[is_wet(water, *town.point(column, row))] == mark, (column, row)


def test_a_lake_of_several_ways_keeps_its_island_dry():
    picture = """
        A-------------------B
          C.............D   |
          : w  G...H    : d |
          :    : d :  w :   |
          :    J...I    :   |
          F.............E   K
    """
    ways = {"ABK": "", "CDE": BARE, "CFE": BARE, "GHIJG": BARE}
    check(picture, ways, [([("outer", "CDE"), ("inner", "GHIJG"), ("outer", "CFE")], LAKE)])


def test_the_sea_lies_beyond_a_coast_that_the_extract_has_cut():
    picture = """
        A-------------------------B
        | d                     d |
        C                         |
        E....F  d   G.......P     |
        w     :    :         :    |
           w   I..J   L...M   :   |
        w             : d :   :   |
             w      w O...N w H d D
    """
    check(picture, {"CABD": "", "XEFI": COAST, "IJGPHY": COAST, "LMNOL": COAST})


def test_a_town_on_a_cape_is_not_flooded_by_the_lake_around_it():
    picture = """
         EA-------------------------------------BH
        w: d                d                  d|:w
         :D-------------------------------------C:
        wF.......................................Gw
                            w
    """
    ways = {"ABCD": "", "EFGH": BARE}
    check(picture, ways, [([("outer", "EFGH"), ("outer", "XY")], LAKE)])


def test_a_river_lies_between_its_cut_banks():
    picture = """
        A---B   E   G   C---D
        | d |   : w :   | d |
        I---J d F w H d K---L
    """
    ways = {"ABJIA": "", "CDLKC": "", "BC": "", "XEFY": BARE, "YHGX": BARE}
    check(picture, ways, [([("outer", "XEFY"), ("outer", "YHGX")], LAKE)])


def test_a_river_is_a_line_but_not_where_it_runs_underground():
    picture = """
        A-------B
        C..D..E |
                F
    """
    river = BARE | {"waterway": "river"}
    town = OsmMap(picture, {"ABF": "", "XCD": river, "DE": river | {"tunnel": "culvert"}})
    points = water_of(town).line_points[:, ::-1] / PER_DEGREE
    assert points == pytest.approx(np.array([town.position("C"), town.position("D")]), abs=1e-6)


def test_monaco_has_its_harbour_and_its_sea(shared_data):
    water = read_network(shared_data / "osm/monaco.osm.pbf").features.water
    assert is_wet(water, 43.7350, 7.4245)  # Port Hercule
    assert is_wet(water, 43.72, 7.45)
    assert not is_wet(water, 43.7311, 7.4203)  # the palace
    assert not is_wet(water, 43.7525, 7.4815)  # Cap Martin
