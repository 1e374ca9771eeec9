"""What polls put on the queue. No consumer runs here."""

import json
import logging
import os
import time

import fakeredis
import pytest

from cflat_services.bus import Bus, Keys
from cflat_services.feeds.health import feeds
from cflat_services.feeds.origins import Limits, PollError, origin_at
from cflat_services.feeds.service import Feed, Settings
from tests.support.feeds import MONDAY, work_zone, wzdx
from tests.support.system import closure

A, B = work_zone("a"), work_zone("b")


class Polling:
    def __init__(self, server):
        self.server, self.bus = server, Bus(fakeredis.FakeRedis(protocol=2), Keys("cflat"))
        self.restart()

    def restart(self, location=None, **settings):
        origin = origin_at(str(location or self.server.url), [], Limits(60, 10**7))
        self.feed = Feed(self.bus, origin, Settings("city", **settings))

    def poll(self, *answer, **options):
        """Return the ids that it sends, with a minus before those that it lifts."""
        self.server.serve(*answer, **options)
        self.bus.redis.delete("cflat:disruptions")
        self.feed.poll()
        return self.ids()

    def ids(self):
        return ["-" * each.get("cleared", False) + each["id"] for each in self.sent()]

    def sent(self):
        return [json.loads(each[b"body"]) for _, each in self.bus.redis.xrange("cflat:disruptions")]

    def is_stale(self, later_s=0):
        (feed,) = feeds(self.bus, time.time() + later_s)
        return feed["stale"]


@pytest.fixture
def city(server, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", MONDAY)
    return Polling(server)


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def test_only_what_changed_is_sent(city):
    assert city.poll(wzdx(A, B)) == ["a", "b"]
    assert city.poll(wzdx(B, A)) == []
    assert city.poll(wzdx(A, work_zone("b", "flagging"))) == ["b"]


def test_an_event_that_is_gone_is_lifted_once_even_after_a_restart(city):
    city.poll(wzdx(A, B))
    city.restart()
    assert (city.poll(wzdx(B)), city.poll(wzdx(B)), city.poll("[]")) == (["-a"], [], ["-b"])


def test_in_a_feed_of_changes_silence_lifts_nothing(city):
    city.restart(is_snapshot=False)
    city.poll(wzdx(A, B))
    assert city.poll(wzdx()) == city.poll("") == []
    reopened, cancelled = work_zone("a", "all-lanes-open"), work_zone("b", event_status="cancelled")
    assert sorted(city.poll(wzdx(reopened, cancelled))) == ["-a", "-b"]
    assert city.sent()[0]["updated_at"] == "2027-01-01T00:00:00Z"


def test_a_log_of_changes_sends_only_its_new_lines(city):
    city.restart(is_snapshot=False)
    assert city.poll(lines(closure([1, 2]))) == ["bridge"]
    assert city.poll(lines(closure([1, 2]), {"id": "bridge", "cleared": True})) == ["-bridge"]


def test_an_event_that_has_become_malformed_is_not_lifted(city, caplog):
    city.poll(wzdx(A, B))
    assert city.poll(wzdx(work_zone("a", end_date="soon"))) == ["-b"]
    assert "event 'a': properties.end_date" in caplog.text
    assert city.poll(wzdx()) == ["-a"]


def test_an_event_that_has_lost_its_id_is_not_lifted(city):
    nameless = work_zone(None)
    city.poll(wzdx(A, B, nameless))
    assert city.poll(wzdx(A, nameless)) == ["-b"]
    with pytest.raises(PollError, match="lost its id"):
        city.poll(wzdx(nameless, nameless))
    assert city.ids() == []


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
def test_a_failed_poll_lifts_nothing_and_makes_the_feed_stale(city, body, status):
    city.poll(wzdx(A, B))
    with pytest.raises(PollError):
        city.poll(body, status)
    assert (city.ids(), city.is_stale()) == ([], True)
    assert (city.poll(wzdx(A, B)), city.is_stale()) == ([], False)


def test_our_own_lines_that_are_cut_off_lift_nothing(city):
    whole = lines(*(closure([1, 2], id=name) for name in "abc"))
    city.poll(whole)
    with pytest.raises(PollError, match="cut off"):
        city.poll(whole[: len(whole) // 2])
    assert city.ids() == []


def test_a_feed_that_nothing_polls_is_stale(city):
    city.poll(wzdx(A))
    assert (city.is_stale(), city.is_stale(later_s=3600)) == (False, True)


def test_a_failed_document_is_asked_for_again_without_conditions(city, server):
    with pytest.raises(PollError):
        city.poll('{"features": [', headers={"ETag": '"1"'})
    assert city.poll(wzdx(A)) == ["a"]
    assert "If-None-Match" not in server.requests[-1].headers


def test_all_is_sent_again_when_redis_has_lost_its_data(city):
    city.poll(wzdx(A, B), headers={"ETag": '"1"'})
    assert city.poll(status=304) == []
    city.bus.redis.flushall()
    assert city.poll(status=304) == ["a", "b"]


def test_a_schedule_rolls_on_while_its_feed_stands_still(city, monkeypatch):
    incident = {"id": "x", "type": "ROAD_CLOSED", "polyline": "50 8 50 9", "endtime": "2028-01-01"}
    incident |= {"starttime": "2027-01-01", "schedule": {"friday": "09:00-10:00"}}
    assert len(city.poll({"incidents": [incident]}, headers={"ETag": '"1"'})) == 2
    monkeypatch.setenv("CFLAT_NOW", "2027-01-11T07:00Z")
    assert city.poll(status=304) == ["x@2027-01-22T09:00/10:00"]


def test_a_speed_file_that_is_unchanged_is_no_fresh_measurement(city, monkeypatch, tmp_path):
    path = tmp_path / "speeds.csv"
    path.write_text("1,2,30\n")
    os.utime(path, (0, time.time() - 90))
    city.restart(path)
    assert city.poll() == ["speeds"]
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:05Z")
    path.touch()
    assert city.poll() == []
    city.bus.redis.flushall()
    city.poll()
    assert city.sent()[0]["measured_at"] < "2027-01-04T06:59"
    path.write_text("1,2,31.5\n")
    assert city.poll() == ["speeds"]


def test_a_failure_is_logged_as_stale_and_backed_off_from(city, server, caplog):
    server.serve(status=503, headers={"Retry-After": 3000})
    city.feed.step()
    assert "stale" in caplog.text
    assert "503 Service Unavailable; next poll in 3000 s" in caplog.text


def test_a_second_poller_of_a_source_stands_by(city, server, monkeypatch):
    monkeypatch.setattr("cflat_services.service.BLOCK_MS", 1)
    city.feed.step()
    city.bus.redis.set(city.bus.keys.process(city.feed.name), "{}")
    city.restart()
    city.feed.step()
    assert (city.feed.is_standing_by, len(server.requests)) == (True, 1)


def test_the_real_511_events_are_sent_once(city, shared_data, monkeypatch, caplog):
    monkeypatch.setenv("CFLAT_NOW", "2016-02-05T02:20Z")
    content = (shared_data / "feeds" / "511ny-events-2016-02.json").read_bytes()
    assert len(city.poll(content)) > 1000
    with caplog.at_level(logging.INFO, "cflat_services"):
        assert city.poll(content) == []
    assert "1,455 skipped: a limit on weight or size" in caplog.text


def test_all_is_tried_again_on_a_new_network_but_not_when_the_consumer_pauses(city):
    def poll(**facts):
        entry = json.dumps({"role": "consumer", **facts})
        city.bus.redis.set(city.bus.keys.process("c"), entry)
        city.bus.redis.sadd(city.bus.keys.processes, "c")
        return city.poll(wzdx(A))

    assert [poll(network="old"), poll(), poll(network="old")] == [["a"], [], []]
    assert [poll(network="new"), poll(network="new")] == [["a"], []]
