"""The log says which disruption changed."""

import logging

import pytest

from tests.support.system import closure, send


@pytest.fixture
def logged(caplog):
    caplog.set_level(logging.INFO, "cflat_services.consumer.changes")
    return lambda: [each.getMessage() for each in caplog.records if each.module == "changes"]


def test_each_change_has_its_id_its_outcome_and_its_roads(system, city, logged, monkeypatch):
    bridge = city.bridges[0]
    message = closure(bridge.nodes, id="a\nb%s")
    lifting = {"id": message["id"], "cleared": True}
    for each in message, message, message | {"description": "Crane"}, lifting, lifting, message:
        system.report(each)
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T09:00:00Z")
    system.report(closure([-1, -2], id="stray"))
    *changes, refusal = logged()
    assert changes == [
        f"disruption 'a\\nb%s' of 'manual' {outcome} on {bridge.name!r}"
        for outcome in ("added", "changed", "lifted", "added", "ended")
    ]
    assert refusal.startswith("disruption 'stray' of 'manual' refused: \"node -1 is not in")


def test_a_feed_s_batch_takes_a_few_lines_and_hides_no_other_source(system, city, logged):
    nodes = city.bridges[0].nodes
    for number in range(200):
        send(system.redis, "disruptions", closure(nodes, id=str(number), source="feed"))
    send(system.redis, "disruptions", closure(nodes, id="mine"))
    system.consumer.step()
    assert logged()[0].startswith("disruption 'mine' of 'manual' added")
    assert logged()[11:] == ["and 190 more disruptions: 190 added"]
