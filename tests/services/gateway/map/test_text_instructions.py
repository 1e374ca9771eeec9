"""osrm-text-instructions, unchanged, words what OSRM's API answers."""

import json
import subprocess

import httpx
import pytest

from tests.support.osm import OsmMap
from tests.support.system import PATIENCE_S, running

SCRIPT = """
const words = require("osrm-text-instructions")("v5");
const steps = JSON.parse(require("fs").readFileSync(0, "utf8"));
console.log(JSON.stringify(steps.map((step) => words.compile("it", step))));
"""
MOTORWAY, RAMP = "highway=motorway, ref=A4", "highway=motorway_link, oneway=yes"
TOWN = OsmMap(
    """
    A-------B-------C-------D-------E
       F                         G

    H--I                            L     N
                                   M O----P----Q
                                    K
                                          R
    """,
    ways={
        "HI": "name=Via Roma",
        "IFB": f"{RAMP}, destination=Venezia;Bergamo, destination:ref=A4",
        "ABC": MOTORWAY,
        "CD": f"{MOTORWAY}, turn:lanes=through|through|slight_right",
        "DE": MOTORWAY,
        "DGL": f"{RAMP}, destination=Monza",
        "LMKOL": "junction=roundabout, name=Piazza Po",
        "OP": "name=Via Dante, turn:lanes:forward=left|through;right",
        "PQ": "name=Via Dante",
        "NPR": "name=Via Verdi",
    },
    nodes={"D": "highway=motorway_junction, ref=12"},
    corner=(45.5, 9.2),
)


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    network = TOWN.write(folder / "town.osm"), "--speeds", "free-flow", "--store", folder / "store"

    def between(*places, options=""):
        stops = ";".join(f"{lon:.6f},{lat:.6f}" for lat, lon in places)
        address = f"{url}/route/v1/car/{stops}?steps=true{options}"
        reply = httpx.get(address, timeout=PATIENCE_S, trust_env=False).raise_for_status()
        return reply.json()["routes"][0]["legs"][0]["steps"]

    with running("serve", *network, "--workers", 1, "--builders", 0) as url:
        yield between


def test_a_route_in_italian(steps, npm_packages):
    found = steps(TOWN.position("A"), TOWN.point(39, 5.5))
    worded = subprocess.run(
        ["node", "-e", SCRIPT],
        input=json.dumps(found),
        cwd=npm_packages.parent,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
    )
    assert json.loads(worded.stdout) == [
        "Continua verso est in A4",
        "Prendi l\u2019uscita 12 verso Monza",
        "Immèttitì in Piazza Po e prendi la 1ª uscita in Via Dante",
        "Svolta a destra in Via Verdi",
        "Sei arrivato alla tua destinazione, sulla sinistra",
    ]
    assert [step["maneuver"]["type"] for step in found[1:3]] == ["off ramp", "rotary"]
    assert {step["driving_side"] for step in found} == {"right"}
    assert found[3]["intersections"][0]["lanes"] == [
        {"indications": ["left"], "valid": False},
        {"indications": ["straight", "right"], "valid": True},
    ]


def test_lanes_where_the_route_goes_straight_on_outlast_a_silent_waypoint(steps):
    places = TOWN.position("H"), TOWN.position("C"), TOWN.position("E")
    found = steps(*places, options="&waypoints=0;2")
    assert found == steps(*places[::2])
    assert found[1]["destinations"] == "A4: Venezia, Bergamo"
    _, passed = found[-2]["intersections"]
    assert (passed["bearings"], passed["in"], passed["out"]) == ([90, 270], 1, 0)
    assert [lane["valid"] for lane in passed["lanes"]] == [True, True, False]
