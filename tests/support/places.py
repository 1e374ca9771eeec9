"""Two villages, each with a Main Street. In Ashby, house 12 is nearer to Back Lane than to it."""

from tests.support.osm import OsmMap

PICTURE = """
      V                                                     W
    F-------G
    | H   I |  S                                            Z
    |       |
    |       |
    A---B---C---D---------------------------------------J---K---L
    N   |     M                                             |
        E                                                   O
        |
        P   Q
"""
MAIN = "addr:street=Main Street, addr:housenumber="
VILLAGES = OsmMap(
    PICTURE,
    ways={
        "ABCD": "name=Main Street, alt_name=High Street, name:ru=Главная улица",
        "AFGC": "name=Back Lane",
        "BE": "name=Mühlweg",
        "EP": "name=Mühlweg, maxheight=3",
        "DJ": "highway=primary, ref=B 27;E 5",
        "JKL": "name=Main Street",
        "KO": "name=Via Giuseppe Verdi",
        "PQ": "highway=pedestrian, name=Market Square",
    },
    nodes={
        "V": "place=village, name=Ashby",
        "W": "place=village, name=Brook End",
        "H": f"{MAIN}12",
        "I": f"{MAIN}20;20a",
        "M": f"{MAIN}31, shop=bakery, name=Crust & Crumb",
        "N": "highway=bus_stop, name=Back Lane",
        "S": "railway=station, name=Ashby North",
        "Z": "addr:street=Via Verdi, addr:housenumber=4, addr:country=GB",
    },
    spacing_m=25,
)
