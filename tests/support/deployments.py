"""The files in deploy/, each as its own tool reads it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import dockerfile
import pytest

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def need(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def tool(name, *arguments, **options):
    """Run a program that must succeed without a remark, and return its output."""
    need(shutil.which(name), f"`{name}` on PATH")
    done = subprocess.run([name, *arguments], capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr or done.stdout
    return done.stdout


def compose(**host):
    """Return the services of all profiles, given the host's variables."""
    arguments = "--profile", "*", "config", "--format", "json"
    settings = {"PATH": os.environ["PATH"], "HOME": "/nonexistent", **host}
    return json.loads(tool("docker-compose", *arguments, cwd=DEPLOY, env=settings))["services"]


def image(instruction):
    """Return the words of each use of an instruction, by BuildKit's parser."""
    parsed = dockerfile.parse_file(str(DEPLOY / "Dockerfile"))
    assert {each.cmd.lower() for each in parsed} <= set(dockerfile.all_cmds())
    return [each.value for each in parsed if each.cmd == instruction]


def image_settings():
    words = [word for each in image("ENV") for word in each if word != "="]
    return dict(zip(words[::2], words[1::2], strict=True))
