"""A town in which a car and a truck take different roads."""

from tests.support.osm import OsmMap

ROAD = "highway=primary, maxspeed=50"
# From S to T, only a car fits under the bridge at X. Then comes the way by C, and then that by E.
TOWN = OsmMap(
    """
    S--A---X---B--T
       |       |
       C-------D
       |       |
       |       |
       E-------F
    """,
    dict.fromkeys(["SA", "BT", "AC", "CD", "DB", "CEFD"], ROAD) | {"AXB": f"{ROAD}, maxheight=3"},
    spacing_m=200,
)
UNDER_THE_BRIDGE, BY_C, BY_E = "SAXBT", "SACDBT", "SACEFDBT"
