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


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--arrive 09:00 --depart 08:00", "not both"),
        ("--arrive now", "give a later time"),
        ("--via 2@10", "write the stay like"),
        ("--via 2@999h", "via.0.stay_s"),
        ("--via here", "--via is 'here'"),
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
