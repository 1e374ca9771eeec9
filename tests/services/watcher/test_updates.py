"""What an app hears, on the town that conftest.py draws. The clock starts at 08:00."""

from itertools import pairwise

import pytest

from cflat.building.importing import import_roads
from cflat_services.watcher import fleet, obstacles
from tests.support.networks import roads_of
from tests.support.osm import AT_36_KMH, letters, node_id, restriction


def told(updates):
    """Return each update's path and arrival, or else its status."""
    assert all(update["update"] is True for update in updates)
    return [
        f"{''.join(map(chr, each['nodes']))} {each['arrive_at'][11:19]}"
        if each["status"] == "ok"
        else each["status"]
        for each in updates
    ]


def test_a_watched_request_is_answered_as_usual(town):
    assert town.watch("A", "D") == town.ask(town.request("A", "D", watch=False))


def test_a_closure_ahead_brings_a_detour_from_where_the_vehicle_is(town):
    town.watch("A", "D", include=["nodes", "geometry"])
    town.set_clock("08:00:45")
    town.close("BC")
    (update,) = town.updates()
    assert told([update]) == ["BEFCD 08:03:40"]
    assert (update["id"], update["depart_at"]) == ("trip", "2027-01-04T08:00:45Z")
    assert update["version"]["traffic"] == 1
    assert update["geometry"]["coordinates"][0] == pytest.approx([8.003, 50])
    assert update["snapped"]["origin"]["lon"] == pytest.approx(8.003)


def test_an_update_holds_a_path_only_if_the_request_asked_for_one(town):
    town.watch("A", "D", include=[])
    town.close("BC")
    (update,) = town.updates()
    assert (update["duration_s"], "nodes" in update) == (220, False)


@pytest.mark.parametrize(
    ("now", "road", "starts", "ends"),
    [
        ("08:02:10", "BC", "08:00", None),
        ("08:01:10", "BC", "08:00", None),
        ("08:00", "BC", "08:02", None),
        ("08:00", "CD", "08:00", "08:02"),
        ("08:00", "CB", "08:00", None),
        ("08:00", "EF", "08:00", None),
    ],
    ids=["behind", "entered", "too late", "over by then", "other direction", "elsewhere"],
)
def test_a_closure_that_the_vehicle_will_not_meet_sends_nothing(town, now, road, starts, ends):
    town.watch("A", "D")
    town.set_clock(now)
    town.close(road, starts, ends)
    assert town.updates() == []


def test_a_trip_that_has_not_left_starts_from_its_origin_at_its_own_time(town):
    town.watch("A", "D", depart_at="2027-01-04T09:00:00Z")
    town.close("BC", "08:30")
    assert told(town.updates()) == ["ABEFCD 09:03:40"]


def test_the_app_says_where_it_is_by_sending_the_request_again(town):
    town.watch("A", "D")
    town.set_clock("08:02:30")
    town.watch("B", "D")
    town.close("BC")
    assert told(town.updates()) == ["BEFCD 08:05:10"]
    assert town.watcher.facts()["trips"] == 1


def test_a_vehicle_drives_off_a_road_that_closes_around_it(town):
    town.watch("A", "D")
    town.set_clock("08:00:30")
    town.close("AB")
    town.close("BC")
    assert told(town.updates()) == ["BEFCD 08:03:40"]


def test_a_vehicle_does_not_turn_round_in_mid_road(draw, watching):
    town = watching(
        draw("""
            A---B---C
            |   |   |
            |   D   |
            E-------F
        """).store,
        ord,
    )
    town.watch("A", "C")
    town.set_clock("08:00:10")
    town.close("BC")
    assert told(town.updates()) == ["BAEFC 08:05:40"]


def test_a_turn_restriction_that_the_vehicle_has_begun_still_holds(streets, watching):
    picture = """
        A---B---C---D---G
                |   |   |
                E---F---H
    """
    ways = dict.fromkeys(["AB", "BC", "CD", "DG", "CE", "DF", "EF", "FH", "GH"], AT_36_KMH)
    forbidden = restriction("no_right_turn", "AB", "BC", "CE")
    town = watching(streets(picture, ways, relations=[forbidden]).store, node_id)
    assert letters(town.watch("A", "F")["nodes"]) == "ABCDF"
    town.set_clock("08:00:15")
    town.close("DF")
    (update,) = town.updates()
    assert letters(update["nodes"]) == "CDGHF"


@pytest.mark.parametrize("factor", [1, 1.9], ids=["from mid-road", "from its road's end"])
def test_a_begun_turn_restriction_outlasts_an_update(streets, watching, factor):
    picture = """
        A---B---C---D---G---J
                |   |   |   |
                E---F---H---K
    """
    roads = ["AB", "BC", "CD", "DG", "GJ", "CE", "DF", "GH", "JK", "EF", "FH", "HK"]
    forbidden = restriction("no_right_turn", "AB", "BC CD", "DF")
    ways = dict.fromkeys(roads, AT_36_KMH) | {"CE": f"{AT_36_KMH}, oneway=-1"}
    town = watching(streets(picture, ways, relations=[forbidden]).store, node_id)
    assert letters(town.watch("A", "F")["nodes"]) == "ABCDGHF"
    town.set_clock("08:00:15")
    town.slow("BC", factor)
    town.slow("GH", 9)
    (update,) = town.updates()
    assert letters(update["nodes"]) == "CDGJKHF"
    town.set_clock("08:00:25")
    town.slow("JK", 20)
    (update,) = town.updates()
    assert letters(update["nodes"]) == "DGHF"


def test_small_changes_send_nothing_until_they_add_up(town):
    town.watch("A", "D")
    town.slow("AB", 1.3)
    assert town.updates() == []
    town.slow("CD", 1.3)
    assert told(town.updates()) == ["ABCD 08:03:36"]
    town.lift("AB")
    assert town.updates() == []
    town.lift("CD")
    assert told(town.updates()) == ["ABCD 08:03:00"]


def test_a_small_delay_still_counts_for_what_the_vehicle_will_meet(town):
    town.watch("A", "D")
    town.slow("AB", 1.3)
    assert town.updates() == []
    town.set_clock("08:01:10")
    town.close("BC")
    assert told(town.updates()) == ["BEFCD 08:03:58"]


def test_an_impassable_route_is_replaced_however_little_the_detour_costs(draw, watching):
    town = watching(draw("A-B\n| |\nC-D").store, ord)
    via = chr(town.watch("A", "D")["nodes"][1])
    town.close(f"{via}D")
    assert told(town.updates()) == [f"A{'BC'.replace(via, '')}D 08:00:40"]


@pytest.mark.parametrize(
    "reopen",
    [
        lambda town: town.lift("BC"),
        lambda town: town.close("BC", ends="08:01"),
        lambda town: town.slow("BC", 1.001),
    ],
    ids=["lifted", "shortened", "eased"],
)
def test_a_detour_is_called_off_when_the_better_way_reopens(town, reopen):
    town.close("BC")
    town.watch("A", "D")
    reopen(town)
    assert told(town.updates()) == ["ABCD 08:03:00"]


def test_the_second_best_way_reopens_too(town):
    town.close("BC")
    town.close("EF")
    town.close("DC")
    town.watch("A", "D")
    town.lift("EF")
    assert told(town.updates()) == ["ABEFCD 08:03:40"]


def test_a_way_that_reopens_behind_the_vehicle_sends_nothing(town):
    town.close("BC")
    town.watch("A", "D")
    town.set_clock("08:01:30")
    town.lift("BC")
    assert town.updates() == []


def test_a_waiting_vehicle_sets_off_when_the_closure_is_lifted(town):
    town.close("CD", ends="08:20")
    assert town.watch("A", "D")["wait_s"] == 1080
    town.set_clock("08:10")
    town.lift("CD")
    assert told(town.updates()) == ["CD 08:11:00"]


def test_a_stranded_trip_hears_so_once_and_again_when_there_is_a_way(town):
    town.watch("A", "D")
    town.set_clock("08:00:30")
    town.close("CD")
    assert told(town.updates()) == ["no_route"]
    town.close("CD", ends="23:00")
    town.close("BC")
    assert town.updates() == []
    town.set_clock("09:00")
    town.lift("CD")
    assert told(town.updates()) == ["BEFCD 09:03:10"]


def test_a_trip_that_drives_out_of_a_closure_is_watched_like_any_other(town):
    town.close("GH", both_directions=True)
    assert "drives out" in town.watch({"lat": 49.995, "lon": 8.005}, "A")["warnings"][0]
    town.slow("BA", 1.1)
    assert town.updates() == []
    town.slow("BA", 2)
    assert told(town.updates()) == ["GEBA 08:03:15"]


def test_a_trip_stops_short_for_as_long_as_its_destination_is_closed(town):
    town.watch("A", {"lat": 50, "lon": 8.010})
    town.close("CD", both_directions=True)
    (short,) = town.updates()
    assert told([short]) == ["ABC 08:02:00"]
    assert "inside the closure" in short["warnings"][0]
    town.lift("CD")
    assert told(town.updates()) == ["ABC 08:02:30"]


def test_live_speeds_cause_a_detour_and_end_it(town):
    town.watch("A", "D")
    town.report({"speeds": [[ord("B"), ord("C"), 2]]})
    assert told(town.updates()) == ["ABEFCD 08:03:40"]
    town.report({"speeds": [[ord("B"), ord("C"), 100]]})
    assert told(town.updates()) == ["ABCD 08:02:10"]


@pytest.mark.parametrize("kind", ["live", "disruption"])
def test_a_road_off_the_route_that_has_become_quicker_is_found(town, kind):
    town.watch("A", "D")
    assert town.updates() == []
    nodes = list(map(ord, "BEFC"))
    live = {"speeds": [[*pair, 120] for pair in pairwise(nodes)]}
    effect = {"id": "d", "where": {"nodes": nodes}, "effect": {"type": "speed", "kmh": 120}}
    town.report(live if kind == "live" else effect)
    assert told(town.updates()) == ["ABEFCD 08:02:22"]


def test_speeds_that_change_too_little_to_tell_write_nothing_but_add_up(town):
    town.watch("A", "D")
    stored = town.redis.hgetall(town.bus.keys.watch_records)
    town.report({"speeds": [[ord("A"), ord("B"), 13]]})
    assert (town.updates(), town.redis.hgetall(town.bus.keys.watch_records)) == ([], stored)
    town.report({"speeds": [[ord("C"), ord("D"), 13]]})
    assert told(town.updates()) == ["ABCD 08:03:38"]


def test_a_stream_of_small_batches_makes_one_sweep_at_a_time(town, monkeypatch):
    monkeypatch.setattr(fleet, "SWEEP_S_PER_TRIP", 1e6)
    town.watch("A", "D")
    town.report({"speeds": [[ord("G"), ord("H"), 20]]})
    assert town.updates() == []
    town.report({"speeds": [[ord("A"), ord("B"), 2]]})
    town.watcher.step()
    assert town.watcher.facts()["backlog"] == 1
    town.report({"speeds": [[ord("C"), ord("D"), 0]]})  # a standstill is a closure, and cannot wait
    town.watcher.step()
    assert b"no_route" in town.redis.lpop("cflat:replies:app")


def test_the_vehicle_that_is_nearest_to_a_closure_hears_first(town):
    town.watch("A", "D", id="far")
    town.watch("B", "D", id="near")
    town.close("BC")
    assert [update["id"] for update in town.updates()] == ["near", "far"]


def test_a_closure_becomes_worth_waiting_for_without_any_report(town):
    town.close("CD", ends="09:00")
    assert town.watch("A", "D")["status"] == "no_route"
    town.set_clock("08:20")
    assert town.updates() == []
    town.set_clock("08:30")
    assert told(town.updates()) == ["ABCD 09:01:00"]


def test_a_trip_with_too_many_obstacles_to_list_is_looked_at_every_minute(town, monkeypatch):
    monkeypatch.setattr(obstacles, "MAX_ROUNDS", 1)
    town.close("BC")
    town.close("EF")
    town.watch("A", "D", depart_at="2027-01-04T09:00:00Z")
    town.lift("EF")
    town.set_clock("08:01")
    assert told(town.updates()) == ["ABEFCD 09:03:40"]


def test_a_change_costs_work_only_for_the_trips_that_it_concerns(town, monkeypatch):
    town.close("BC")
    town.close("GH")
    for origin, destination in ("AD", "GH", "DA", "AE"):
        town.watch(origin, destination, id=origin + destination)
    attended, work = set(), fleet.Fleet.work

    def noting(self, present_s):
        for key, revision in work(self, present_s):
            attended.add(key)
            yield key, revision

    monkeypatch.setattr(fleet.Fleet, "work", noting)
    town.lift("BC")
    assert [each["id"] for each in town.updates()] == ["AD"]
    assert attended == {b'"AD"\napp'}


def remap(town, roads, *, coordinates=True):
    """Publish a map of two-way roads that take a minute each, with one more node to renumber it."""
    places = dict(
        zip("ABCDEF0", [(0, 0), (4, 0), (8, 0), (12, 0), (4, 2), (8, 2), (0, 9)], strict=True)
    )
    positions = {ord(name): (50 - y / 1000, 8 + x / 1000) for name, (x, y) in places.items()}
    pairs = [(ord(tail), ord(head)) for tail, head in ["0A", *roads.split()]]
    arcs = [(*ends, 60) for pair in pairs for ends in (pair, pair[::-1])]
    used = {node: positions[node] for pair in pairs for node in pair}
    import_roads(town.store, roads_of(arcs, used if coordinates else None), "new", "UTC")


@pytest.mark.parametrize("coordinates", [True, False])
def test_a_trip_moves_to_a_new_map_in_silence_if_its_route_is_the_same(town, coordinates):
    town.watch("A", "D")
    town.set_clock("08:00:30")
    remap(town, "AB BC CD BE EF FC", coordinates=coordinates)
    assert town.updates() == []
    town.close("BC")
    assert told(town.updates()) == ["BEFCD 08:05:00"]


def test_a_watcher_that_starts_on_a_new_map_finds_the_vehicle_on_the_old(town):
    town.watch("A", "D")
    town.set_clock("08:00:30")
    remap(town, "AB CD BE EF FC")
    town.watcher = town.start(type(town.watcher))
    assert told(town.updates()) == ["BEFCD 08:05:00"]


def test_a_watch_ends_with_an_error_if_a_new_map_lacks_its_destination(town):
    town.watch("A", "D")
    remap(town, "AB BC")
    (update,) = town.updates()
    assert (update["error"]["code"], update["watched"]) == ("unknown_node", False)
    assert (town.updates(), town.redis.keys("cflat:watch:*")) == ([], [])


def test_a_better_way_is_told_when_one_of_several_jams_in_a_message_clears(town):
    town.report({"speeds": [[ord("B"), ord("C"), 1], [ord("E"), ord("F"), 1]]})
    assert town.watch("A", "D")["nodes"] == list(map(ord, "ABEGHFCD"))
    town.report({"speeds": [[ord("E"), ord("F"), 100]]})
    assert told(town.updates()) == ["ABEFCD 08:02:50"]


def test_a_watched_trip_and_its_updates_have_steps_and_annotations(town):
    parts = {"include": ["nodes", "steps", "annotations"]}
    first = town.watch("A", "D", **parts)
    assert first == town.ask(town.request("A", "D", watch=False, **parts))
    town.close("BC")
    (update,) = town.updates()
    assert update["annotations"]["nodes"] == update["nodes"] == list(map(ord, "ABEFCD"))
    assert len(update["steps"]) > len(first["steps"])
