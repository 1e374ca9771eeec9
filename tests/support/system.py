"""Helpers for tests that talk to the services as an app would: with nothing but a Redis client."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

PATIENCE_S = 180  # a cold start compiles the kernels


def trip(origin, destination, /, time="08:00", **fields):
    stops = {"origin": {"node": origin}, "destination": {"node": destination}}
    return {**stops, "depart_at": f"2027-01-04T{time}:00Z", **fields}


def closure(nodes, starts="08:00", ends="09:00", **fields):
    window = {"starts_at": starts, "ends_at": ends}
    return {
        "id": "bridge",
        "where": {"nodes": list(nodes)},
        "effect": {"type": "closed"},
        **{name: f"2027-01-04T{time}:00Z" for name, time in window.items() if time},
        **fields,
    }


def send(redis, stream, message, reply_to="app"):
    body = message if isinstance(message, bytes) else json.dumps(message)
    redis.xadd(f"cflat:{stream}", {"body": body} | ({"reply_to": reply_to} if reply_to else {}))


def receive(redis, name="app"):
    return json.loads(eventually(lambda: redis.blpop([f"cflat:replies:{name}"], timeout=1))[1])


def exchange(redis, stream, message):
    send(redis, stream, message)
    return receive(redis)


def eventually(probe):
    until_s = time.monotonic() + PATIENCE_S
    while not (result := probe()):
        assert time.monotonic() < until_s, "it never happened"
        time.sleep(0.02)
    return result


def command(*arguments):
    return [sys.executable, "-m", "cflat_services", *map(str, arguments)]


def cflat(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE_S} | options
    return subprocess.run(command(*arguments), check=False, **options)


@contextmanager
def running(*arguments, **settings):
    """Yield the address of a command that serves HTTP."""
    environment = os.environ | {"CFLAT_HTTP_TIMEOUT": str(PATIENCE_S)} | settings
    started = command(*arguments, "--port", 0)
    with subprocess.Popen(started, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process.stdout.readline().split()[1]
        finally:
            process.terminate()
