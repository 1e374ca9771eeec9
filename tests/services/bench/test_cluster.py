import json
import os
import time

from cflat_bench.cluster.load import Load, request_bodies
from cflat_bench.usage import folder_bytes
from cflat_services.transport.bus import connect


def test_each_part_reports_its_figures(run, city_store, real_redis, monkeypatch):
    monkeypatch.setattr("cflat_bench.cluster.scaling.TURNS", 1)
    done = run("bench-cluster", "--store", city_store.root, "--scale", 0.002, "--rate", 200)
    rows = {line[:32].strip(): line[32:] for line in done.out.splitlines()}
    assert done.status == 0
    assert not rows["mapped from the store"].startswith("0.0 MB")
    assert rows["publishing a full version"].startswith("0 of ")
    assert "0 refused" in done.out
    assert rows["store, by quarter"].count("MB") == 4
    assert rows["error against exact"].startswith("mean 0.")
    assert {"a feed is obeyed in", "local trips", "redis", "all together"} <= rows.keys()
    assert "nan" not in done.out
    assert city_store.current().version == 2


def test_the_load_counts_errors_and_silence_as_failures(real_redis, draw, monkeypatch):
    monkeypatch.setattr("cflat_bench.cluster.load.PATIENCE_S", 1)
    bus = connect(real_redis)
    load = Load(bus, request_bodies(draw("A-B").network, 0), 200)
    with load.running():
        while len(entries := bus.redis.xrange(bus.keys.requests, count=3)) < 3:
            time.sleep(0.01)
        for (_, fields), status in zip(entries, ("ok", "error", "no_route"), strict=True):
            reply = {"id": json.loads(fields[b"body"])["id"], "status": status}
            bus.redis.rpush(bus.keys.replies(fields[b"reply_to"]), json.dumps(reply))
    assert load.failed == load.sent - 2


def test_a_folder_is_measured_while_a_lock_in_it_vanishes(tmp_path, monkeypatch):
    lock, scandir = tmp_path / "versions" / ".1.json.lock", os.scandir
    lock.mkdir(parents=True)
    (lock.parent / "1.json").write_text("12345")

    def release_and_scan(path):
        if os.fspath(path) == str(lock) and lock.exists():
            lock.rmdir()
        return scandir(path)

    monkeypatch.setattr(os, "scandir", release_and_scan)
    assert folder_bytes(tmp_path) == 5
    assert not lock.exists()
