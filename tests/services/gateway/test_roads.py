import pytest

from cflat.errors import StoreError
from cflat_services.gateway.roads import LatestNetwork


def test_it_keeps_the_network_while_the_store_is_away(draw, city_store, monkeypatch):
    monkeypatch.setattr("cflat_services.gateway.roads.RETRY_S", 0)
    store = draw("A-B").store
    store.backend.poll_s = 0
    latest = LatestNetwork(store)
    assert latest.get()[0].nodes == 2

    away = store.root.rename(store.root.with_name("away"))
    assert latest.get()[0].nodes == 2
    with pytest.raises(StoreError):
        LatestNetwork(store).get()

    away.rename(store.root)
    city_store.copy_to(store.location)
    assert latest.get()[0] == city_store.current().network
