import json
from types import SimpleNamespace

import pytest

import cflat
from cflat.importers.country import MIN_NODES
from cflat.store.store import Store
from cflat_bench.commands import build as command
from cflat_bench.commands.build import bench_build
from tests.support.networks import random_roads


def tiny_country(seed=1, nodes=MIN_NODES):
    return SimpleNamespace(roads=random_roads(seed, side=6 * nodes // MIN_NODES))


def test_two_countries_are_built_compared_and_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("cflat_bench.growth.in_fresh_process", lambda work, *given: work(*given))
    monkeypatch.setattr("cflat_bench.growth.generate_country", tiny_country)
    bench_build(MIN_NODES, factor=2, keep=tmp_path, as_json=True)
    figures = json.loads(capsys.readouterr().out)
    for size in ("small", "large"):
        kept, (*stages, total) = Store(tmp_path / size).current(), figures[size]["stages"].values()
        assert figures[size]["nodes"] == kept.network.nodes
        assert figures[size]["landmarks"] == len(kept.landmarks) > 0
        assert total["cpu_s"] == pytest.approx(sum(each["cpu_s"] for each in stages))
    small_s, large_s = (figures[size]["stages"]["total"]["wall_s"] for size in ("small", "large"))
    assert figures["growth"]["total"]["wall_s"] == large_s / small_s
    rows = dict(command._rows(figures))
    assert rows["nodes"].split()[1] == f"{figures['large']['nodes']:,}"
    with pytest.raises(cflat.InputError, match="small exists"):
        bench_build(MIN_NODES, keep=tmp_path)
