"""`cflat build --redis` and its builders as real processes, on a real Redis and an S3 server."""

import subprocess
from contextlib import ExitStack

import redis

from cflat.building.importing import import_roads
from cflat.building.progress import unfinished
from cflat.store.store import Store
from tests.support.networks import make_store
from tests.support.system import cflat, command, eventually


def test_a_build_on_s3_outlasts_being_killed_and_losing_redis(s3_store, real_redis, city, tmp_path):
    store, client = Store(s3_store), redis.Redis.from_url(real_redis)
    network = import_roads(store, city.roads, "test")
    where = "--store", s3_store, "--redis", real_redis
    with ExitStack() as running:

        def start(*arguments):
            process = subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True)
            running.enter_context(process)
            running.callback(process.kill)
            return process

        first = start("build", *where, "--landmarks", "BC200")
        assert any("no builder is running" in line for line in first.stderr)
        client.flushall()
        builder = start("builder", *where)
        eventually(lambda: all(each.done for each in unfinished(store, [network])))
        first.kill()

        second = cflat("build", *where, "--landmarks", "BC200")
        assert second.returncode == 0, second.stderr
        builder.terminate()
        assert builder.wait() == 0
    local = make_store(tmp_path, city.roads, "BC200")
    assert store.current().summaries == local.current().summaries
    assert store.note_names() == []
