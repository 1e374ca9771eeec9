"""Matching rows to arcs, and the report. An arc of 1 km takes 3,600 s divided by its km/h."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

from cflat.errors import InputError
from cflat.graph.period import DAY_S, WEEK_S
from cflat.importers import read_network, text
from cflat.metric.prepare import prepare
from tests.core.importers.speeds.maps import is_fifo, map_of, pairs, travel_s
from tests.support.networks import roads_of
from tests.support.osm import OsmMap, node_id
from tests.support.references import straight_reference


def constants(roads):
    """Return the travel times that differ from free flow."""
    times_s = {pair: round(travel_s(roads, *pair), 3) for pair in pairs(roads)}
    return {pair: time_s for pair, time_s in times_s.items() if time_s != 60}


def test_osrm_rows_may_have_more_cells_and_the_last_one_wins(speeds):
    roads = speeds("1,2,10\n3,2,20,1.5\n1,2,30,,a comment\n")
    assert constants(roads) == {(1, 2): 120, (3, 2): 180}
    assert (roads.speeds, roads.period_s) == ("given", DAY_S)
    assert roads.notes == (
        "a.csv: 3 of 3 rows of OSRM speeds matched, on 2 arcs",
        "a.csv: 1 row replaced by a later row, as on line 1: line 3 says it again",
    )


def test_a_speed_of_zero_closes_the_arc(speeds):
    roads = speeds("1,2,0\n2,3,30\n")
    assert roads.is_open.tolist() == [pair != (1, 2) for pair in pairs(roads)]
    assert constants(roads) == {(2, 3): 120}
    assert prepare(roads).is_open(np.arange(7)).sum() == 6
    assert "a.csv: 1 arc closed by a speed of 0" in roads.notes


def test_a_later_file_opens_a_closed_arc_but_the_model_does_not(speeds):
    reopened = speeds("1,2,0\n", "1,2,30\n")
    assert (constants(reopened), len(reopened.open_arcs())) == ({(1, 2): 120}, 7)
    assert not speeds("1,2,0\n", "2,3,30\n", "modelled").is_open[0]


def test_later_sources_win(speeds):
    roads = speeds("modelled", "1,2,10\n2,3,10\n", "2,3,20\n")
    assert [travel_s(roads, n, n + 1, "tue 08:00") for n in (1, 2, 3)] == [360, 180, 63]
    assert roads.speeds == "partly_modelled"
    roads = speeds("1,2,10\n", "modelled")
    assert travel_s(roads, 1, 2, "tue 08:00") == 63
    assert "name `modelled` first" in roads.notes[-1]


@pytest.mark.parametrize("cut", ["3", "3,", "3,4", "3,4,", '3,4,"2'])
def test_a_file_that_is_cut_off_keeps_its_other_rows_and_the_line_is_named(speeds, cut):
    roads = speeds(f"1,2,30\n2,3,20\n{cut}")
    assert constants(roads) == {(1, 2): 120, (2, 3): 180}
    assert "2 of 3 rows" in roads.notes[0]
    assert "as on line 3" in roads.notes[1]


@pytest.mark.parametrize("row", ["n/a,2,30", ",2,30", "1,2,"])
def test_a_bad_first_row_is_not_taken_for_a_title(speeds, row):
    notes = speeds(f"{row}\n2,3,20\n").notes
    assert "1 of 2 rows" in notes[0]
    assert "as on line 1" in notes[1]


def test_a_last_number_that_may_be_cut_off_is_named(speeds):
    assert "possibly cut off, as on line 2" in speeds("1,2,30\n2,3,2").notes[1]


@pytest.mark.parametrize("content", ["", "\ufeff", "\r\n,,\r\n", gzip.compress(b"", mtime=0)])
def test_an_empty_file_is_said_to_be_empty(speeds, content):
    with pytest.raises(InputError, match=r"a\.csv: the file is empty"):
        speeds(content)


@pytest.mark.parametrize("node", [2**32 + 1, 2**53 + 1, 2**64 - 2])
def test_decimals_crlf_a_bom_and_big_ids_are_read(speeds, node):
    roads = map_of({1: ("primary", [node - 1, node, node + 1])})
    roads = speeds(f"\ufeff{node},{node + 1},22.5\r\n", roads=roads)
    assert constants(roads) == {(node, node + 1): 160}


SAME_SPEEDS = {
    "semicolons": "1;2;22,500\n2;3;30\n",
    "semicolons and points": "1;2;22.500\n2;3;30\n",
    "tabs": "1\t2\t22,5\r2\t3\t30\r",
    "quotes and padding": '"1" , "2" , "22,5"\n 2 , 3 , 30 \n',
    "title and empty rows": "Speeds, Milan, März\n\n1,2,22.5,,\n,,\n2,3,30,,\n".encode("cp1252"),
    "declared separator": "sep=~\n1~2~22.5\n2~3~30\n",
    "ids as floats": "1.0,2.0,22.5\n2.0,3.0,30.0\n",
    "compressed UTF-16": gzip.compress("1,2,22.5\r\n2,3,30\r\n".encode("utf-16")),
    "a header": "From Node;To Node;Speed (km/h)\n1;2;22,5\n2;3;30\n",
    "a note over lines": 'from,to,kph,note\n1,2,22.5,"' + "a\n" * 30 + '"\n2,3,30,\n',
}


@pytest.mark.parametrize("content", SAME_SPEEDS.values(), ids=SAME_SPEEDS)
def test_speeds_read_alike_however_they_are_saved(speeds, content):
    roads = speeds(content)
    assert constants(roads) == {(1, 2): 160, (2, 3): 120}
    assert len(roads.notes) == 1


def test_the_report_says_why_rows_did_not_match(speeds):
    rows = ["1,2,30", "1,99,30", "98,1,30", "1,3,30", "5,4,30", "2,3,-5", "2,3,fast", "2,x,30"]
    assert [note[7:] for note in speeds("\n".join([*rows, ""])).notes] == [
        "1 of 8 rows of OSRM speeds matched, on 1 arc",
        "2 rows left out (unknown node), as on line 2: node 99 is not in the network",
        "1 row left out (not adjacent), as on line 4: no arc joins 1 and 3",
        "1 row left out (against a one-way), as on line 5: the road runs only from 4 to 5",
        "2 rows left out (bad speed), as on line 6: -5 km/h is not a speed from 0.1 to 300 km/h",
        "1 row left out (bad id), as on line 8: 'x' in column 'to' is not an id; "
        "ids are whole numbers",
    ]


def test_batches_change_neither_the_speeds_nor_the_report(speeds, monkeypatch):
    rows = ["1,2,{}\r\n", "2,9,{}\r\n", '2,3,{},"a\r\nb"\r\n', "3,4\r\n", "\r\n"]
    content = "".join(rows[n % 5].format(1 + n % 97) for n in range(5000))
    whole = speeds(content)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1)
    in_batches = speeds(content)
    assert (constants(in_batches), in_batches.notes) == (constants(whole), whole.notes)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("8,9,30\n", "no row of OSRM speeds matches.*line 1: node 8 is not in the network"),
        ("1,2,x\n", "no row of OSRM speeds matches.*bad speed"),
        ("way,time,kmh\n7,08:00,30\n", "way 7 is not in the network"),
        ("1,2" + ",30" * 24 + "\n", "a row needs 2018 cells but .* has 26"),
        ("from,to,speed\n1,2,30\n", "line 1: .* call it speed_kmh or speed_mph"),
        ("way,kmh,mph\n10,16,10\n", "line 1: one column must hold the speeds"),
        ("way,hour,time,kmh\n10,8,8:00,10\n", "line 1: there are both"),
        ("way,from,kmh\n10,1,10\n", "line 1: a node pair needs both"),
        ("u,v,hour,kmh\n1,2,8,30\n", "expected a header with the columns from,to or way"),
        ("way,kmh\n", "line 1: the header has no rows"),
        (b"PK\x03\x04", "the workbook or zip archive is cut off"),
    ],
)
def test_a_file_of_no_use_is_refused_with_the_reason(speeds, content, expected):
    with pytest.raises(InputError, match=expected):
        speeds(content)


def test_a_jump_that_breaks_fifo_is_repaired_and_counted(speeds):
    roads = speeds("from,to,time,kmh\n1,2,08:00,1\n1,2,08:05,60\n2,3,08:00,30\n")
    assert is_fifo(roads, 1, 2)
    # Entering at 08:00 is no worse than waiting five minutes and then driving for one.
    assert travel_s(roads, 1, 2, "mon 08:00") == pytest.approx(360, abs=1)
    assert roads.notes[1].startswith("a.csv: 1 arc repaired")


def test_a_way_is_matched_in_either_direction_or_both(speeds):
    rows = "way,direction,kmh\n10,,30\n10,Backward,20\n20,backward,10\n20,north,10\n"
    roads = speeds(rows)
    forward, backward = [(1, 2), (2, 3), (3, 4)], [(2, 1), (3, 2), (4, 3)]
    assert constants(roads) == dict.fromkeys(forward, 120) | dict.fromkeys(backward, 180)
    assert "(against a one-way), as on line 4" in roads.notes[1]
    assert "(bad direction), as on line 5" in roads.notes[2]


def test_a_way_with_two_nodes_is_followed_from_one_to_the_other(speeds):
    roads = speeds("way,from,to,kmh\n10,1,3,30\n10,4,2,20\n77,4,5,10\n10,1,5,5\n77,1,3,5\n")
    assert constants(roads) == {(1, 2): 120, (2, 3): 120, (4, 3): 180, (3, 2): 180, (4, 5): 360}
    assert "line 5: no part of way 10 joins 1 and 5" in roads.notes[1]
    assert "line 6: way 77 is not in the network" in roads.notes[2]


def test_round_a_closed_way_the_shorter_stretch_is_meant(speeds):
    ring = map_of({1: ("primary", [1, 2, 3, 4, 5, 1])})
    roads = speeds("way,from,to,kmh\n1,1,4,30\n1,5,2,20\n", roads=ring)
    assert constants(roads) == {(1, 5): 120, (5, 4): 120, (5, 1): 180, (1, 2): 180}


def test_one_table_may_mix_ways_and_node_pairs(speeds):
    roads = speeds("way,from,to,kmh\n20,,,30\n,2,1,20\n,2,,10\n,,,10\n")
    assert constants(roads) == {(4, 5): 120, (2, 1): 180}
    assert "2 rows left out (bad id), as on line 4" in roads.notes[1]


def test_a_network_without_ways_takes_node_pairs_and_lengths_from_coordinates(speeds):
    own = {3600: 50, 8 * 3600: 90}
    plain = roads_of([(0, 1, 7), (0, 1, 9), (1, 0, own)], {0: (0, 0), 1: (0.009, 0)})
    daily = speeds("from,to,kmh\n0,1,36\n", roads=plain)
    assert daily.period_s == DAY_S
    assert daily.scale[:2] == pytest.approx([100.08, 100.08], abs=0.01)

    weekly = speeds("from,to,day,kmh\n0,1,weekend,36\n", roads=plain)
    assert weekly.period_s == WEEK_S
    for time_s in range(0, WEEK_S, 5000):
        expected_s = np.interp(time_s, list(own), list(own.values()), period=DAY_S)
        assert travel_s(weekly, 1, 0, time_s) == pytest.approx(expected_s)

    with pytest.raises(InputError, match="the network has no ways"):
        speeds("way,kmh\n1,30\n", roads=plain)
    with pytest.raises(InputError, match="speeds need the arcs' lengths"):
        speeds("0,1,30\n", roads=replace(plain, lat=None, lon=None))


def test_speeds_fit_a_map_as_the_importer_reads_it(speeds, tmp_path):
    town = OsmMap("A---B---C", {"ABC": "highway=primary"})
    a, b, c = map(node_id, "ABC")
    mapped = read_network(town.write(tmp_path / "town.osm"))
    rows = f"way,from,to,kmh\n{town.way_id('ABC')},{c},{a},36\n"
    roads = speeds("modelled", rows, roads=mapped)
    assert [travel_s(roads, c, b), travel_s(roads, b, a)] == pytest.approx([10, 10], abs=0.01)
    assert travel_s(roads, a, b, "mon 08:00") == pytest.approx(1.05 * travel_s(roads, a, b))
    assert roads.notes[:-1] == mapped.notes


@pytest.mark.parametrize(
    ("header", "cells", "times_s"),
    [
        ("", "," + ",".join(["36"] * 288 + ["18"] * 1728), (10, 20)),  # Mapbox's, from Sunday
        ("", ",36", (10, 10)),
        ("OpenLR;km/h\n", ";18,0", (20, 20)),
    ],
    ids=["week", "constant", "header"],
)
def test_rows_may_be_keyed_by_openlr(speeds, tmp_path, header, cells, times_s):
    town = OsmMap("A---B---C---D", {"ABCD": "highway=tertiary"})
    a, b, c, d = map(node_id, "ABCD")
    mapped = read_network(town.write(tmp_path / "town.osm"))
    line = straight_reference(town.position("D"), town.position("B"))
    keys = straight_reference((1, 1), (1, 1.001)), line[:-4], line
    roads = speeds(header + "".join(f"{key}{cells}\n" for key in keys[::-1]), roads=mapped)
    for pair in (d, c), (c, b):
        found_s = [travel_s(roads, *pair, at) for at in ("sun 12:00", "tue 12:00")]
        assert found_s == pytest.approx(times_s, rel=0.02)
    for pair in (b, a), (c, d):
        assert travel_s(roads, *pair) == pytest.approx(travel_s(mapped, *pair))
    summary, damaged, far = roads.notes[-3:]
    assert ("1 of 3 rows" in summary, "cut off" in damaged, "no road fits" in far) == (True,) * 3


@pytest.mark.parametrize("rows", ["{},{},120\n", "from,to,time,kmh\n{},{},08:00,120\n"])
@pytest.mark.parametrize(("vehicle", "kmh"), [("car", 120), ("truck", 70)])
def test_a_measured_speed_replaces_the_waits_and_keeps_a_trucks_limit(
    speeds, tmp_path, rows, vehicle, kmh
):
    ways, nodes = {"ABC": "highway=trunk, maxspeed:hgv=70"}, {"B": "highway=traffic_signals"}
    path = OsmMap("A---B---C", ways, nodes).write(tmp_path / "town.osm")
    a, b = map(node_id, "AB")
    roads = speeds(rows.format(a, b), roads=read_network(path, profile=vehicle))
    assert travel_s(roads, a, b, "mon 08:00") == pytest.approx(360 / kmh, rel=0.02)
