import json

from cflat.store.snapshot import load
from cflat_bench.closure_work import measure_closure_work
from cflat_bench.patching import measure_patching


def test_the_experiment_counts_the_landmarks_that_it_skips(city_store):
    figures = json.loads(json.dumps(measure_patching(load(city_store), 20, seed=0)))
    for kind in ("random_arcs", "route_arcs"):
        each = figures[kind]
        assert each["disruptions"] == 20
        assert 0 < each["searched"] < each["affected"] <= 60
        assert 0 < each["per_affected"]["in_s"] < each["per_searched"]["in_s"]


def test_one_closure_s_work_is_given_by_the_kind_of_road(city_store):
    kinds = json.loads(json.dumps(measure_closure_work(load(city_store), 2, seed=0)))["kinds"]
    assert {"arterial, an hour", "arterial, open-ended", "any road, beside 40"} <= kinds.keys()
    for each in kinds.values():
        assert each["patched"] <= each["affected"] <= 60
    assert kinds["arterial, open-ended"]["affected"] == 60
    assert kinds["arterial, open-ended"]["bytes"] > 0
