"""Patches on a map whose zones differ by an hour only in summer."""

import numpy as np
import pytest

from cflat.importers.osm.zone import NodeZones
from tests.support.networks import make_store
from tests.support.system import trip


@pytest.fixture
def own_store(city, tmp_path, monkeypatch):
    """The generated city, with its east in New Mexico."""
    lon = city.roads.lon[np.argsort(city.roads.node_id)]
    zones = NodeZones(["America/Phoenix", "America/Denver"], (lon > np.median(lon)).astype("u1"))
    monkeypatch.setenv("CFLAT_NOW", "2027-01-01T00:00:00Z")
    monkeypatch.setattr("cflat.building.importing.NodeZones", lambda _: zones)
    return make_store(tmp_path, city.roads, "BC20")


def test_patches_lead_round_a_closure_in_the_second_season(system, city, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-07-05T14:50:00Z")
    request = trip(city.home, city.work, depart_at="2027-07-05T15:00:00Z", include=["nodes"])
    usual = system.ask(request)["nodes"]
    where = {"nodes": list(city.bridges[0].nodes)}
    system.report(
        {"id": "bridge", "where": where, "effect": {"type": "closed"}, "repeats": "07:00-11:00"}
    )
    before = system.ask(request)
    assert system.resummarize() > 0
    after = system.ask(request)
    assert (before["method"], after["method"]) == ("exact", "cfca")
    assert after["nodes"] == before["nodes"] != usual
