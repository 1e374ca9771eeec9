"""How a tour follows its van, whose positions go through the tracker. It drives 10 m a second."""

import math
from itertools import pairwise

import numpy as np
import pytest

from tests.services.tracker.test_tracker import START_S, Tracked
from tests.support.osm import AT_36_KMH, letters, node_id
from tests.support.system import send
from tests.support.watcher import Watcher

# A block is 400 m by 300 m.
TOWN = """
    A---B---C---D
    |   |   |   |
    |   |   |   |
    E---F---G---H
"""


class Tour(Tracked):
    def watch(self, names, stay_s=120, **fields):
        via = [{"stop": {"node": node_id(name)}, "stay_s": stay_s} for name in names[1:-1]]
        return self.route(names[0] + names[-1], watch=True, id="van", via=via, **fields)

    def go(self, *way, start_s=0, every_s=15):
        """Take nodes to drive to and seconds to stand. Return the updates meanwhile."""
        times_s, cells = [start_s], [self.map.cells[way[0]]]
        for step in way[1:]:
            cell = self.map.cells[step] if isinstance(step, str) else cells[-1]
            times_s.append(times_s[-1] + (10 * math.dist(cells[-1], cell) or step))
            cells.append(cell)
        updates, noise = [], np.random.default_rng(0)
        for time_s in range(start_s + 2, int(times_s[-1]) + 1, every_s):
            cell = [np.interp(time_s, times_s, each) for each in np.transpose(cells)]
            lat, lon = self.map.point(*cell) + noise.normal(0, 2e-5, 2)
            self.report([{"vehicle_id": "van", "lat": lat, "lon": lon, "at": START_S + time_s}])
            updates += self.updates()
        return updates

    def close(self, road):
        closure = {"id": road, "where": {"nodes": list(map(node_id, road))}}
        send(self.redis, "disruptions", closure | {"effect": {"type": "closed"}}, None)
        self.consumer.step()
        (update,) = self.updates()
        return update


@pytest.fixture
def town(streets, monkeypatch):
    for module in ("consumer.service", "tracker.service", "runtime.service"):
        monkeypatch.setattr(f"cflat_services.{module}.BLOCK_MS", 1)
    monkeypatch.setattr("cflat_services.watcher.service.POLL_S", 0)
    roads = [*map("".join, [*pairwise("ABCD"), *pairwise("EFGH")]), "AE", "BF", "CG", "DH"]
    return Tour(streets(TOWN, dict.fromkeys(roads, AT_36_KMH), spacing_m=100), monkeypatch)


def ahead(update):
    return [stop["index"] for stop in update["stops"]]


def test_a_van_that_keeps_to_a_round_tour_hears_nothing_until_it_is_back(town):
    town.watch("ACBA")  # it passes its second stop on the way to the first
    assert town.go(*"ABC", 120, "B", 120) == []
    assert town.watcher.facts()["trips"] == 1
    assert town.go(*"BA", 30, start_s=360) == []
    assert town.watcher.facts()["trips"] == 0


def test_a_van_that_is_held_up_beside_a_later_stop_has_not_served_it(town):
    town.watch("ACBF")
    updates = town.go(*"AB", 150)
    assert {tuple(ahead(each)) for each in updates} == {(0, 1, 2)}
    assert updates[-1]["causes"] == [{"kind": "position"}]
    assert not any("skipped" in each for each in updates)


def test_a_van_that_leaves_its_depot_late_has_not_come_back(town):
    town.watch("ABA", stay_s=0)
    assert {tuple(ahead(each)) for each in town.go("A", 150)} == {(0, 1)}
    assert town.watcher.facts()["trips"] == 1


def test_a_van_that_leaves_its_depot_early_is_followed_from_then(town):
    town.watch("ACDH", stay_s=60, depart_at="2027-01-04T08:20:00Z")
    assert town.go("A", 60) == []
    first, *_ = town.go(*"ABC", 60, "D", 30, start_s=60)
    assert (first["stops"][0]["arrive_at"][11:16], first["causes"]) == (
        "08:02",
        [{"kind": "position"}],
    )
    assert ahead(town.close("DH")) == [2]


@pytest.mark.parametrize(
    ("way", "departure"), [("BCD", "08:20"), ("AEF", "08:20"), ("ABC", "10:00")]
)
def test_a_van_on_another_errand_has_not_begun_its_tour(town, way, departure):
    town.watch("ACDH", depart_at=f"2027-01-04T{departure}:00Z")
    assert town.go(*way) == []


def test_a_long_stay_puts_off_the_stops_after_it(town):
    town.watch("ABCD", stay_s=60)
    *_, last = town.go(*"AB", 140)
    assert (ahead(last), last["depart_at"][11:19]) == ([1, 2], "08:02:47")
    assert letters(town.close("BC")["legs"][0]["nodes"]) == "BFGC"


@pytest.mark.parametrize("is_taken_over", [False, True])
def test_a_watch_outlasts_a_stay_though_its_last_leg_fits_between_two_positions(
    town, is_taken_over
):
    town.watch("ABC", stay_s=60)
    town.go(*"AB", 150, every_s=60)
    if is_taken_over:
        town.watcher.leave()
        town.watcher = Watcher(town.bus, town.store)
        assert town.updates() == []
    updates = town.go("B", 70, start_s=240, every_s=60)
    assert [each["depart_at"][11:19] for each in updates] == ["08:04:02", "08:05:02"]
    town.go(*"BC", 70, start_s=310, every_s=50)
    assert town.watcher.facts()["trips"] == 0


def test_a_short_stay_brings_them_forward(town):
    town.watch("ABDH", stay_s=300)
    (update,) = town.go(*"AB", 60, "C")
    assert (ahead(update), update["stops"][0]["arrive_at"][11:16]) == ([1, 2], "08:03")


def test_the_clock_takes_no_van_past_a_stop_that_it_has_not_been_seen_at(town):
    town.watch("ABD", stay_s=0)
    town.go(*"AB", every_s=20)  # last seen 180 m short of B
    town.set_clock(50)
    assert ahead(town.close("CD")) == [0, 1]


@pytest.mark.parametrize(
    ("stay_s", "way"), [(120, [*"AEFG", 100]), (0, "AEFGH")], ids=["stands", "goes on"]
)
def test_a_stop_is_skipped_once_the_van_has_served_the_next(town, stay_s, way):
    town.watch("ABGHD", stay_s)
    updates = town.go(*way, every_s=10)
    assert [each["skipped"] for each in updates if "skipped" in each] == [[0]]
    assert ahead(updates[-1]) == [2, 3]


def test_a_drivers_own_way_past_a_later_stop_skips_nothing(town):
    town.watch("ACFE")
    updates = town.go(*"AEFGC", 30)
    assert (ahead(updates[-1]), any("skipped" in each for each in updates)) == ([0, 1, 2], False)
    assert ahead(town.close("FE")) == [1, 2]


def test_a_van_that_first_reports_in_mid_tour_is_found_on_its_leg(town):
    town.watch("ADBA")  # due at D by 120 s, and on its way back by C at 280 s
    (update,) = town.go(*"CB", start_s=340)
    assert ahead(update) == [1, 2]
    assert update["legs"][0]["duration_s"] == pytest.approx(38, abs=2)
