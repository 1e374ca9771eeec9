"""A real S3 server for tests: SeaweedFS on loopback, with made-up keys."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress

import pytest

from tests.support.system import PATIENCE_S

BUCKET = "cflat"
KEY, READER_KEY, SECRET = "writer", "reader", "made-up-secret"
LISTENERS = "master", "volume", "filer", "s3"


def free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


def environment(endpoint, key=KEY):
    """With these, a client asks no other host for anything."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": key,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


class S3Server:
    def __init__(self, folder):
        names = [f"{each}.port{kind}" for each in LISTENERS for kind in ("", ".grpc")]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        self.port = ports["s3.port"]
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self.environment = environment(self.endpoint)
        identities = [
            {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": may}
            for key, may in {KEY: ["Read", "List", "Write"], READER_KEY: ["Read", "List"]}.items()
        ]
        (folder / "keys.json").write_text(json.dumps({"identities": identities}))
        options = ports | {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 256,
            "volume.max": 100,
            "volume.minFreeSpace": 0,
            "filer.localSocket": folder / "f",
            "s3": "true",
            "s3.ip.bind": "127.0.0.1",
            "s3.localSocket": folder / "s",
            "s3.port.iceberg": 0,
            "s3.config": folder / "keys.json",
        }
        self._log = folder / "log"
        self._filer = f"http://127.0.0.1:{ports['filer.port']}"
        with self._log.open("w") as log:
            command = ["weed", "server", *(f"-{name}={value}" for name, value in options.items())]
            self.process = subprocess.Popen(
                command, cwd=folder, stdout=log, stderr=log, env={"PATH": os.environ["PATH"]}
            )

    def await_ready(self):
        import httpx
        from obstore.exceptions import BaseError
        from obstore.store import S3Store

        client = S3Store(
            BUCKET,
            endpoint=self.endpoint,
            access_key_id=KEY,
            secret_access_key=SECRET,
            client_options={"allow_http": True},
            retry_config={"max_retries": 0},
        )
        until_s = time.monotonic() + PATIENCE_S
        while self.process.poll() is None and time.monotonic() < until_s:
            with suppress(httpx.TransportError, BaseError, OSError):
                socket.create_connection(("127.0.0.1", self.port)).close()
                httpx.post(f"{self._filer}/buckets/{BUCKET}/", trust_env=False)
                client.put("ready", b"ready")
                return
            time.sleep(0.1)
        pytest.fail(f"SeaweedFS did not start:\n{self._log.read_text()[-2000:]}")

    def new_url(self):
        return f"s3://{BUCKET}/{uuid.uuid4().hex[:12]}"

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


@contextmanager
def s3_server(folder):
    if not shutil.which("weed"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs SeaweedFS's `weed` on PATH")
    server = S3Server(folder)
    try:
        server.await_ready()
        yield server
    finally:
        server.process.kill()
        server.process.wait()


def point_at(monkeypatch, endpoint, key=KEY):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in environment(endpoint, key).items():
        monkeypatch.setenv(name, value)
