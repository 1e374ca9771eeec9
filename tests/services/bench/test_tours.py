from cflat_bench.commands.tours import _rows
from cflat_bench.tours import measure_tours


def test_reordering_is_measured_on_tours_whose_windows_can_be_kept(city_store):
    figures = measure_tours(city_store, 7, 1, 3600, 0)
    given, nearest, reordered = figures["orders"].values()
    assert (nearest["late_s"], reordered["late_s"], figures["worse_than_given"]) == (0, 0, 0)
    assert reordered["duration_s"] <= nearest["duration_s"]
    assert reordered["driving_s"] < given["driving_s"]
    assert "0 late" in dict(_rows(figures))["reordered"]
