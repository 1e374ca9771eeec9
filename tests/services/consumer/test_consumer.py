import pytest
from redis import WatchError

from cflat_services.consumer.landmarks import HORIZON_S
from cflat_services.transport.affected import AffectedReplica, read_affected
from cflat_services.transport.reading import read_oldest
from tests.support.consumer import Consumer
from tests.support.system import closure, receive, send, trip


@pytest.fixture
def commute_s(system, city):
    return lambda: system.ask(trip(city.home, city.work))["duration_s"]


@pytest.fixture
def bridge(city):
    return city.bridges[0].nodes


def test_a_disruption_is_put_in_force_updated_and_lifted(system, bridge, commute_s):
    usual_s = commute_s()
    assert system.report(closure(bridge)) == {
        "id": "bridge",
        "source": "manual",
        "status": "in_force",
        "arcs": len(bridge) - 1,
        "roads": ["Mill Bridge"],
        "traffic": 1,
        "saved": True,
    }
    closed_s = commute_s()
    system.report(closure(bridge, effect={"type": "slowdown", "factor": 1.1}))
    assert usual_s < commute_s() < closed_s
    assert system.report({"id": "bridge", "cleared": True})["status"] == "lifted"
    assert commute_s() == usual_s
    assert system.report({"id": "bridge", "cleared": True})["status"] == "unknown"


def test_sources_keep_their_own_ids(system, bridge, commute_s):
    usual_s = commute_s()
    system.report(closure(bridge, source="a:b", id="c"))
    system.report(closure(bridge, source="a", id="b:c"))
    system.report(closure(bridge, source="a", id="b:c", cleared=True))
    assert commute_s() > usual_s


@pytest.mark.parametrize("starts", ["08:00", None])
def test_a_repeated_message_makes_no_new_version(system, bridge, monkeypatch, starts):
    system.report(closure(bridge, starts))
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:55:00Z")
    assert system.report(closure(bridge, starts))["traffic"] == 1


def test_a_second_consumer_stands_by_and_one_that_was_replaced_commits_nothing(system, bridge):
    first, second = system.consumer, system.start(Consumer)
    system.redis.set(system.bus.keys.process(first.name), "running")
    first.step()
    send(system.redis, "disruptions", closure(bridge))
    held = read_oldest(system.bus, "cflat:disruptions", 1, None)
    send(system.redis, "disruptions", {"id": "bridge", "cleared": True})
    second.step()
    assert system.redis.xlen("cflat:disruptions") == 2

    system.redis.delete(system.bus.keys.process(first.name))
    second.step()
    second.step()
    with pytest.raises(WatchError):
        first._put_in_force(held)
    assert system.redis.hlen("cflat:traffic:state") == 0
    assert system.redis.llen("cflat:replies:app") == 2


def test_a_disruption_expires(system, bridge, monkeypatch):
    system.report(closure(bridge))
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T09:00:00Z")
    system.consumer.step()
    assert system.redis.hlen("cflat:traffic:state") == len(read_affected(system.bus)) == 0
    assert system.report(closure(bridge))["status"] == "over"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"where": {"nodes": [1, 10**9]}}, "node 1000000000 is not in the network"),
        ({"where": {"nodes": [1, 2000]}}, "not adjacent"),
        ({"where": {"nodes": [1]}}, "where.nodes"),
        ({"where": {"osm_way": 5}}, "where.osm_way"),
        ({"effect": {"type": "slowdown", "factor": 0.5}}, "factor"),
        ({"effect": {"type": "flood"}}, "flood"),
        ({"ends_at": "2027-01-04T07:59:00Z"}, "not after starts_at"),
        ({"cleared": True, "sorce": "feed"}, "sorce: unknown field"),
        ({"end_at": "2027-01-04T08:01:00Z"}, "end_at: unknown field"),
    ],
)
def test_a_bad_update_is_explained_and_changes_nothing(system, bridge, commute_s, changes, words):
    system.report(closure(bridge))
    closed_s, receipt = commute_s(), system.report(closure(bridge) | changes)
    assert (receipt["id"], receipt["status"]) == ("bridge", "error")
    assert words in receipt["error"]["message"]
    assert commute_s() == closed_s


def test_a_bad_message_that_wants_no_receipt_is_kept_with_its_reason(system, bridge):
    send(system.redis, "disruptions", b"{oops", reply_to=None)
    assert system.report(closure(bridge))["status"] == "in_force"
    ((_, letter),) = system.redis.xrange("cflat:dead-letters")
    assert letter[b"body"] == b"{oops"
    assert b"Invalid JSON" in letter[b"reason"]


def test_a_successor_finishes_in_order_what_its_predecessor_held(system, bridge):
    send(system.redis, "disruptions", closure(bridge))
    system.redis.xreadgroup("consumers", "consumer", {"cflat:disruptions": ">"})
    send(system.redis, "disruptions", {"id": "bridge", "cleared": True})
    successor = system.start(Consumer)
    successor.step()
    successor.step()
    assert [receive(system.redis)["status"] for _ in range(2)] == ["in_force", "lifted"]


def test_landmarks_that_no_replica_sees_are_found_again(system, bridge):
    system.report(closure(bridge))
    system.redis.delete("cflat:affected:serials")
    system.consumer.join()
    system.consumer.step()
    replica = AffectedReplica(system.bus)
    assert replica.catch_up()
    assert len(replica.in_force) == 1


def test_the_horizon_of_an_open_ended_closure_rolls_on(system, bridge, monkeypatch):
    system.report(closure(bridge, starts=None, ends=None))
    spans = []
    for time in ("07:50", "08:40", "09:00"):
        monkeypatch.setenv("CFLAT_NOW", f"2027-01-04T{time}:00Z")
        system.consumer.step()
        spans += [each.departures for each in read_affected(system.bus)]
    now_s = spans[0][0]
    assert spans == [(now_s, now_s + HORIZON_S)] * 2 + [(now_s + 4200, now_s + 4200 + HORIZON_S)]
