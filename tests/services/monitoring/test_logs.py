import json
import logging
import subprocess
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from cflat_client.urls import parse
from cflat_services.monitoring.secrets import hidden
from tests.support.system import cflat, send, trip

FORGED = 'x\n2027-01-04 08:00:00,000 worker: forged\r{"level": "info"}\u2028\x1b[2J'
NOISY = """
import logging, os, sys, threading, warnings
from cflat_services.monitoring.logs import LogFormat, logging_for
from cflat_services.monitoring.secrets import keep_secrets_of

text = sys.argv[2] + os.environ["AWS_SECRET_ACCESS_KEY"] + " pa$$word"
keep_secrets_of(["redis://:pa%24%24word@host"])
with logging_for("worker", LogFormat(sys.argv[1])):
    for name in ("cflat_services.worker.service", "uvicorn.error", "rq.worker"):
        logging.getLogger(name).warning("%s", text)
    warnings.warn(text)
    thread = threading.Thread(target={}.pop, args=[text])
    thread.start(), thread.join()
    print("a note", file=sys.stderr)
    raise ValueError(text)
"""


@pytest.fixture
def lines_in(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made/up+key")

    def lines_in(kind):
        command = [sys.executable, "-c", NOISY, kind, FORGED]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 1
        assert not [word for word in ("made/up", "pa$$", "\x1b") if word in result.stderr]
        return result.stderr.splitlines()

    return lines_in


def test_as_json_every_line_is_one_event(lines_in):
    events = list(map(json.loads, lines_in("json")))
    assert [each["level"] for each in events] == ["warning"] * 4 + ["error", "info", "critical"]
    assert all({"time", "role", "process", "message"} <= each.keys() for each in events)
    assert events[0]["message"] == f"{FORGED}*** ***"
    assert events[-1]["exception"].endswith(f"ValueError: {FORGED}*** ***")


def test_as_text_no_message_can_pass_for_another(lines_in):
    heads = [line for line in lines_in("text") if not line.startswith("  | ")]
    assert len(heads) == 7
    assert not [line for line in heads if line.startswith(("2027-01-04 08:00:00,000", "{"))]


def test_a_time_in_text_has_its_zone(lines_in, monkeypatch):
    monkeypatch.setenv("TZ", "IST-5:30")
    logged = datetime.fromisoformat(lines_in("text")[0].split()[0])
    assert logged.utcoffset() == timedelta(hours=5.5)
    assert abs(datetime.now(UTC) - logged) < timedelta(hours=1)


@pytest.mark.parametrize(("level", "count"), [("debug", 3), ("info", 2), ("error", 0)])
def test_the_level_holds_for_children_and_never_opens_a_librarys_details(level, count):
    code = (
        "import logging, os\nfrom cflat_services.monitoring.logs import *\n"
        f"with logging_for('serve', level=LogLevel({level!r})):\n"
        "  for at in 10, 20, 30: logging.getLogger('cflat_services.a').log(at, 'ours')\n"
        "  logging.getLogger('httpx').info('theirs'); os.system('echo $CFLAT_LOG_LEVEL')"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (len(result.stderr.splitlines()), result.stdout) == (count, f"{level}\n")


def test_requests_are_listed_only_when_asked_and_without_their_stops(system, caplog):
    far = {"type": "matrix", "id": 'a" status="ok', "origins": [{"lat": 12.345, "lon": 6}]}
    for level in logging.INFO, logging.DEBUG:
        caplog.set_level(level, "cflat_services.requests")
        for request in trip(1, 2, id=7), far | {"colour": "red"}:
            send(system.redis, "requests", request)
            system.worker.step()
    assert [line.partition(" duration_ms=")[0] for line in caplog.messages] == [
        'request id=7 type="route" status="ok"',
        r'request id="a\" status=\"ok" type="matrix" status="error" error="bad_request"',
    ]


def test_the_version_is_the_projects(run):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert run("--version").out == f"cflat {project['version']}\n"
    assert run("--log-level", "error", "profile").status == 0
    assert "'loud' is not one of" in run("--log-level=loud", "profile").err


def test_a_password_from_a_file_or_a_variable_is_hidden(tmp_path, monkeypatch):
    (file := tmp_path / "password").write_text("first-made-up\n")
    monkeypatch.setenv("ANY_NAME", "third-made-up")
    login = parse(f"redis://host?password_file={file}").server.login
    file.write_text("second-made-up\n")
    login.get_credentials()
    parse("redis+sentinel://host/master?sentinel_password_env=ANY_NAME")
    assert hidden("first-made-up, second-made-up, third-made-up") == "***, ***, ***"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_log_that_cannot_be_written_stops_nothing():
    code = "import logging\nfrom cflat_services.monitoring.logs import *\n"
    code += "with logging_for('worker', LogFormat.JSON): logging.error('x'); print('went on')"
    with Path("/dev/full").open("w") as full:
        result = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=full)
    assert result.stdout == b"went on\n"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("at redis://:a@b/c@host:1/0 (refused)", "at redis://***@host:1/0 (refused)"),
        ("unix:///run/r?db=1&password=abc x", "unix:///run/r?db=1&password=*** x"),
        ("redis://h?sentinel_password=a&db=2", "redis://h?sentinel_password=***&db=2"),
        ("'http://h/b?X-Amz-Signature=f00'", "'http://h/b?X-Amz-Signature=***'"),
        ("redis://host:1, and me@example.org", "redis://host:1, and me@example.org"),
    ],
)
def test_a_url_shows_no_login_even_if_it_is_unknown(text, shown):
    assert hidden(text) == shown


def test_a_mistake_in_the_options_is_json_too_and_shows_no_password():
    result = cflat(
        "worker", "redis://:swordfish@host", "--store=s", "--redis=r", "--log-format=json"
    )
    event = json.loads(result.stderr)
    assert (result.returncode, event["level"], event["role"]) == (2, "critical", "worker")
    assert "redis://***@host" in event["message"]
