"""What polls put on the queue. No consumer runs here."""

import json
import logging
import os
import time

import pytest

from cflat_services.feeds.origins import PollError
from cflat_services.feeds.pages import fetch_pages
from cflat_services.runtime.leader import NotLeaderError
from tests.support.feeds import work_zone, wzdx
from tests.support.system import closure

A, B = work_zone("a"), work_zone("b")


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def test_only_what_changed_is_sent(poller):
    assert poller.poll(wzdx(A, B)) == ["a", "b"]
    assert poller.poll(wzdx(B, A)) == []
    assert poller.poll(wzdx(A, work_zone("b", "flagging"))) == ["b"]


def test_an_event_that_is_gone_is_lifted_once_even_after_a_restart(poller):
    poller.poll(wzdx(A, B))
    poller.restart()
    assert (poller.poll(wzdx(B)), poller.poll(wzdx(B)), poller.poll("[]")) == (["-a"], [], ["-b"])


def test_in_a_feed_of_changes_silence_lifts_nothing(poller):
    poller.restart(is_snapshot=False)
    poller.poll(wzdx(A, B))
    assert poller.poll(wzdx()) == poller.poll("") == []
    reopened, cancelled = work_zone("a", "all-lanes-open"), work_zone("b", event_status="cancelled")
    assert sorted(poller.poll(wzdx(reopened, cancelled))) == ["-a", "-b"]
    assert poller.sent()[0]["updated_at"] == "2027-01-01T00:00:00Z"


def test_a_log_of_changes_sends_only_its_new_lines(poller):
    poller.restart(is_snapshot=False)
    assert poller.poll(lines(closure([1, 2]))) == ["bridge"]
    assert poller.poll(lines(closure([1, 2]), {"id": "bridge", "cleared": True})) == ["-bridge"]


@pytest.mark.parametrize(
    ("body", "portions"),
    [
        (lines(*(closure([1, 2]) | {"id": str(at)} for at in range(600))), [250, 250, 100]),
        ("".join(f"CwRbWyNG9RpsCQCb/jsbtAT/6/+j{at:04},30\n" for at in range(1100)), [1, 1, 1]),
    ],
    ids=["events", "openlr"],
)
def test_a_large_poll_leaves_room_for_closures_from_elsewhere(poller, monkeypatch, body, portions):
    queued = []

    def consume(_):
        queued.append(len(poller.sent()))
        poller.bus.redis.delete("cflat:disruptions")

    monkeypatch.setattr("cflat_services.feeds.outbox.processes", lambda *_: ["a consumer"])
    monkeypatch.setattr(poller.feed.stop, "wait", consume)
    last = poller.poll(body)
    assert [*queued, len(last)] == portions
    assert poller.poll() == []


def test_an_event_that_has_become_malformed_is_not_lifted(poller, caplog):
    poller.poll(wzdx(A, B))
    assert poller.poll(wzdx(work_zone("a", end_date="soon"))) == ["-b"]
    assert "event 'a': properties.end_date" in caplog.text
    assert poller.poll(wzdx()) == ["-a"]


def test_an_event_that_has_lost_its_id_is_not_lifted(poller):
    nameless = work_zone(None)
    poller.poll(wzdx(A, B, nameless))
    assert poller.poll(wzdx(A, nameless)) == ["-b"]
    with pytest.raises(PollError, match="lost its id"):
        poller.poll(wzdx(nameless, nameless))
    assert poller.ids() == []


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (wzdx(), 500),
        ("", 204),
        ("", 304),
        ("", 200),
        (json.dumps(wzdx(B, A))[:-200], 200),
        ('{"feed_in', 200),
        ("[", 200),
        ("<html><body>Down for maintenance</body></html>", 200),
        ("<incidents><error>Down</error></incidents>", 200),
        ("Service unavailable\n", 200),
        ("# Down\n", 200),
        ({"error": "quota exceeded", "id": "request-1"}, 200),
        ({"error": "quota exceeded", "features": []}, 200),
        ({"features": None}, 200),
        ({}, 200),
        (b"\x00\x01\x02PK", 200),
    ],
)
def test_a_failed_poll_lifts_nothing_and_makes_the_feed_stale(poller, body, status):
    poller.poll(wzdx(A, B))
    with pytest.raises(PollError):
        poller.poll(body, status)
    assert (poller.ids(), poller.is_stale()) == ([], True)
    assert (poller.poll(wzdx(A, B)), poller.is_stale()) == ([], False)


def test_our_own_lines_that_are_cut_off_lift_nothing(poller):
    whole = lines(*(closure([1, 2], id=name) for name in "abc"))
    poller.poll(whole)
    with pytest.raises(PollError, match="cut off"):
        poller.poll(whole[: len(whole) // 2])
    assert poller.ids() == []


def test_a_feed_that_nothing_polls_is_stale(poller):
    poller.poll(wzdx(A))
    assert (poller.is_stale(), poller.is_stale(later_s=3600)) == (False, True)


def test_a_failed_document_is_asked_for_again_without_conditions(poller, server):
    with pytest.raises(PollError):
        poller.poll('{"features": [', headers={"ETag": '"1"'})
    assert poller.poll(wzdx(A)) == ["a"]
    assert "If-None-Match" not in server.requests[-1].headers


def test_all_is_sent_again_when_redis_has_lost_its_data(poller):
    poller.poll(wzdx(A, B), headers={"ETag": '"1"'})
    assert poller.poll(status=304) == []
    poller.bus.redis.flushall()
    assert poller.poll(status=304) == ["a", "b"]


def test_a_schedule_is_sent_once_for_all_its_weeks(poller, monkeypatch):
    incident = {"id": "x", "type": "ROAD_CLOSED", "polyline": "50 8 50 9", "endtime": "2028-01-01"}
    incident |= {"starttime": "2027-01-01", "schedule": {"friday": "09:00-10:00"}}
    assert poller.poll({"incidents": [incident]}, headers={"ETag": '"1"'}) == ["x"]
    assert poller.sent()[0]["repeats"] == "Fr 09:00-10:00"
    monkeypatch.setenv("CFLAT_NOW", "2027-06-11T07:00Z")
    assert poller.poll(status=304) == []


def test_a_speed_file_that_is_unchanged_is_no_fresh_measurement(poller, monkeypatch, tmp_path):
    path = tmp_path / "speeds.csv"
    path.write_text("1,2,30\n")
    os.utime(path, (0, time.time() - 90))
    poller.restart(path)
    assert poller.poll() == ["speeds"]
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:05Z")
    path.touch()
    assert poller.poll() == []
    poller.bus.redis.flushall()
    poller.poll()
    assert poller.sent()[0]["measured_at"] < "2027-01-04T06:59"
    path.write_text("1,2,31.5\n")
    assert poller.poll() == ["speeds"]


def test_a_failure_is_logged_as_stale_and_backed_off_from(poller, server, caplog):
    server.serve(status=503, headers={"Retry-After": 3000})
    poller.feed.step()
    assert "stale" in caplog.text
    assert "503 Service Unavailable; next poll in 3000 s" in caplog.text


def test_a_second_poller_of_a_source_stands_by(poller, server, monkeypatch):
    monkeypatch.setattr("cflat_services.runtime.service.BLOCK_MS", 1)
    poller.feed.step()
    poller.bus.redis.set(poller.bus.keys.process(poller.feed.name), "{}")
    poller.restart()
    poller.feed.step()
    assert (poller.feed.is_standing_by, len(server.requests)) == (True, 1)


def test_a_poller_that_is_replaced_as_it_fetches_sends_nothing(poller, server, monkeypatch):
    def replaced(*given, **options):
        poller.bus.redis.set(*poller.bus.redis.keys("*:poller"), "successor")
        return fetch_pages(*given, **options)

    server.serve(wzdx(A))
    monkeypatch.setattr("cflat_services.feeds.service.fetch_pages", replaced)
    with pytest.raises(NotLeaderError):
        poller.feed.step()
    assert not poller.bus.redis.exists(poller.bus.keys.disruptions)


def test_the_real_511_events_are_sent_once(poller, shared_data, monkeypatch, caplog):
    monkeypatch.setenv("CFLAT_NOW", "2016-02-05T02:20Z")
    content = (shared_data / "feeds" / "511ny-events-2016-02.json").read_bytes()
    assert len(poller.poll(content)) == 441
    with caplog.at_level(logging.INFO, "cflat_services"):
        assert poller.poll(content) == []
    assert "1,455 skipped: a limit on weight or size" in caplog.text


def test_all_is_tried_again_on_a_new_network_but_not_when_the_consumer_pauses(poller):
    def poll(**facts):
        entry = json.dumps({"role": "consumer", **facts})
        poller.bus.redis.set(poller.bus.keys.process("c"), entry)
        poller.bus.redis.sadd(poller.bus.keys.processes, "c")
        return poller.poll(wzdx(A))

    assert [poll(network="old"), poll(), poll(network="old")] == [["a"], [], []]
    assert [poll(network="new"), poll(network="new")] == [["a"], []]
