from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

import cflat
from cflat.store.snapshot import load
from cflat.trips.engine import Engine
from tests.support.networks import make_store, random_roads
from tests.support.reference import MONDAY_S, Reference
from tests.support.town import at
from tests.support.trips import ask, drive, moment, path

STREET = "A---B---C---D"


def between(earliest=None, latest=None):
    return earliest and at(earliest), latest and at(latest)


def test_an_early_vehicle_waits_and_then_stays(draw):
    reply = drive(draw(STREET), "ABC", stay_s=300, windows=[between("08:10", "08:12")])
    first, second = reply.legs
    assert (first.arrive_at, first.duration_s, first.early_s) == (at("08:01"), 60, 540)
    assert (second.depart_at, second.early_s) == (at("08:15"), 0)
    assert (reply.duration_s, reply.early_s, reply.late_s, reply.wait_s) == (960, 540, 0, 0)
    assert reply.warnings == []


def test_a_late_vehicle_goes_on_and_says_so(draw):
    windows = [between(latest="08:00:50"), between(latest="08:01")]
    reply = drive(draw(STREET), "ABCD", windows=windows)
    assert (reply.status, reply.late_s, reply.arrive_at) == ("ok", 70, at("08:03"))
    assert [leg.late_s for leg in reply.legs] == [10, 60, 0]
    assert reply.warnings == ["it is late at 2 stops, and most at stop 2, by 60 s"]


def test_a_trip_without_windows_says_nothing_of_them(draw):
    reply = drive(draw(STREET), "ABC")
    assert not {"early_s", "late_s"} & (reply.model_fields_set | reply.legs[0].model_fields_set)


def test_the_leg_after_a_wait_meets_the_later_traffic(draw):
    town = draw("""
        A---B---C
            |   |
            D---E
    """)
    town.close("BC", "09:00", "12:00")
    assert path(drive(town, "ABC", windows=[between("08:30")])) == "ABC"
    assert path(drive(town, "ABC", windows=[between("09:30")])) == "ABDEC"


@pytest.mark.parametrize(
    ("windows", "leaves", "arrives", "late_s"),
    [
        ([between("08:00", "09:00")], "08:57", "09:00", [0, 0, 0]),
        ([between(latest="08:30")], "08:29", "08:32", [0, 0, 0]),
        ([between(latest="08:30"), between("08:45")], "08:29", "08:46", [0, 0, 0]),
        ([between("09:10")], "09:09", "09:12", [0, 0, 720]),
        ([between("08:30"), between(latest="08:20")], "08:29", "08:32", [0, 660, 0]),
    ],
)
def test_it_leaves_as_late_as_the_windows_allow(draw, windows, leaves, arrives, late_s):
    reply = drive(draw(STREET), "ABCD", arrive="09:00", windows=windows)
    assert (reply.depart_at, reply.arrive_at) == (at(leaves), at(arrives))
    assert [leg.late_s for leg in reply.legs] == late_s
    assert not any("longer" in warning for warning in reply.warnings)


def test_random_windows_agree_with_the_reference(tmp_path):
    roads, random = random_roads(3), np.random.default_rng(5)
    engine, reference = Engine(load(make_store(tmp_path, roads))), Reference(roads, [])
    depart_s, kept = MONDAY_S + 28_000, []

    def lateness_s(stops, spans_s, at_s):
        found = []
        for ends, (earliest_s, latest_s) in zip(pairwise(stops), spans_s, strict=True):
            at_s += reference.duration_s(*ends, at_s)
            found.append(max(at_s - latest_s, 0))
            at_s = max(at_s, earliest_s) + 120
        return found

    for stops in random.choice(roads.node_id, (40, 4)).tolist():
        plain = ask(engine, *stops, stay_s=120, depart_at=moment(depart_s), mode="exact")
        if plain.error:
            continue
        due_s = [round(leg.arrive_at.timestamp() + random.normal(0, 150)) for leg in plain.legs]
        spans_s = [(s - 150, s + 150) for s in due_s[:-1]] + [(0, due_s[-1])]
        windows = [tuple(map(moment, span)) for span in spans_s[:-1]]
        options = {"stay_s": 120, "windows": windows, "mode": "exact"}
        reply = ask(engine, *stops, arrive_by=moment(due_s[-1]), **options)
        late_s, left_s = [leg.late_s for leg in reply.legs], reply.depart_at.timestamp()
        assert late_s == pytest.approx(lateness_s(stops, spans_s, left_s), abs=0.05)
        # No earlier departure is less late, and a later one is later.
        assert sum(lateness_s(stops, spans_s, left_s - 600)) > reply.late_s - 0.1
        assert sum(lateness_s(stops, spans_s, left_s + 2)) > reply.late_s + 0.1
        kept.append(reply.late_s == 0)
    assert 2 <= sum(kept) <= len(kept) - 2


def test_the_library_reads_a_window_on_the_networks_clock(draw):
    router = cflat.open(draw(STREET, timezone="Europe/Rome").store.root)
    night = datetime.fromisoformat("2027-03-28T01:30")  # the clocks skip from 02:00 to 03:00
    via = [cflat.Via(ord("B"), earliest=night + timedelta(hours=2))]
    route = router.route(ord("A"), ord("C"), night, via=via)
    assert (route.early_s, route.legs[0].early_s, route.duration_s) == (3540, 3540, 3660)
    with pytest.raises(cflat.InputError, match="latest is '09:00'; give a datetime"):
        cflat.Via(1, latest="09:00")
