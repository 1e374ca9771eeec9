import json
import re
import shlex
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[3] / "docs/guides/trips.md").read_text()


def examples(language):
    found = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    assert found
    return found


@pytest.fixture
def in_the_city(city_store, tmp_path, monkeypatch):
    (tmp_path / "store").symlink_to(city_store.root)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAT_STORE", "store")
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T06:00:00Z")
    return tmp_path


def test_the_manuals_commands(in_the_city, run):
    steps, features, avoiding = (
        run(*shlex.split(line)[1:]) for line in examples("sh")[0].splitlines()
    )
    assert [each.status for each in (steps, features, avoiding)] == [0, 0, 0]
    assert "arrive  Mon 2027-01-04 09:00:00" in steps.out
    assert re.search(
        r"  Arrive at stop 1, on the \w+\nleg 2: .* to 09:00:00, by .*\n  Head ", steps.out
    )
    numbers = [f["properties"].get("alternative") for f in json.loads(features.out)["features"]]
    assert numbers[:2] == [None, 1]


def test_the_manuals_tour(in_the_city, run):
    result = run(*shlex.split(examples("sh")[1].replace("\\\n", ""))[1:])
    shown = examples("text")[0].splitlines()
    printed = result.out.splitlines()[-len(shown) :]
    assert [line.split()[0] for line in printed] == [line.split()[0] for line in shown]
    assert printed[0].split() == shown[0].split()


def test_the_manuals_messages_and_program(in_the_city, run, capsys):
    Path("trips").write_text("".join(json.dumps(json.loads(e)) + "\n" for e in examples("json")))
    first, second = map(json.loads, run("route", "--batch", "trips").out.splitlines())
    assert (first["arrive_at"], len(first["legs"])) == ("2027-01-04T09:00:00Z", 2)
    assert second["status"] == "ok"
    exec(examples("python")[0], {})
    assert "Arrive at your destination" in capsys.readouterr().out


def test_a_batch_avoids_what_the_options_name_beside_its_own(in_the_city, city, run):
    trip = {"origin": {"node": city.home}, "destination": {"node": city.work}}
    Path("trips").write_text(json.dumps(trip | {"avoid": {"tolls": True}, "include": ["nodes"]}))
    reply = json.loads(run("route", "--batch", "trips", "--avoid", "ferries", "--steps").out)
    assert reply["steps"][-1]["type"] == "arrive"
    assert not set(city.bridges[0].nodes) < set(reply["nodes"])


def test_a_tour_is_printed_as_a_timetable(street, run):
    via = "--via", "2@10min@08:05-08:30", "--via", "3@-08:15"
    result = run("route", "--from", "1", "--to", "4", "--depart", "fri 08:00", *via)
    assert result.out.splitlines()[-5:] == [
        "stop  drive  km   arrive    wait        late  leave",
        "from                                          08:00:00",
        "1     30 s   0.9  08:00:30  4 min 30 s        08:15:00",
        "2     45 s   1.1  08:15:45              45 s  08:15:45",
        "to    5 s    1.1  08:15:50",
    ]
    assert "it is late at stop 2, by 45 s" in result.err


def test_a_timetable_has_the_stops_numbers_in_the_best_order(street, run):
    result = run("route", "--from", "1", "--to", "4", "--via", "3", "--via", "2", "--reorder")
    assert [line.split()[0] for line in result.out.splitlines()[-4:]] == ["from", "2", "1", "to"]


@pytest.mark.parametrize(
    ("depart", "window", "leaves", "late_s"),
    [
        ("08:00", "9:00 am - 10:00 am", "2027-01-05T09:00:00+01:00", 0),
        ("2027-01-06T23:30Z", "01:00-", "2027-01-07T01:00:00+01:00", 0),
        ("tomorrow 08:00", "tomorrow 09:00..10:00", "2027-01-06T09:00:00+01:00", 0),
        ("fri 23:00", "22:00-02:00", "2027-01-08T23:00:30+01:00", 0),
        ("fri 23:00", "00:30-01:30", "2027-01-09T00:30:00+01:00", 0),
        ("fri 01:00", "22:00-02:00", "2027-01-08T01:00:30+01:00", 0),
        ("fri 11:00", "9am-10am", "2027-01-08T11:00:30+01:00", 3630),
        ("fri 23:00", "sat 01:00..02:00", "2027-01-09T01:00:00+01:00", 0),
        ("08:00", "..2027-01-05T07:00Z", "2027-01-05T08:00:30+01:00", 30),
    ],
)
def test_a_window_is_on_the_trips_own_day(street, run, depart, window, leaves, late_s):
    trip = "--from", "1", "--to", "3", "--depart", depart, "--via", f"2@{window}"
    reply = json.loads(run("route", *trip, "--json").out)
    assert (reply["legs"][1]["depart_at"], reply["late_s"]) == (leaves, late_s)


def test_a_window_may_be_on_the_evening_before_the_arrival(street, run):
    trip = "--from", "1", "--to", "3", "--arrive", "sat 02:00", "--via", "2@23:00-23:30"
    reply = json.loads(run("route", *trip, "--json").out)
    assert (reply["depart_at"], reply["late_s"]) == ("2027-01-08T23:29:30+01:00", 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--arrive 09:00 --depart 08:00", "not both"),
        ("--arrive now", "give a later time"),
        ("--via 2@10", "write the stay like"),
        ("--via 2@999h", "via.0.stay_s"),
        ("--via 2@-", "the window like @09:00-10:30"),
        ("--via 2@9:00-@10:00-", "the window like"),
        ("--via 2@25:00-", "and '25:00'"),
        ("--via 2@2027-01-05T10:00..2027-01-05T09:00", "via.0: latest is before earliest"),
        ("--via 2@2027-03-28T02:30..", "via.0: 2027-03-28T02:30:00 never occurs"),
        ("--via here", "via.0: 'here' is not a node id or a position"),
        ("--open-end origin", "needs --reorder"),
        ("--reorder --open-end both", "'origin' or 'destination'"),
        ("--avoid hills", "give tolls, ferries or motorways"),
        ("--avoid tolls", "avoid.tolls needs"),
        ("--avoid-area 1,2;3,4", "three or more corners"),
        ("--avoid-area 1,2;3,4;95,0", "avoid.areas.0.2.lat"),
        ("--steps --format csv", "use --json"),
        ("--annotations", "needs --json"),
    ],
)
def test_a_mistake_is_named(street, run, options, words):
    result = run("route", "--from", "1", "--to", "3", *options.split())
    assert result.status == 2
    assert words in result.err
