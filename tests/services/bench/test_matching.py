"""The benchmarks of matching and of the fleet's positions, on drawn maps."""

import pytest

from cflat_bench.commands.fleet import _rows
from cflat_bench.matching.replay import replay
from cflat_bench.matching.tracks import judge_tracks
from tests.support import fleet


def test_a_score_is_twice_the_common_length_over_both_lengths(tmp_path):
    files = {
        "nodes": [(0.01 * node, 0) for node in range(4)],
        "arcs": [(0, 1), (1, 2), (2, 3), (1, 0)],
        "track": [(0.0001 + 0.0002 * second, 0, second) for second in range(100)],  # two arcs
        "route": [(0,), (1,), (2,)],
    }
    for suffix, rows in files.items():
        lines = ("\t".join(map(str, row)) + "\n" for row in rows)
        (tmp_path / f"0.{suffix}").write_text("".join(lines))
    assert judge_tracks(tmp_path)["every 30 s"]["score"] == pytest.approx(2 * 2 / (2 + 3))


@pytest.mark.usefixtures("real_redis")
def test_a_replayed_trip_gains_from_earlier_ones_and_never_from_its_own(streets, tmp_path):
    store, path = streets(fleet.PICTURE, fleet.WAYS, spacing_m=100).store, tmp_path / "fixes.csv"
    # Two of the trips are hours from any other.
    path.write_text(fleet.table([("EFGH", 12, 12)] * 12 + [("EFGH", hour, 12) for hour in (9, 15)]))
    figures = replay(store, path, 120, print)
    assert (figures["trips"], figures["vehicles"]) == (14, 3)
    assert 0 < figures["changed"] <= 10
    assert figures["with"]["mean_error_s"] < figures["without"]["mean_error_s"] - 10
    assert "of 3 vehicles" in dict(_rows(figures))["positions"]
