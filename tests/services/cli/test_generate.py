import pytest

from cflat.importers.country import generate_country


def test_a_generated_city_has_about_the_nodes_asked_for(run, tmp_path):
    assert run("generate", "--store", tmp_path, "--nodes", 3000, "--seed", 4).status == 0
    (status,) = run("status", "--store", tmp_path, "--json").json()
    assert status["nodes"] == pytest.approx(3000, rel=0.2)
    assert (status["source"], status["landmarks"]) == ("generated city 4", 0)


@pytest.mark.parametrize(("nodes", "cause"), [(10, "at least 2,000"), (10**12, "do not fit")])
def test_a_city_of_an_impossible_size_is_refused(run, tmp_path, nodes, cause):
    refused = run("generate", "--store", tmp_path / "store", "--nodes", nodes)
    assert (refused.status, cause in refused.err) == (2, True)
    assert not (tmp_path / "store").exists()


def test_the_setting_for_memory_holds_for_a_generated_country(run, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_IMPORT_MEMORY_MB", "500")
    refused = run("generate", "--store", tmp_path, "--country")
    assert (refused.status, "do not fit in 500 MB" in refused.err) == (2, True)


def test_a_generated_country_is_labelled_so_and_can_be_crossed(run, tmp_path):
    assert run("generate", "--store", tmp_path, "--country", "--nodes", 30_000).status == 0
    assert "generated country 1" in run("status", "--store", tmp_path).out
    (reply,) = run("route", "--store", tmp_path, "--from", 0, "--to", 25_000, "--json").json()
    assert reply["distance_m"] > 5_000
    assert reply["speeds"] == "modelled"


def test_a_trip_in_a_generated_country_can_be_given_by_names(run, tmp_path):
    assert run("generate", "--store", tmp_path, "--country", "--nodes", 30_000).status == 0
    country = generate_country(nodes=30_000)
    (capital,), (village,) = (country.roads.features.settlements[at].names for at in (0, -1))
    trip = "--from", capital, "--to", village
    (reply,) = run("route", "--store", tmp_path, *trip, "--json").json()
    assert reply["nodes"][0] in country.cities[0]
    assert reply["nodes"][-1] >= country.cities[-1].stop
