import pytest

from cflat.errors import StoreError
from cflat.store.checks.network import check_network

DESTINATIONS, EXITS, LANES = 1, 2, 3


def signs(town, column):
    """Return a kind of text by way and direction, like `{"1>": ...}`."""
    ways = town.roads.ways
    return {
        f"{ways.id[row[0] // 2]}{'><'[row[0] % 2]}": text
        for row in ways.signs.tolist()
        if (text := ways.text(row[column]))
    }


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("", {}),
        ("destination=Como; Lecco;;Como", {"1>": "Como, Lecco"}),
        ("destination=Como, destination:ref=A9;E35", {"1>": "A9, E35: Como"}),
        ("destination:ref=A9, oneway=-1", {"1<": "A9"}),
        ("destination=none, destination:street=Via Roma", {"1>": "Via Roma"}),
        ("destination:forward=Como, destination:ref:backward=A4", {"1>": "Como", "1<": "A4"}),
        ("destination=Como, destination:forward=Lecco", {"1>": "Lecco"}),
        ("destination:lanes=Como;Lecco|Como", {"1>": "Como"}),
        ("destination:lanes=Lecco|Como", {}),
    ],
)
def test_destinations(read, tags, expected):
    assert signs(read("A-B", ways={"AB": tags}), DESTINATIONS) == expected


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("oneway=yes, turn:lanes=reverse;left||through", {"1>": "uturn;left|none|straight"}),
        ("highway=motorway, turn:lanes=none|merge_to_left", {"1>": "none|merge to left"}),
        ("oneway=-1, turn=Slight_Right", {"1<": "slight right"}),
        ("turn:lanes:backward=left|right", {"1<": "left|right"}),
        ("turn:lanes=left|right", {}),  # of which direction?
        ("oneway=yes, turn:lanes=sliigt_right|right", {}),
        ("oneway=yes, turn:lanes=|", {}),
        ("oneway=yes, turn:lanes=left" + "|" * 24, {}),
        ("oneway=yes, turn:lanes=left|right, access:lanes=psv|yes", {"1>": "right"}),
        ("oneway=yes, turn:lanes=left|right, bicycle:lanes=no|designated", {"1>": "left"}),
        ("oneway=yes, turn:lanes=left|right, bus:lanes=||designated", {"1>": "left|right"}),
        ("turn:lanes:forward=left|right, vehicle:lanes:forward=yes|no", {"1>": "left"}),
    ],
)
def test_lanes(read, tags, expected):
    assert signs(read("A-B", ways={"AB": tags}), LANES) == expected


@pytest.mark.parametrize(
    ("node", "ramp", "exits", "destinations"),
    [
        ("ref=7;8, name=Cormano", "", "7; 8", None),
        ("name=Cormano, exit_to=Bresso", "", "Cormano", "Bresso"),
        ("ref=7, exit_to=Bresso", "junction:ref=7b, destination=Como", "7b", "Como"),
    ],
)
def test_a_motorway_junction_names_the_ramp_that_leaves_it(read, node, ramp, exits, destinations):
    link = "highway=motorway_link, oneway=yes"
    town = read(
        "A-B-C\nE   D",
        ways={"AB": "highway=motorway", "BC": "highway=motorway", "EB": link}
        | {"BD": ", ".join(filter(None, (link, ramp)))},
        nodes={"B": f"highway=motorway_junction, {node}"},
    )
    assert signs(town, EXITS).get("4>") == exits
    assert signs(town, DESTINATIONS).get("4>") == destinations
    assert not {"1>", "2>", "3>"} & signs(town, EXITS).keys()


@pytest.mark.parametrize(
    ("place", "value", "fault"),
    [((1, 0), 4, "names no way"), ((0, 1), 99, "or no text"), ((1, 0), 0, "is out of order")],
)
def test_a_store_with_damaged_signs_is_refused(streets, place, value, fault):
    town = streets("A-B-C", ways={"AB": "destination=Como", "BC": "destination=Lecco"})
    arrays = town.network.map_arrays() | town.network.metric_arrays()
    arrays["ways.signs"] = arrays["ways.signs"].copy()
    arrays["ways.signs"][place] = value
    with pytest.raises(StoreError, match=rf"ways\.signs.*{fault}"):
        check_network(arrays, town.snapshot.manifest.network)
