import pytest

from tests.support.places import VILLAGES


@pytest.fixture
def villages(run, tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAT_STORE", str(tmp_path / "store"))
    assert run("import", VILLAGES.write(tmp_path / "map.osm"), "--speeds", "free-flow").status == 0


def test_names_on_the_command_line(run, villages):
    near = "{},{}".format(*VILLAGES.position("L"))
    (reply,) = run("search", "main", "st", "--near", near, "--json").json()
    assert [each["town"] for each in reply["places"][:2]] == ["Brook End", "Ashby"]
    assert "Main Street 12, Ashby (address)" in run("search", "12 main st").out

    trip = run("route", "--from", "back lane", "--via", "Mühlweg@5min", "--to", "via verdi 4")
    assert "'via verdi 4' is Via Giuseppe Verdi 4, Brook End" in trip.out
    refused = run("route", "--from", "back lane", "--to", "Main Street")
    assert refused.status == 2
    assert "'Main Street, Ashby' or 'Main Street, Brook End'" in refused.err
    table = run("matrix", "--from", "back lane", "--to", "Brook End")
    assert ',"back lane","Brook End",' in table.out
