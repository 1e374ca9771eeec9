import gzip
import json
import os
import socket

import pytest

from tests.support.system import cflat, closure, trip

EDGES = "from,to,00:00,08:00\n1,2,30,90\n2,3,45,45\n1,3,200,200\n3,1,5,5\n3,4,5,5\n"
NODES = "id,lat,lon\n1,-33.9,-70.6\n2,-33.9,-70.61\n3,-33.9,-70.62\n4,-33.9,-70.63\n"
RUSH = ("--depart", "2027-01-04T08:00Z")


@pytest.fixture
def town(run, tmp_path, monkeypatch):
    """Work in a folder that has a built store, named by the environment."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAT_STORE", "store")
    (tmp_path / "edges.csv").write_text(EDGES)
    (tmp_path / "nodes.csv").write_text(NODES)
    assert run("import", "edges.csv", "--nodes", "nodes.csv").status == 0
    built = run("build", "--landmarks", "BC1K", "--threads", 1)
    assert "note: BC1K does not fit" in built.err
    assert "building BC2 on 1 thread: about" in built.err
    return tmp_path


def test_status(run, town):
    (status,) = run("status", "--json").json()
    assert [status[key] for key in ("nodes", "arcs", "landmarks", "version")] == [4, 5, 2, 2]
    assert status["summary_bytes"] > status["summary_bytes_compressed"] > 0
    assert "4 nodes" in run("status").out


def test_one_route_by_ids_or_positions(run, town):
    (by_id,) = run("route", "--from", 1, "--to", 3, *RUSH, "--json").json()
    assert (by_id["duration_s"], by_id["nodes"]) == (135, [1, 2, 3])
    stops = "--from", "-33.9,-70.6", "--to", "-33.9, -70.62"
    (by_position,) = run("route", *stops, *RUSH, "--json").json()
    assert by_position.pop("snapped")["origin"] == {"lat": -33.9, "lon": -70.6, "distance_m": 0}
    assert by_position == by_id
    assert run("route", "--from", 1, "--to", 3, *RUSH).out.startswith("2 min 15 s, 1.8 km")


def test_no_route_is_an_answer_and_not_a_mistake(run, town):
    result = run("route", "--from", 4, "--to", 1, "--json")
    assert (result.status, result.json()[0]["error"]["code"]) == (1, "no_route")


def test_a_time_zone_shifts_the_rush_hour(run, town):
    run("import", "edges.csv", "--store", "east", "--timezone", "Asia/Tokyo")
    arguments = "--store", "east", "--from", 1, "--to", 2, "--depart", "2027-01-04 08:00", "--json"
    (reply,) = run("route", *arguments).json()
    assert (reply["arrive_at"], reply["distance_m"]) == ("2027-01-04T08:01:30+09:00", None)


def test_a_batch_is_answered_in_order_whatever_is_in_it(run, town):
    lines = [
        json.dumps(trip(1, 3, id="a")),
        "{oops",
        "",
        json.dumps(trip(4, 1)),
        json.dumps(trip(1, 9)),
    ]
    result = run("route", "--batch", "-", stdin="\n".join(lines).encode())
    assert [reply["status"] for reply in result.json()] == ["ok", "error", "no_route", "error"]
    assert result.status == 0


def test_a_binary_line_in_a_file_costs_only_its_own_reply(run, town):
    good = json.dumps(trip(1, 3)).encode()
    (town / "batch.jsonl").write_bytes(b"\n".join([good, b"\xff\x00\x01", good]))
    replies = run("route", "--batch", "batch.jsonl").json()
    assert [reply["status"] for reply in replies] == ["ok", "error", "ok"]


def lines_of(messages):
    return "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in messages)


SAVED = {
    "lines": lambda messages: lines_of(messages).encode(),
    "windows": lambda messages: lines_of(messages).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "old mac": lambda messages: lines_of(messages).replace("\n", "\r").encode(),
    "utf-16": lambda messages: lines_of(messages).encode("utf-16"),
    "cp1252": lambda messages: lines_of(messages).encode("cp1252"),
    "array": lambda messages: json.dumps(messages, indent=2).encode(),
    "indented": lambda messages: "\n".join(
        json.dumps(each, indent=2) for each in messages
    ).encode(),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_messages_are_read_however_they_were_saved(run, town, save):
    jam = closure([1, 2], id="Brücke", effect={"type": "slowdown", "factor": 1.5})
    (town / "live.gz").write_bytes(
        gzip.compress(save([closure([2, 3]), jam, {"id": "bridge", "cleared": True}]))
    )
    batch = save([trip(1, 3, id="café"), trip(2, 3)])
    first, second = run("route", "--batch", "-", "--disruptions", "live.gz", stdin=batch).json()
    assert (first["id"], first["duration_s"], first["disruptions"]) == ("café", 180, ["Brücke"])
    assert second["duration_s"] == 45


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("frobnicate", "No such command"),
        ("route --frm 1", "No such option"),
        ("route --from 1", "--from and --to"),
        ("route --from 1 --to 99", "node 99 is not in the network"),
        ("route --from here --to 1", "not a node id or a position"),
        ("route --from 1 --to 3 --depart soon", "write it like"),
        ("route --from 1 --to 3 --store nowhere", "no store at nowhere"),
        ("route --from 1 --to 3 --store gs://bucket", "directory"),
        ("route --from 1 --to 3 --redis localhost", "not a Redis URL"),
        ("route --batch missing.jsonl", "no such file"),
        (
            "route --from 1 --to 3 --disruptions bad.jsonl",
            "bad.jsonl, line 2: no arc leads from node 2 to node 1",
        ),
        ("import missing.csv", "no such file"),
        ("import bad.csv", "line 3"),
        ("import edges.csv --timezone Mars/Olympus", "unknown time zone"),
        ("import edges.csv --store edges.csv", "cannot write to the store"),
        ("build --landmarks lots", "like BC1K"),
        ("build --threads 0", "--threads"),
        ("build --store nowhere", "cflat import"),
        ("serve --store nowhere", "no store at nowhere"),
        ("status --store nowhere", "no store at nowhere"),
        ("import edges.csv --speeds missing.csv", "no such file"),
        ("import edges.csv --nodes bad.csv", "bad.csv"),
        ("import edges.csv --store=", "path is empty"),
        ("worker", "--redis"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, town, arguments, words):
    (town / "bad.csv").write_text("from,to,seconds\n1,2,3\n2,3,-4\n")
    (town / "bad.jsonl").write_text(lines_of([closure([1, 2]), closure([2, 1])]))
    before = {path: path.is_file() and path.read_bytes() for path in town.rglob("*")}
    result = run(*arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
    assert {path: path.is_file() and path.read_bytes() for path in town.rglob("*")} == before


@pytest.mark.parametrize(
    "name",
    ["status", "serve", "worker", "consumer", "resummarizer", "builder", "watcher", "tracker"],
)
def test_a_missing_redis_is_named_without_its_password(run, town, name):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        result = run(name, "--redis", f"redis://:hunter2@{address}")
    assert result.status == 2
    assert f"cannot reach Redis at redis://{address}" in result.err
    assert "hunter2" not in result.err


def test_disrupt_sends_the_good_lines_and_names_the_bad(run, real_redis):
    lines = lines_of([closure([1, 2]), {"id": "half"}, closure([2, 3])])
    result = run("disrupt", "-", "--redis", real_redis, stdin=lines.encode())
    assert (result.status, result.out) == (2, "sent 2\n")
    assert "line 2: where: Field required" in result.err


def test_replies_are_utf_8_in_any_locale(town):
    settings = os.environ | {"PYTHONIOENCODING": "ascii"}
    batch = json.dumps(trip(1, 3, id="café")).encode()
    result = cflat("route", "--batch", "-", input=batch, text=False, env=settings)
    assert json.loads(result.stdout)["id"] == "café"
