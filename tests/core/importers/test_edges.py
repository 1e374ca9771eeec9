import numpy as np
import pytest

from cflat.importers import read_network


def test_seconds_are_a_constant_and_ids_are_kept(write, arcs):
    roads = read_network(write("from,to,seconds,length_m\n70,-5,1.5,20\n-5,-5,0,0\n70,-5,3,21.5\n"))
    assert arcs(roads) == [(70, -5, [(0, 1.5)]), (-5, -5, [(0, 0)]), (70, -5, [(0, 3)])]
    assert roads.node_id.tolist() == [-5, 70]
    assert roads.length_m.tolist() == [20, 0, 21.5]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("00:00,01:00,12:30,13:00", "1,2,3,4"),
        ("0:00,1:00,12:30,13:00", "1,2,3,4"),
        ("00:00:00,01:00:00,12:30:00,13:00:00", "1,2,3,4"),
        ("12:00 AM,1:00 AM,12:30 PM,1:00 PM", "1,2,3,4"),
        ("12:00:00\u202fAM,1am,12:30 p.m.,1 PM", "1,2,3,4"),
        ("13:00,00:00,12:30,01:00", "4,1,3,2"),
        ("01:00,12:30,13:00,24:00", "2,3,4,1"),
    ],
)
def test_times_of_day_may_be_spelled_and_ordered_freely(write, arcs, titles, cells):
    roads = read_network(write(f"from,to,{titles}\n1,2,{cells}\n"))
    assert arcs(roads) == [(1, 2, [(0, 1), (3600, 2), (45_000, 3), (46_800, 4)])]
    assert roads.length_m is None


@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([-(2**63), 2**63 - 1], np.int64),
        ([2**53, 2**53 + 1], np.int64),
        ([1, 2**64 - 1], np.uint64),
    ],
)
def test_ids_are_unsigned_only_where_one_needs_it(write, ids, dtype):
    roads = read_network(write(f"from,to,seconds\n{ids[0]},{ids[1]},1\n"))
    assert (roads.node_id.tolist(), roads.node_id.dtype) == (ids, dtype)


def test_an_unknown_column_is_ignored_with_a_warning(write, arcs, caplog):
    roads = read_network(write("from,to,street,seconds\n1,2,Broadway,5\n"))
    assert arcs(roads) == [(1, 2, [(0, 5)])]
    assert "ignored unknown columns: 'street'" in caplog.text


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("from,to,minutes\n1,2,3", "line 1: no column holds travel times"),
        ("from,to,seconds,08:00\n1,2,3,4", "line 1: there are both `seconds` and times of day"),
        ("from,to,13:00,1:00 PM\n1,2,3,4", "'13:00' and '1:00 PM' are the same time of day"),
        ("from,to,00:00,25:00\n1,2,3,4", "line 1: the column '25:00' is not a time of day"),
        ("from,to,08:60\n1,2,3", "'08:60' is not a time of day"),
        ("from,to,13:00 PM\n1,2,3", "'13:00 PM' is not a time of day"),
        ("from,to,seconds\n1,2,3\n\n2,1,NaN", "line 4: arc 2 -> 1 takes nan s"),
        ("from;to;seconds\n1;2;inf", "line 2: arc 1 -> 2 takes inf s"),
        ("from,to,seconds,length_m\n1,2,3,-4", "line 2: length_m is -4"),
        ("from,to,seconds,length_m\n1,2,3,nan", "line 2: length_m is nan"),
        (f"from,to,seconds\n-1,{2**63},3", f"no 64-bit type holds both node -1 and {2**63}"),
    ],
)
def test_malformed_edges_are_named(write, refusal, content, expected):
    assert expected in refusal(read_network, write(content))
