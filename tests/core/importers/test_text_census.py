import gzip

import pytest

from cflat.importers import edges, text
from cflat.importers.census import Census
from cflat.importers.network import NetworkFile
from cflat.importers.nodes import count_nodes
from cflat.importers.speeds.census import count_speeds


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    for module in (text, edges):
        monkeypatch.setattr(module, "BLOCK_BYTES", 20_000)


def written(path, lines):
    content = "".join(f"{line}\r\n" for line in lines).encode()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path, path.stat().st_size


def test_a_table_has_a_point_for_each_arc_and_time_and_is_counted_in_silence(tmp_path, caplog):
    rows = (f"{node},{node + 1},5,6,Elm St,x" for node in range(5000))
    path, _ = written(tmp_path / "e.csv", ["Our roads", "from,to,06:00,18:00,name,note", *rows])
    found = NetworkFile(path).census({})
    assert (found.arcs, found.points, found.names) == pytest.approx((5000, 10_000, 5000), rel=0.01)
    assert not caplog.records


@pytest.mark.parametrize(("header", "arcs"), [("2 1 2 100", 1), ("2 9000000000 2 100", 0)])
def test_the_header_of_a_tpgr_is_believed_if_it_can_be_true(tmp_path, header, arcs):
    path, _ = written(tmp_path / "roads.tpgr", [header, "0 1 2 0 5 50 6"])
    found = NetworkFile(path).census({})
    assert (found.arcs, found.points) == (arcs, 2 * arcs)


@pytest.mark.parametrize("name", ["nodes.csv", "nodes.csv.gz"])
def test_a_file_is_judged_by_its_opening(tmp_path, name):
    rows = (f"{node},50.{node * 7919 % 10**5:05},8.5" for node in range(10_000, 30_000))
    assert count_nodes(*written(tmp_path / name, rows)) == pytest.approx(20_000, rel=0.05)


def test_speeds_have_a_point_for_each_day_and_no_more_segments_than_the_map_has_arcs(tmp_path):
    rows = (f"{way},mon-fri,{hour},30" for way in range(1000, 2000) for hour in (10, 11, 12, 13))
    file = written(tmp_path / "speeds.csv", ["way,day,hour,speed_kmh", *rows])
    for arcs, segments in ((10**6, 1000), (100, 100)):
        found = count_speeds(*file, arcs)
        expected = 4000, segments, segments * 20
        assert (found.readings, found.segments, found.points) == pytest.approx(expected, rel=0.01)


def test_a_file_that_is_no_table_is_left_for_the_import_to_refuse(tmp_path):
    assert count_speeds(*written(tmp_path / "speeds.csv", ["\0\1\2"]), 100) == Census()
