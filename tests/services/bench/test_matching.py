"""The score, on a track drawn in the format of Kubicka's data set."""

import pytest

from cflat_bench.matching.tracks import judge_tracks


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
