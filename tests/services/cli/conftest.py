import pytest

from tests.support.networks import make_store, roads_of


@pytest.fixture(scope="session")
def street_store(tmp_path_factory):
    """A one-way street in Berlin's zone: 1 -> 2 -> 3 -> 4, and back from 3 to 1."""
    arcs = [(1, 2, 30), (2, 3, 45), (3, 1, 5), (3, 4, 5)]
    positions = {1: (-33.9, -70.6), 2: (-33.9, -70.61), 3: (-33.91, -70.61), 4: (-33.92, -70.61)}
    folder = tmp_path_factory.mktemp("street")
    return make_store(folder, roads_of(arcs, positions), None, "Europe/Berlin")


@pytest.fixture
def street(street_store, tmp_path, monkeypatch):
    """Work in an empty folder. It is Monday in UTC, but 00:30 on Tuesday, 2027-01-05, in Berlin."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAT_STORE", str(street_store.root))
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T23:30:00Z")
    return tmp_path
