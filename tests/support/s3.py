"""A real S3 server on loopback."""

import os
import shutil

import pytest

from cflat_services.bench.seaweed import KEY, environment, seaweed


def s3_server(folder):
    if not shutil.which("weed"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs SeaweedFS's `weed` on PATH")
    return seaweed(folder)


def point_at(monkeypatch, endpoint, key=KEY):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in environment(endpoint, key).items():
        monkeypatch.setenv(name, value)
