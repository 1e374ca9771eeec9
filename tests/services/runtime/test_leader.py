"""A consumer or a watcher that is replaced, or that dies of its work."""

import json

import pytest
from redis import WatchError

from cflat_services.consumer import batch, landmarks
from cflat_services.replica.snapshots import SnapshotStore
from cflat_services.runtime import leader
from cflat_services.transport.affected import read_affected
from cflat_services.transport.reading import read_oldest
from cflat_services.watcher import review
from cflat_services.watcher.obstacles import Surveyor
from cflat_services.watches.registry import Registry
from tests.support.consumer import Consumer
from tests.support.system import closure, receive, send, trip
from tests.support.watcher import Watcher


class Killed(BaseException):
    """Like a signal, it leaves a service no chance to tidy up."""


def poison(monkeypatch, module, name, kills):
    usual = getattr(module, name)

    def perhaps_die(*arguments, **options):
        if kills(*arguments):
            raise Killed
        return usual(*arguments, **options)

    monkeypatch.setattr(module, name, perhaps_die)


def deaths_until_it_works(system, kind):
    for deaths in range(10):
        service = system.start(kind)
        try:
            service.step()
            service.step()
        except Killed:
            continue
        return deaths
    pytest.fail("it goes on dying")


def test_a_standby_takes_over_at_once_from_a_consumer_that_stops(system, city):
    first, second = system.consumer, system.start(Consumer)
    system.redis.set(system.bus.keys.process(first.name), "running")
    system.report(closure(city.bridges[0].nodes))
    second.step()
    assert second.is_standing_by
    first.leave()
    system.consumer = second
    assert system.report({"id": "bridge", "cleared": True})["status"] == "lifted"


def test_a_consumer_that_wakes_overwrites_nothing(system, city):
    first = system.consumer
    system.report(closure(city.bridges[0].nodes, id="old"))
    stale = first._publisher.state
    system.consumer = system.start(Consumer)
    system.report({"id": "old", "cleared": True})
    system.report(closure(city.bridges[1].nodes, id="new"))

    first._publisher.writer.offer(stale)
    first._publisher.writer.save()
    assert list(SnapshotStore(system.store, "cflat").read().state.records) == ['["manual", "new"]']
    with pytest.raises(WatchError):
        landmarks.LandmarkFinder(system.bus, first._lease).work(first._follower.snapshot, stale, 9)
    assert [each.disruption.id for each in read_affected(system.bus)] == ["new"]
    send(system.redis, "disruptions", closure(city.bridges[2].nodes))
    # As the first might, between two checks
    assert read_oldest(system.bus, "cflat:disruptions", 9, None)
    assert system.report({"id": "bridge", "cleared": True})["status"] == "in_force"
    assert receive(system.redis)["status"] == "lifted"


@pytest.mark.parametrize("name", ["read_report", "apply_report"])
def test_a_poison_message_is_refused_and_the_rest_apply_in_order(system, city, monkeypatch, name):
    poison(monkeypatch, batch, name, lambda *given: "poison" in repr(given[:2][-1]))
    bridge = city.bridges[0].nodes
    for message in (closure(bridge), closure(bridge, id="poison")):
        send(system.redis, "disruptions", message)
    send(system.redis, "disruptions", closure(bridge, id="poison too"), reply_to=None)
    send(system.redis, "disruptions", {"id": "bridge", "cleared": True})
    assert deaths_until_it_works(system, Consumer) == 1 + 2 * leader.MAX_DEATHS

    first, refused, last = (receive(system.redis) for _ in range(3))
    assert (first["status"], refused["id"], last["status"]) == ("in_force", "poison", "lifted")
    assert "died" in refused["error"]["message"]
    ((_, letter),) = system.redis.xrange("cflat:dead-letters")
    assert b"poison too" in letter[b"body"]
    assert b"died" in letter[b"reason"]


def test_deaths_during_other_messages_condemn_none(system, city, monkeypatch):
    victims = [f"d{number}" for number in (0, 1, 0, 1, 2, 0, 1, 2, 0)]

    def is_next(_, report, *__):
        return victims and victims[0] == report.id and victims.pop(0)

    poison(monkeypatch, batch, "apply_report", is_next)
    for number in range(3):
        send(system.redis, "disruptions", closure(city.bridges[number].nodes, id=f"d{number}"))
    assert deaths_until_it_works(system, Consumer) == 9
    assert [receive(system.redis)["status"] for _ in range(3)] == ["in_force"] * 3
    assert not system.redis.exists("cflat:consumer:deaths")


def test_a_closure_whose_landmarks_are_poison_holds_without_them(system, city, monkeypatch):
    poison(
        monkeypatch, landmarks.LandmarkSearch, "affected_by", lambda _, each: each.id == "poison"
    )
    for number, name in enumerate(["poison", "sound"]):
        send(system.redis, "disruptions", closure(city.bridges[number].nodes, id=name))
    assert deaths_until_it_works(system, Consumer) == 1 + leader.MAX_DEATHS
    assert [each.disruption.id for each in read_affected(system.bus)] == ["sound"]
    assert system.redis.hlen("cflat:traffic:state") == 2


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b'{"id": "bad", "where": ' + b"[" * 100_000, "recursion"),
        (b'{"id": "bad", "description": "' + b"x" * 2**24, "16,777,246 bytes"),
        (b'{"id": "bad", "\xff', "Invalid JSON"),
    ],
    ids=["deep", "huge", "binary"],
)
def test_a_monstrous_message_is_refused_among_others(system, city, body, words):
    for message in (closure(city.bridges[0].nodes), body, {"id": "bridge", "cleared": True}):
        send(system.redis, "disruptions", message)
    system.consumer.step()
    system.consumer.step()
    first, refused, last = (receive(system.redis) for _ in range(3))
    assert (first["status"], last["status"]) == ("in_force", "lifted")
    assert words in refused["error"]["message"]


@pytest.mark.parametrize("task", [(review, "review_route"), (Surveyor, "obstacles")])
def test_a_poison_trip_ends_and_the_others_are_watched(system, city, monkeypatch, task):
    poison(monkeypatch, *task, lambda *given: given[-2].told.request.id == "poison")
    for name in ("poison", "sound"):
        system.ask(trip(city.home, city.work, id=name, watch=True))
    system.report(closure(city.bridges[0].nodes))
    monkeypatch.setattr("cflat_services.watcher.service.SLICE_S", 60)
    assert deaths_until_it_works(system, Watcher) == 1 + leader.MAX_DEATHS
    updates = map(json.loads, system.redis.lrange("cflat:replies:app", 0, -1))
    updates = {each["id"]: each for each in updates}
    assert (updates["sound"]["status"], updates["poison"]["watched"]) == ("ok", False)
    assert "died" in updates["poison"]["error"]["message"]


def test_a_watcher_that_was_replaced_takes_no_news_from_its_successor(system, city):
    first, second = system.start(Watcher), system.start(Watcher)
    system.redis.set(system.bus.keys.process(first.name), "running")
    first.step()
    first.leave()
    second.step()
    system.ask(trip(city.home, city.work, id="t", watch=True))
    assert Registry(system.bus).take_news(first.name, 9, 0) == []
    second.step()
    assert second.facts()["trips"] == 1
