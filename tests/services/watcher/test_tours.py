"""Watched trips with stops, windows and options, on the town that conftest.py draws.

AB, BC, CD, EF and GH take a minute each, BE and CF 20 s, and EG and FH 40 s.
"""

import pytest

from cflat.trips import itinerary
from cflat_services.watcher import fleet
from cflat_services.worker import enrolment
from tests.services.watcher.test_archive import restart
from tests.services.watcher.test_updates import remap
from tests.support.system import receive, send
from tests.support.town import at
from tests.support.watcher import Watcher


def via(name, stay_s=0, **window):
    times = {end: at(time).isoformat() for end, time in window.items()}
    return {"stop": {"node": ord(name)}, "stay_s": stay_s, **times}


def stops(update):
    """Return each stop's index and arrival, with any wait or lateness."""
    return [
        f"{stop['index']} {stop.get('arrive_at', '')[11:19]}".strip()
        + "".join(f" {key[:-2]} {stop[key]:g}" for key in ("early_s", "late_s") if stop.get(key))
        + " unreachable" * stop.get("unreachable", False)
        for stop in update["stops"]
    ]


def paths(update):
    return ["".join(map(chr, leg["nodes"])) for leg in update["legs"]]


def causes(update):
    return [f"{each['kind']} {each.get('id', '')}".strip() for each in update["causes"]]


@pytest.mark.parametrize("count", [1, 5], ids=["quick lane", "slow lane"])
def test_a_watched_tour_is_answered_as_usual(town, count):
    tour = {"via": [via(name, 60, latest="08:03") for name in "DGCEH"[:count]]}
    assert town.watch("A", "A", **tour) == town.ask(town.request("A", "A", watch=False, **tour))
    assert town.watcher.facts()["trips"] == 1


def test_an_update_has_the_stops_ahead_and_names_its_cause(town):
    town.watch("A", "A", via=[via("B", 60), via("D", 60, latest="08:04:10"), via("G", 30)])
    town.set_clock("08:01:30")  # at B
    town.close("BC", description="Burst main")
    (update,) = town.updates()
    assert stops(update) == ["1 08:04:40 late 30", "2 08:08:40", "3 08:11:10"]
    assert (update["depart_at"][11:19], paths(update)[0]) == ("08:02:00", "BEFCD")
    assert update["stops"][0]["depart_at"] == update["legs"][1]["depart_at"]
    assert update["warnings"] == ["it is late at stop 2, by 30 s"]
    cause = {"id": "BC", "source": "manual", "description": "Burst main"}
    assert update["causes"] == [{"kind": "disruption", **cause}]

    town.lift("BC")
    (update,) = town.updates()
    assert stops(update) == ["1 08:04:00", "2 08:08:00", "3 08:10:30"]
    assert update["causes"] == [{"kind": "lifting", **cause}]


def test_a_cause_is_only_what_has_changed_for_this_trip(town):
    town.slow("CD", 2)
    town.close("GH")
    town.watch("A", "D")
    town.close("DC")
    town.close("AB", starts="09:00")
    town.close("BC")
    assert list(map(causes, town.updates())) == [["disruption BC"]]
    town.slow("CD", 3)
    assert list(map(causes, town.updates())) == [["disruption CD"]]
    town.lift("GH")
    town.lift("CD")
    assert list(map(causes, town.updates())) == [["lifting CD"]]


@pytest.mark.parametrize("speeds", [[("BC", 2)], [("BE", 120), ("EF", 120), ("FC", 120)]])
def test_live_speeds_are_named_by_their_source(town, speeds):
    town.watch("A", "A", via=[via("D")])
    town.report({"source": "probes", "speeds": [[*map(ord, road), kmh] for road, kmh in speeds]})
    (update,) = town.updates()
    assert [(each["kind"], each["source"]) for each in update["causes"]] == [("speeds", "probes")]
    assert paths(update)[0] == "ABEFCD"


@pytest.mark.parametrize("kind", ["speeds", "lifting"])
def test_a_lifted_speed_is_named_by_a_tour_that_went_round_it_from_the_start(town, kind):
    for road in ("BC", "GH"):
        if kind == "speeds":
            town.report({"id": road, "speeds": [[*map(ord, road), 2]]})
        else:
            town.close(road, effect={"type": "speed", "kmh": 2})
    assert paths(town.watch("A", "A", via=[via("D")]))[0] == "ABEFCD"
    town.lift("GH")
    town.lift("BC")
    (update,) = town.updates()
    assert (paths(update)[0], causes(update)) == ("ABCD", [f"{kind} BC"])


def test_a_stop_that_becomes_late_by_seconds_is_told_though_a_wait_absorbs_the_delay(town):
    town.watch("A", "D", via=[via("B", latest="08:01:05"), via("C", earliest="08:10")])
    town.slow("AB", 1.05)
    assert town.updates() == []
    town.slow("AB", 1.2)
    assert list(map(stops, town.updates())) == [
        ["0 08:01:12 late 7", "1 08:02:12 early 468", "2 08:11:00"]
    ]
    town.lift("AB")
    assert list(map(stops, town.updates())) == [
        ["0 08:01:00", "1 08:02:00 early 480", "2 08:11:00"]
    ]


def test_a_better_way_that_gains_little_is_told_if_a_stop_is_then_on_time(town):
    town.slow("EF", 1.2)
    town.slow("BC", 3)
    town.watch("B", "D", via=[via("C", latest="08:01:45")])
    town.slow("BC", 1.7)
    (update,) = town.updates()
    assert (paths(update), stops(update)[0]) == (["BC", "CD"], "0 08:01:42")


def test_small_gains_on_several_legs_add_up(town):
    town.close("BC", both_directions=True)
    town.watch("B", "B", via=[via("C")])
    town.close("BC", both_directions=True, effect={"type": "slowdown", "factor": 4 / 3})
    (update,) = town.updates()
    assert (paths(update), update["duration_s"]) == (["BC", "CB"], pytest.approx(160))


def test_a_delay_carries_a_later_leg_into_a_closure_and_out_of_another(town):
    town.close("CB", starts="08:06", ends="12:00")
    town.close("GH", ends="08:20")
    town.watch("A", "H", via=[via("D"), via("B", 300), via("G")], max_wait_s=0)
    town.slow("AB", 11)
    (update,) = town.updates()
    assert paths(update) == ["ABCD", "DCFEB", "BEG", "GH"]


def test_only_the_legs_that_need_it_are_searched_again(town, monkeypatch):
    town.watch("A", "A", via=[via(name) for name in "BCDFHGE"])
    searched, drive_on = [], itinerary.drive_on
    monkeypatch.setattr(itinerary, "drive_on", lambda *a: searched.append(a) or drive_on(*a))
    town.slow("CD", 2)
    (update,) = town.updates()
    assert (len(searched), update["duration_s"]) == (1, 540)


def test_a_tour_has_legs_to_its_end(town):
    town.watch("A", "D", via=[via("B", 60)], include=["nodes", "steps"])
    town.set_clock("08:01:10")
    town.close("BC")
    (update,) = town.updates()
    assert (paths(update), stops(update)) == (["BEFCD"], ["1 08:04:40"])
    assert update["legs"][0]["steps"][-1]["type"] == "arrive"


def test_a_vehicle_on_the_last_road_before_a_stop_does_not_go_round_the_block(town):
    town.watch("A", "D", via=[{"stop": {"lat": 50, "lon": 8.002}}])
    town.set_clock("08:00:15")
    town.close("BC")
    assert list(map(stops, town.updates())) == [["0 08:00:30", "1 08:03:40"]]


def test_an_unreachable_stop_is_told_once_and_recovers(town):
    town.watch("A", "A", via=[via("C", 60), via("D"), via("G")])
    town.close("CD")
    (update,) = town.updates()
    assert (update["status"], stops(update)) == (
        "no_route",
        ["0 08:02:00", "1 unreachable", "2", "3"],
    )
    assert (paths(update), causes(update)) == (["ABC"], ["disruption CD"])
    assert "from stop 1 to stop 2" in update["error"]["message"]
    town.set_clock("08:30")
    town.close("GH")
    assert town.updates() == []
    town.lift("CD")
    (update,) = town.updates()
    assert stops(update) == ["1 08:31:00", "2 08:34:00", "3 08:36:00"]
    assert causes(update) == ["lifting CD"]


def test_a_tour_that_has_no_route_at_first_gets_one(town):
    town.close("CD")
    assert town.watch("A", "A", via=[via("D")])["status"] == "no_route"
    town.lift("CD")
    assert list(map(stops, town.updates())) == [["0 08:03:00", "1 08:06:00"]]


def test_a_detour_keeps_off_what_is_avoided_unless_it_must_not(town):
    around_ef = [(49.9985, 8.0055), (49.9985, 8.0065), (49.9975, 8.0065), (49.9975, 8.0055)]
    town.watch("A", "D", avoid={"areas": [[{"lat": y, "lon": x} for y, x in around_ef]]})
    told = []
    for change, road in ((town.close, "BC"), (town.close, "GH"), (town.lift, "GH")):
        change(road)
        told += [
            ("".join(map(chr, each["nodes"])), len(each["warnings"])) for each in town.updates()
        ]
    assert told == [("ABEGHFCD", 0), ("ABEFCD", 1), ("ABEGHFCD", 0)]


def test_the_order_that_was_found_stays(town):
    pytest.importorskip("pyvrp")
    first = town.watch("A", "A", via=[via("C"), via("F"), via("B", latest="08:01")], reorder=True)
    order = first["order"]
    assert order[0] == 2
    town.close("BC" if order == [2, 0, 1] else "BE")  # the other way round would now be quicker
    (update,) = town.updates()
    assert (update["order"], [stop["index"] for stop in update["stops"]]) == (order, [*order, 3])


def test_an_open_end_is_one_more_stop(town):
    pytest.importorskip("pyvrp")
    first = town.watch("A", "B", via=[via("D"), via("C")], reorder=True, open_end="destination")
    assert first["order"] == [2, 1, 0]
    town.close("BC")
    assert list(map(stops, town.updates())) == [
        ["2 08:01:00", "1 08:02:40", "0 08:03:40", "3 08:03:40"]
    ]


@pytest.mark.parametrize("tour", [[], [via("B")]], ids=["plain", "with a stop"])
def test_arrive_by_moves_the_departure_and_then_says_how_late_it_is(town, tour):
    def told():
        (update,) = town.updates()
        return update["depart_at"][11:19], stops(update)[-1][2:], update["late_s"]

    town.watch("A", "D", via=tour, arrive_by=at("08:30").isoformat())
    town.slow("CD", 1.2)
    assert town.updates() == []
    town.lift("CD")
    town.close("BC")
    assert told() == ("08:26:20", "08:30:00", 0)
    town.lift("BC")
    assert told() == ("08:27:00", "08:30:00", 0)
    town.set_clock("08:26:50")
    town.close("BC")
    assert told() == ("08:26:50", "08:30:30 late 30", 30)
    town.set_clock("08:27:20")
    town.slow("CD", 2)
    assert told() == ("08:27:20", "08:31:30 late 90", 90)


def test_a_trip_that_left_early_to_beat_a_closure_leaves_later_once_that_is_lifted(town):
    town.watch("A", "D", arrive_by=at("09:00").isoformat())
    town.close("CD", starts="08:30")
    assert [each["depart_at"][11:16] for each in town.updates()] == ["08:27"]
    town.lift("CD")
    (update,) = town.updates()
    assert (update["depart_at"][11:16], causes(update)) == ("08:57", ["lifting CD"])


def test_a_trip_with_arrive_by_and_no_route_waits_for_one(town):
    town.close("CD", starts="00:00")
    town.watch("A", "D", via=[via("B")], arrive_by=at("09:00").isoformat())
    town.set_clock("08:20")
    town.lift("CD")
    assert [each["depart_at"][11:19] for each in town.updates()] == ["08:57:00"]


@pytest.mark.parametrize(("origin", "late_s"), [("A", 60), ("C", 0)])
def test_an_app_that_reports_its_progress_is_not_told_to_wait(town, origin, late_s):
    by = {"arrive_by": at("08:10").isoformat()}
    town.watch("A", "D", via=[via("B")], **by)
    town.set_clock("08:08")
    reply = town.watch(origin, "D", **by)
    assert (reply["depart_at"][11:19], reply["late_s"]) == ("08:08:00", late_s)


def test_a_cancellation_overtakes_a_tour_that_is_in_the_slow_lane(town):
    town.worker.is_stepped = False
    send(town.redis, "requests", town.request("A", "A", via=[via(name) for name in "BCDF"]))
    town.worker.step()
    town.worker.is_stepped = True
    assert town.ask({"id": "trip", "cancel": True})["status"] == "cancelled"
    assert receive(town.redis)["error"]["code"] == "superseded"
    assert (town.updates(), town.watcher.facts()["trips"]) == ([], 0)


def test_a_tour_and_its_causes_survive_the_loss_of_every_process(town):
    town.watch("A", "A", via=[via("B", 60), via("D", latest="08:04")])
    town.close("BC")
    assert len(town.updates()) == 1
    town.watcher.step()
    town.set_clock("08:01:30")
    restart(town)
    town.consumer.step()
    town.lift("BC")
    (update,) = town.updates()
    assert (stops(update), causes(update)) == (["1 08:04:00", "2 08:07:00"], ["lifting BC"])


def test_a_standby_takes_over_a_tour_in_mid_stay_and_a_departure_that_may_move(town):
    town.watch("A", "A", via=[via("B", 60), via("D", latest="08:04:10")], id="tour")
    town.watch("A", "D", via=[via("B", 60)], arrive_by=at("08:30").isoformat(), id="deadline")
    town.close("BC")
    assert len(town.updates()) == 2
    town.redis.set(town.bus.keys.process(town.watcher.name), "{}")
    first, town.watcher = town.watcher, town.start(Watcher)
    town.set_clock("08:01:30")
    town.lift("BC")
    assert (town.updates(), town.watcher.is_standing_by) == ([], True)

    town.redis.delete(town.bus.keys.process(first.name))
    told = {u["id"]: (u["depart_at"][11:19], stops(u), causes(u)) for u in town.updates()}
    assert told == {
        "tour": ("08:02:00", ["1 08:04:00", "2 08:07:00"], ["lifting BC"]),
        "deadline": ("08:26:00", ["0 08:27:00", "1 08:30:00"], ["lifting BC"]),
    }


@pytest.mark.parametrize("now", ["08:01:30", "08:02:30"], ids=["at a stop", "on the road"])
def test_a_tour_moves_to_a_new_map(town, now):
    town.watch("A", "A", via=[via("B", 60), via("D", 60)])
    town.set_clock(now)
    remap(town, "AB BC CD BE EF FC")
    assert town.updates() == []
    remap(town, "AB BC CD BE EF FC DA")
    (update,) = town.updates()
    assert (stops(update), causes(update)) == (["1 08:04:00", "2 08:06:00"], ["map"])


def test_a_tour_past_a_limit_is_answered_but_not_watched(town, monkeypatch):
    monkeypatch.setattr(enrolment, "MAX_VIA", 1)
    reply = town.watch("A", "D", via=[via("B"), via("C")])
    assert (reply["status"], reply["watched"], town.watcher.facts()["trips"]) == ("ok", False, 0)
    assert "2 stops in via, and the limit for a watch is 1" in reply["warnings"][0]


def test_a_tour_that_takes_the_watcher_too_long_is_given_up(town, monkeypatch):
    town.watch("A", "A", via=[via("D")])
    monkeypatch.setattr(fleet, "TASK_S", 0)
    town.close("BC")
    (update,) = town.updates()
    assert (update["error"]["code"], update["watched"], update["update"]) == (
        "too_large",
        False,
        True,
    )
