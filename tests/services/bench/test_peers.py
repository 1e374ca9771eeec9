import io
import json
import math
import struct
import sys
import tarfile

import numpy as np
import osmium
import pytest

from cflat.errors import InputError
from cflat_bench.commands.peers import bench_peers, report
from cflat_bench.osrm import require_osrm
from cflat_bench.peers import compare, osrm, ours, valhalla
from cflat_bench.peers.contender import JAM_KMH, Change, Contender, Jam, PeerTrip
from cflat_bench.peers.trials import Timings, query_figures, time_changes
from cflat_bench.programs import run_step
from cflat_services.runtime.embedded import real_server
from tests.support.osm import OsmMap

TOWN = OsmMap(
    """
    A---B---C
    |   |   |
    D---E---F
    """,
    ways="AB BC BE ADE EFC",
)


@pytest.fixture
def pbf(tmp_path):
    with osmium.SimpleWriter(tmp_path / "town.osm.pbf") as writer:
        osmium.apply(TOWN.write(tmp_path / "town.osm"), writer)
    return tmp_path / "town.osm.pbf"


def test_cflat_is_measured_and_missing_peers_are_named(pbf, monkeypatch, capsys):
    for peer in ("osrm", "valhalla"):
        monkeypatch.setitem(sys.modules, peer, None)
    monkeypatch.setattr(compare, "PREPARATIONS", 1)
    monkeypatch.setattr(ours, "ROLES", ["worker", "consumer"])
    bench_peers(pbf, trips=20, as_json=True)
    figures = json.loads(capsys.readouterr().out)
    routers = figures["routers"]

    assert figures["routed_by_all"] == 20
    durations_s = [router["query"]["mean_duration_s"] for router in routers.values()]
    assert durations_s == pytest.approx([durations_s[0]] * len(routers), abs=0.01)
    for name in ["cflat fast", "cflat exact"] + ["cflat fast, through Redis"] * bool(real_server()):
        assert routers[name]["change"]["obeyed"] == routers[name]["change"]["tried"] > 0
    assert "OSRM is not measured: the comparison needs osrm-bindings" in report(figures)
    assert "Valhalla is not measured: the comparison needs pyvalhalla" in report(figures)


@pytest.mark.parametrize(
    ("require", "peer"), [(require_osrm, osrm), (valhalla.require_valhalla, valhalla)]
)
def test_a_peer_drives_a_jammed_road_at_the_speed_of_the_jam(require, peer, pbf, tmp_path):
    try:
        require()
    except InputError as error:
        pytest.skip(str(error))
    nodes = [(each.id, each.lat, each.lon) for each in osmium.FileProcessor(pbf, osmium.osm.NODE)]
    (a, lat, west), (b, _, east), *_ = sorted(nodes, key=lambda node: (-node[1], node[2]))
    jam = Jam((a, b), PeerTrip((lat, (west + east) / 2), (lat, east), None))
    half_m = math.radians(east - west) * math.cos(math.radians(lat)) * 6_371_000 / 2
    live = [each for each in peer.contenders(pbf, tmp_path / "peer") if each.change]
    assert live
    for contender in live:
        assert time_changes(contender, [jam])["obeyed"] == 1
        assert contender.duration_s(jam.trip) == pytest.approx(half_m / JAM_KMH * 3.6, rel=0.05)


@pytest.mark.parametrize(
    ("replies_s", "obeyed"), [([60, 90, 60, 60.5], 1), ([60, 60, 60, math.nan], 0)]
)
def test_a_change_counts_only_if_the_trip_then_takes_longer(replies_s, obeyed):
    replies, change = iter(replies_s), Change("nothing", lambda jam: lambda: None)
    router = Contender("scripted", "1", [], lambda trip: next(replies), change)
    figures = time_changes(router, [Jam((1, 2), PeerTrip((0, 0), (0, 1), None))] * 2)
    assert (figures["tried"], figures["obeyed"]) == (2, obeyed)
    assert (figures["median_s"] is None) == (obeyed == 0)


def test_queries_are_compared_on_the_trips_that_all_routers_answer():
    one = Timings(np.array([1.0, 3, 50]), np.array([10.0, 20, 30]))
    other = Timings(np.array([4.0, 6, 90]), np.array([10, 30, np.nan]))
    common, figures = query_figures([one, other])
    assert common == 2
    assert [(each["routed"], each["mean_s"]) for each in figures] == [(3, 2), (2, 5)]
    with pytest.raises(InputError, match="no trip has a route in every router"):
        query_figures([one, Timings(np.ones(3), np.full(3, np.nan))])


def test_a_speed_reaches_only_its_own_edge_in_valhallas_extract(tmp_path):
    path = tmp_path / "traffic.tar"
    with tarfile.open(path, "w") as tar:
        for tile_id in (10, 18):
            member = tarfile.TarInfo(f"2/{tile_id}.gph")
            member.size = 56
            tar.addfile(member, io.BytesIO(struct.pack("<2Q4I24x", tile_id, 0, 3, 3, 0, 0)))
    valhalla.TrafficExtract(path).set_speed([18 + (2 << 25)], 6)
    with tarfile.open(path) as tar:
        words = [struct.unpack("<32x3Q", tar.extractfile(each).read()) for each in tar]
    assert words == [(0, 0, 0), (0, 0, 0b11111111_1111111_1111111_0000011_0000011)]


def test_a_program_that_fails_is_named_with_its_last_words():
    with pytest.raises(InputError, match=r"packer failed \(no tiles\)"):
        run_step("packer", sys.executable, "-c", "raise SystemExit('no tiles')")
