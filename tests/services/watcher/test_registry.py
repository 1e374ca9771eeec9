"""How watches begin and end, and what they survive."""

import json

import pytest

from cflat_services.transport.inbox import Inbox
from cflat_services.watcher import review
from cflat_services.watches import registry
from tests.support.system import receive, send
from tests.support.watcher import Watcher


def test_a_watch_needs_an_id(town):
    reply = town.ask(town.request("A", "D", id=None))
    assert reply["error"] == {"code": "bad_request", "message": "watch: A watched trip needs an id"}


def test_a_cancelled_trip_hears_no_more(town):
    town.watch("A", "D")
    reply = town.ask_and_save({"id": "trip", "cancel": True})
    assert reply == {"id": "trip", "status": "cancelled"}
    town.close("BC")
    assert town.updates() == []
    assert (town.watcher.facts()["trips"], town.redis.keys("cflat:watch:*")) == (0, [])


def test_a_cancellation_needs_an_id(town):
    assert town.ask({"cancel": True})["error"]["message"] == "id: Field required"


def test_a_trip_is_known_by_its_list_and_its_id(town):
    town.watch("A", "D", id=1)
    town.ask({"id": "1", "cancel": True})
    send(town.redis, "requests", {"id": 1, "cancel": True}, reply_to="another")
    town.worker.step()
    town.close("BC")
    assert [update["id"] for update in town.updates()] == [1]


def test_a_trip_is_forgotten_once_it_has_arrived(town):
    town.watch("A", "D")
    town.set_clock("08:03")
    assert town.updates() == []
    assert (town.watcher.facts()["trips"], town.redis.keys("cflat:watch:*")) == (0, [])


def test_a_bad_position_leaves_the_watch_as_it_was(town):
    town.watch("A", "D")
    assert town.watch({"lat": 0, "lon": 0}, "D")["error"]["code"] == "off_map"
    town.close("BC")
    assert [update["duration_s"] for update in town.updates()] == [220]


@pytest.mark.parametrize(
    ("depart_at", "reason"),
    [("2027-01-05T08:01:00Z", "more than 24 hours"), ("2027-01-04T07:00:00Z", "it is over")],
)
def test_a_trip_that_is_out_of_time_is_answered_but_not_watched(town, depart_at, reason):
    reply = town.watch("A", "D", depart_at=depart_at)
    assert (reply["status"], reply["watched"], town.watcher.facts()["trips"]) == ("ok", False, 0)
    assert reason in reply["warnings"][0]


def test_the_number_of_trips_is_limited(town, monkeypatch):
    monkeypatch.setattr(registry, "MAX_TRIPS", 1)
    town.watch("A", "D", id="first")
    refused = town.watch("A", "D", id="second")
    assert (refused["status"], refused["watched"]) == ("ok", False)
    assert "limit of 1 watched trips" in refused["warnings"][0]
    assert "watched" not in town.watch("B", "D", id="first")


def test_redis_stays_bounded_while_no_watcher_runs(town, monkeypatch):
    monkeypatch.setattr(registry, "MAX_TRIPS", 1)
    town.watch("A", "D")
    for minute in range(5, 60, 5):
        town.set_clock(f"08:{minute:02}")
        assert "watched" not in town.ask(town.request("A", "D", id=minute))
    assert town.redis.hlen("cflat:watch:records") == 1
    assert town.redis.scard("cflat:watch:news") <= 4
    town.close("BC")
    assert [update["id"] for update in town.updates()] == [55]
    assert town.watcher.facts()["trips"] == 1


def test_replies_are_kept_until_the_trip_is_over(town):
    send(town.redis, "requests", town.request("A", "D", depart_at="2027-01-04T10:00:00Z"))
    town.worker.step()
    town.ask(town.request("A", "D", watch=False))
    assert town.redis.ttl("cflat:replies:app") > 7200
    receive(town.redis)
    town.close("BC")
    town.watcher.step()
    assert town.redis.ttl("cflat:replies:app") > 7200


def hold(town, message):
    """Have a slow worker take a message. Return what makes it finish."""
    send(town.redis, "requests", message)
    inbox = Inbox(town.bus, "cflat:requests", "workers", "slow")
    letters, _ = inbox.read_new(1, None, then_get="nothing")
    return lambda: town.worker._answer(letters)


@pytest.mark.parametrize(("cancels", "durations_s"), [(False, [160]), (True, [])])
def test_the_later_message_wins_whichever_is_answered_first(town, cancels, durations_s):
    finish = hold(town, town.request("A", "D"))
    town.ask(town.request("B", "D", cancel=cancels or None))
    finish()
    assert receive(town.redis)["error"]["code"] == "superseded"
    town.close("BC")
    assert [update["duration_s"] for update in town.updates()] == durations_s


def test_a_request_that_two_workers_answer_counts_once(town):
    finish = hold(town, town.request("A", "D"))
    finish()
    town.ask({"id": "trip", "cancel": True})
    finish()
    assert [reply["status"] for reply in town.updates()] == ["cancelled"]
    assert town.watcher.facts()["trips"] == 0


@pytest.mark.parametrize("reopens", [False, True])
def test_a_change_between_the_answer_and_the_registration_is_not_missed(town, reopens):
    if reopens:
        town.close("BC")
    town.ask(town.request("A", "B", watch=False))
    finish = hold(town, town.request("A", "D"))
    town.lift("BC") if reopens else town.close("BC")
    assert town.updates() == []
    finish()
    durations_s = [reply["duration_s"] for reply in town.updates()]
    assert durations_s == ([220, 180] if reopens else [180, 220])


def test_no_update_is_sent_for_a_trip_that_was_cancelled_meanwhile(town, monkeypatch):
    town.watch("A", "D")
    town.close("BC")
    review_route = review.review_route

    def cancelling(*arguments):
        town.ask({"id": "trip", "cancel": True})
        return review_route(*arguments)

    monkeypatch.setattr(review, "review_route", cancelling)
    assert town.updates() == []
    assert town.redis.keys("cflat:watch:*") == []


def test_a_restarted_watcher_catches_up_and_repeats_nothing(town):
    town.watch("A", "D", id="detours")
    town.watch("D", "A", id="is told")
    town.watch("G", "H", id="reopens")
    town.close("CB")
    town.close("GH")
    assert len(town.updates()) == 2
    town.close("BC")
    town.lift("GH")
    town.watcher = town.start(Watcher)
    updates = {update["id"]: update["duration_s"] for update in town.updates()}
    assert updates == {"detours": 220, "reopens": 60}


def test_a_second_watcher_stands_by_until_the_first_is_gone(town):
    town.watch("A", "D")
    town.redis.set(town.bus.keys.process(town.watcher.name), "{}")
    first, town.watcher = town.watcher, town.start(Watcher)
    town.close("BC")
    assert (town.updates(), town.watcher.is_standing_by) == ([], True)
    town.redis.delete(town.bus.keys.process(first.name))
    assert len(town.updates()) == 1


def test_a_watcher_puts_back_the_trips_that_redis_has_lost(town):
    for name in ("lost", "cancelled", "moved"):
        town.watch("A", "D", id=name)
    town.redis.flushall()
    town.worker.join()
    town.consumer.join()
    town.ask({"id": "cancelled", "cancel": True})
    town.ask(town.request("G", "H", id="moved"))
    town.watch("A", "D", id="new")
    town.close("BC")
    assert sorted(update["id"] for update in town.updates()) == ["lost", "new"]
    assert town.watcher.facts()["trips"] == town.redis.hlen("cflat:watch:records") == 3


def test_a_fault_of_ours_ends_only_its_own_watch(town, monkeypatch):
    town.watch("A", "D", id="bad")
    town.watch("A", "D", id="good")
    review_route = review.review_route
    monkeypatch.setattr(
        review,
        "review_route",
        lambda *a: 1 / 0 if a[2].told.request.id == "bad" else review_route(*a),
    )
    town.close("BC")
    assert {each["id"]: each["status"] for each in town.updates()} == {"bad": "error", "good": "ok"}


def test_a_batch_ignores_watch(town, run):
    batches = [json.dumps(town.request("A", "D", watch=each)).encode() for each in (True, False)]
    watched, plain = (
        run("route", "--batch", "-", "--store", town.store.root, stdin=each) for each in batches
    )
    assert watched.out == plain.out
    assert plain.json()[0]["duration_s"] == 180
