import pytest

from cflat.importers import read_network


def network_around(points):
    """Put an arc with these points, in seconds, on line 3, between two constant ones."""
    k = len(points.split()) // 2
    return f"3 3 {k + 2} 86400\n0 1 1 0 1\n1 2 {k} {points}\n2 0 1 0 2\n"


ALLOWED = {
    "a slope of -1": ("0 100 60 40", [(0, 100), (60, 40)]),
    "a slope of -1 around midnight": ("10 40 86350 100", [(10, 40), (86_350, 100)]),
    "a slope of -1 but for rounding": ("0.1 0.8 0.3 0.6", [(0.1, 0.8), (0.3, 0.6)]),
    "any rise": ("0 0 1 5000", [(0, 0), (1, 5000)]),
    "the longest time": ("0 1e7", [(0, 1e7)]),
    "a point that closes the day": ("0 5 600 9 86400 5", [(0, 5), (600, 9)]),
    "midnight only at the end": ("600 9 86400 5", [(0, 5), (600, 9)]),
    "a point said twice": ("0 5 600 9 600 9", [(0, 5), (600, 9)]),
}


@pytest.mark.parametrize(("points", "expected"), ALLOWED.values(), ids=ALLOWED)
def test_fifo_times_pass_with_each_point_once(write, arcs, points, expected):
    roads = read_network(write(network_around(points)))
    assert arcs(roads) == [(0, 1, [(0, 1)]), (1, 2, expected), (2, 0, [(0, 2)])]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ("0 5 28800 -0.5", "takes -0.5 s at 08:00; a travel time must be finite and 0 or more"),
        ("0 10000001", "takes 10000001 s at 00:00, above the limit of 10,000,000 s"),
        ("0 100 60 39.99", "takes 100 s at 00:00 but 39.99 s at 00:01, so leaving later arrives"),
        ("10 39 86350.5 100", "takes 100 s at 23:59:10.5 but 39 s at 00:00:10, so leaving later"),
        ("600 5 300 5", "has a point at 00:05 after one at 00:10"),
        ("600 5 600 6", "takes both 5 s at 00:10 and 6 s at 00:10"),
        ("0 5 86400 6", "takes both 6 s at 24:00 and 5 s at 00:00"),
        ("0 5 86401 5", "has a point at 86401 s, outside the day"),
        ("-1 5", "has a point at -1 s, outside the day"),
    ],
)
def test_a_bad_time_is_named_with_line_arc_and_values(write, refusal, points, expected):
    assert f"line 3: arc 1 -> 2 {expected}" in refusal(read_network, write(network_around(points)))
