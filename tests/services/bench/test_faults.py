"""A short run of the fault test, and proof that its judge can fail."""

import json
import math
import random
from itertools import combinations

import psutil
import pytest

from cflat.store.snapshot import load
from cflat_bench.faults.atlas import (
    DEPARTURES_S,
    FIRST_MAP,
    NOW_S,
    Atlas,
    stamp,
    unpack_roads,
)
from cflat_bench.faults.judge import TWO_STATES, Judge
from cflat_bench.faults.record import Asked, Change, Listing, Observations, Trouble
from cflat_bench.faults.schedule import KINDS, pick_kinds, plan
from cflat_bench.reference import Reference
from cflat_services.runtime.embedded import real_server
from tests.support.networks import roads_of
from tests.support.system import cflat

SHORT_RUN = [
    "kill-worker",
    "pause-consumer",
    "term-gateway",
    "power-cut",
    "damaged-pointer",
    "nested-requests",
]
MISTIMED = "driving the nodes does not take the duration"
DIRECT, DETOUR = ([1, 2, 4], 120), ([1, 3, 4], 200)
CLOSURE = Trouble(((2, 4),), NOW_S, math.inf, math.inf)


@pytest.mark.skipif(not real_server(), reason="needs redis-server or valkey-server on PATH")
def test_a_short_run_loses_nothing_and_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    kinds = [f"--only={name}" for name in SHORT_RUN]
    options = f"--faults={len(kinds)}", "--seed=1", "--rate=40", "--directory", "--json"
    done = cflat("bench-faults", *options, *kinds, timeout=900)
    assert done.stdout, done.stderr
    report = json.loads(done.stdout)

    assert [each for each in report["violations"] if each["verdict"] != "late"] == [], done.stderr
    assert done.returncode == bool(report["violations"])
    assert sorted(report["kinds"]) == sorted(SHORT_RUN)
    assert all(report["totals"][name] for name in ("met", "avoided", "searched", "over_http"))
    running = (each.info for each in psutil.process_iter(["environ", "cwd"]))
    assert [each for each in running if f"{tmp_path}/cflat-faults-" in str(each)] == []


class Case:
    """From 1 to 4 takes 120 s by way of 2, and 200 s by way of 3. On a new map, half of that."""

    def __init__(self):
        arcs = {(1, 2): 60, (2, 4): 60, (1, 3): 100, (3, 4): 100}
        self.record = Observations(maps={1: "old", 5: "new"})
        self.maps = {
            name: Reference(roads_of([(*ends, s * share) for ends, s in arcs.items()]))
            for name, share in {"old": 1, "new": 0.5}.items()
        }

    def change(self, trouble, by, after=None):
        serial, after = len(self.record.changes), by - 1 if after is None else after
        self.record.changes.append(Change(serial, ("a", "b"), trouble, 0, after, by, 1))
        return self.record.changes[-1]

    def ask(self, floor=0, **fields):
        name, ends = len(self.record.asked), {"origin": {"node": 1}, "destination": {"node": 4}}
        body = {"id": name, **ends, "depart_at": stamp(DEPARTURES_S[0]), **fields}
        return self.record.asked.setdefault(name, Asked(body, 0, floor, is_accepted=True))

    def answer(self, route, traffic, summaries=1, **request):
        reply = {"status": "no_route", "version": {"summaries": summaries, "traffic": traffic}}
        if route:
            reply |= {"status": "ok", "nodes": route[0], "duration_s": route[1]}
        self.ask(**request).replies.append(json.dumps(reply).encode())

    def refuse(self, code, after_s, **request):
        asked = self.ask(**request)
        asked.answered_s = after_s
        asked.replies.append(json.dumps({"status": "error", "error": {"code": code}}).encode())

    def rules(self):
        judge = Judge(self.record, self.maps, {(1, 4): DIRECT[0]})
        judge.judge(searches=10, seed=0)
        self.totals = judge.totals
        return [finding.rule for finding in judge.findings]


@pytest.fixture
def case():
    return Case()


def test_right_replies_pass_and_are_counted(case):
    case.change(CLOSURE, by=3)
    case.change(CLOSURE._replace(factor=1, delays_s=(30,)), by=7)
    case.change(None, by=8)
    case.answer(DIRECT, traffic=2, mode="exact")
    case.answer(DETOUR, traffic=6, floor=3, mode="exact")
    case.answer(([1, 2, 4], 150), traffic=7)
    case.answer(([1, 2, 4], 60), traffic=8, summaries=5)
    case.refuse("deadline_exceeded", after_s=2, timeout_s=1)
    case.record.listings += Listing(3, frozenset([0]), 0), Listing(8, frozenset(), 0)
    assert case.rules() == []
    counted = "driven", "searched", "met", "avoided", "past_deadline"
    assert [case.totals[name] for name in counted] == [4, 2, 1, 1, 1]


@pytest.mark.parametrize(
    ("route", "fields", "rule"),
    [
        (([1, 3, 4], 200.1), {"traffic": 3}, MISTIMED),
        (DIRECT, {"traffic": 3}, MISTIMED),  # through the closure
        (([1, 4], 200), {"traffic": 3}, MISTIMED),  # no such road
        (([1, 3], 100), {"traffic": 3}, MISTIMED),  # ends elsewhere
        (DETOUR, {"traffic": 3, "summaries": 5}, MISTIMED),  # on the old map
        (DETOUR, {"traffic": 2, "mode": "exact"}, "an exact reply is not the best"),
        (None, {"traffic": 3}, "an exact reply is not the best"),
        (DIRECT, {"traffic": 2, "floor": 3}, "a reply is older than a receipt"),
    ],
)
def test_a_wrong_reply_is_found(case, route, fields, rule):
    case.change(CLOSURE, by=3)
    case.answer(route, **fields)
    (found,) = case.rules()
    assert found.startswith(rule)


def test_a_change_without_a_receipt_may_come_in_at_any_version_but_not_by_halves(case):
    case.change(CLOSURE, by=9, after=2)
    case.answer(DIRECT, traffic=4)
    case.answer(DETOUR, traffic=5, mode="exact")
    assert case.rules() == []
    case.answer(DETOUR, traffic=4, mode="exact")
    assert case.rules() == [TWO_STATES]


@pytest.mark.parametrize(
    ("listings", "rule"),
    [
        ([(4, [])], "a disruption is forgotten"),
        ([(8, [0])], "a disruption is in force that should not be"),
        ([(6, [0]), (6, [])], TWO_STATES),
    ],
)
def test_wrong_traffic_is_found_though_no_reply_shows_it(case, listings, rule):
    case.change(CLOSURE, by=3)
    case.change(None, by=8, after=5)
    case.record.listings += (Listing(version, frozenset(held), 0) for version, held in listings)
    assert case.rules() == [rule]


def test_what_is_lost_is_found_unless_redis_was_wiped_under_it(case):
    case.ask().excuse = "wiped"
    assert (case.rules(), case.totals["wiped"]) == ([], 1)
    case.ask()
    case.change(CLOSURE, by=math.inf, after=0).confirmed_s = None
    assert case.rules() == ["a disruption never took effect", "a request got no reply"]


@pytest.mark.parametrize(
    ("code", "fields"),
    [("internal", {}), ("deadline_exceeded", {}), ("deadline_exceeded", {"timeout_s": 60})],
)
def test_only_a_deadline_that_is_due_excuses_an_error(case, code, fields):
    case.refuse(code, after_s=2, **fields)
    assert case.rules() == ["a good request got an error"]


def test_a_seed_gives_one_schedule_with_every_kind_and_no_two_to_blame():
    waves = plan(pick_kinds([], on_s3=True), 200, seed=4)
    assert waves == plan(pick_kinds([], on_s3=True), 200, seed=4) != plan([*KINDS.values()], 200, 5)
    faults = [fault for wave in waves for fault in wave]
    assert [fault.number for fault in faults] == list(range(1, 201))
    assert {fault.kind.name for fault in faults} == KINDS.keys()
    for wave in waves:
        for one, other in combinations([fault.kind for fault in wave], 2):
            assert "redis" not in (one.breaks, other.breaks)
            assert one.breaks not in [other.breaks, *other.needs.split()]


def test_a_store_gives_its_roads_back_and_a_new_map_keeps_those_in_use(city, city_store):
    given, atlas = Reference(city.roads), Atlas(unpack_roads(load(city_store).network), seed=0)
    stored, changed = atlas.maps[FIRST_MAP], atlas.maps[atlas.change_map(random.Random(0))]
    for nodes in atlas.usual.values():
        usual_s = given.drive_s(nodes, NOW_S)
        assert stored.drive_s(nodes, NOW_S) == pytest.approx(usual_s, rel=1e-5)
        assert changed.drive_s(nodes, NOW_S) < usual_s


def test_an_unknown_kind_is_refused_with_the_known_ones(run):
    done = run("bench-faults", "--only", "meteor")
    assert done.status == 2
    assert "no fault 'meteor'" in done.err
    assert "kill-worker" in done.err
