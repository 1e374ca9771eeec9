import json

import pytest

from cflat_bench.commands.learning import _rows, bench_learning
from tests.support import fleet


def test_learning_is_judged_by_trips_that_it_has_not_seen(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("cflat_bench.learning.measure.in_fresh_process", lambda f, *a: f(*a))
    learn, check = tmp_path / "learn.csv", tmp_path / "check.csv"
    learn.write_text(fleet.table([("EFGH", 12, 15)] * 60))
    check.write_text(fleet.table([("EFGH", 12, 12)] * 10, seed=1))
    bench_learning(fleet.grid().write(tmp_path / "grid.osm"), learn, check, copies=2, as_json=True)
    figures = json.loads(capsys.readouterr().out)
    learned = figures["learned"]
    assert learned["path_ratio"] == pytest.approx(12 / 15, abs=0.04)
    assert learned["median_ratio"] == pytest.approx(12 / 15, abs=0.04)
    assert figures["modelled"]["median_ratio"] < 0.6
    assert figures["copies"]["rows"] == 2 * learned["rows"]
    assert figures["thin"]["rows"] == pytest.approx(learned["rows"] / 20, rel=0.05)
    assert dict(_rows(figures))["  followed"] == "100.0%"
