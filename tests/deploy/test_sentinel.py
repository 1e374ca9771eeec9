"""The whole system through three sentinels, with TLS, under the users of deploy/redis."""

import asyncio
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
import redis

from cflat.errors import CflatError
from cflat_client import AsyncClient, Client, NoAnswerError, connection
from cflat_schemas import Disruption, MatrixRequest, Node, Request, VehiclePosition
from cflat_services.builder.service import Builder
from cflat_services.consumer.service import Consumer
from cflat_services.resummarizer.service import Resummarizer
from cflat_services.runtime.embedded import free_port
from cflat_services.transport.bus import connect
from cflat_services.worker.service import Worker
from tests.support.secured import MASTER, SENTINEL_PASSWORD, Secured
from tests.support.system import PATIENCE_S, cflat, closure, eventually, trip
from tests.support.watcher import Watcher

LIFTING = '{"id": "none", "cleared": true}'


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Secured(tmp_path_factory.mktemp("sentinel")) as cluster:
        cluster.master = cluster.server()
        cluster.replica = cluster.server(replica_of=cluster.master)
        eventually(lambda: cluster.direct(cluster.replica).info()["master_link_status"] == "up")
        # The first is down.
        cluster.sentinels = [free_port(), *(cluster.sentinel(cluster.master) for _ in range(3))]
        yield cluster


def test_an_unknown_master_a_wrong_password_and_a_missing_permission_are_named(cluster, tmp_path):
    for changes, cause in (
        ({"master": "rails"}, "knows no master named 'rails'); correct the name"),
        ({"sentinel_password": "hunter2"}, "check sentinel_username and sentinel_password"),
        ({"password_file": cluster.folder / "admin"}, "check the user and the password"),
        ({"ssl_ca_certs": None}, "its certificate is not trusted"),
    ):
        with pytest.raises(CflatError) as caught:
            connect(cluster.sentinel_url(cluster.sentinels, "cflat", **changes))
        assert cause in str(caught.value)
        assert not any(secret in str(caught.value) for secret in ("hunter2", SENTINEL_PASSWORD))

    url = cluster.sentinel_url(cluster.sentinels, "cflat-ask")
    refused = cflat("disrupt", "-", "--redis", url, input=LIFTING)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "log in as a user that" in refused.stderr


def test_services_and_clients_follow_a_failover(cluster, own_store, city, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    monkeypatch.setattr("cflat_services.resummarizer.service.QUIET_S", 0)
    cluster.direct(cluster.master).acl_log_reset()
    commute = Request.model_validate(trip(city.home, city.work, include=["nodes"]))

    def url(user):  # no read ever times out, so only the sentinels can end one
        return cluster.sentinel_url(cluster.sentinels, user, socket_timeout=3600)

    def close(bridge):
        report = closure(bridge.nodes, id=bridge.name, both_directions=True)
        assert reporter.disrupt(Disruption.model_validate(report))[0].status == "in_force"

    def await_patches(disruptions):
        eventually(lambda: len(own_store.current().temporal.covers) == disruptions)
        eventually(lambda: not own_store.current().temporal.behind)
        assert own_store.current().temporal.patches

    async def watch_across_failover():
        async with AsyncClient(url("cflat-ask"), timeout_s=PATIENCE_S) as client:
            updates = client.watch(commute)

            async def another_route(than):
                async with asyncio.timeout(PATIENCE_S):
                    return await anext(each async for each in updates if each.nodes != than)

            usual = await another_route(None)
            close(city.bridges[0])
            detour = await another_route(usual.nodes)
            await asyncio.to_thread(await_patches, 1)

            await asyncio.to_thread(fail_over, cluster, url("cflat-ask"))
            assert (await client.ask(commute)).nodes == asker.ask(commute).nodes == detour.nodes

            # The consumer, the watcher, the re-summarizer and RQ all go on.
            close(next(each for each in city.bridges if set(each.nodes) <= set(detour.nodes)))
            assert (await another_route(detour.nodes)).duration_s > detour.duration_s
            await asyncio.to_thread(await_patches, 2)

    with ExitStack() as stack:
        stop, pool = threading.Event(), stack.enter_context(ThreadPoolExecutor(5))
        stack.callback(stop.set)
        for kind in (Worker, Consumer, Resummarizer, Builder, Watcher):
            pool.submit(kind(connect(url("cflat")), own_store).run, stop)
        asker = stack.enter_context(Client(url("cflat-ask"), timeout_s=PATIENCE_S))
        reporter = stack.enter_context(Client(url("cflat-report"), timeout_s=PATIENCE_S))
        asyncio.run(watch_across_failover())

        lifted = cflat("disrupt", "-", "--wait", "--redis", url("cflat-report"), input=LIFTING)
        assert lifted.returncode == 0, lifted.stderr
        stops = [Node(node=node) for node in range(40)]
        assert asker.ask_many([commute, MatrixRequest(origins=stops)])[1].status == "ok"
        assert eventually(lambda: asker.status().workers) == 1
        with Client(url("cflat-ask"), timeout_s=0.001) as hasty, suppress(NoAnswerError):
            hasty.ask(MatrixRequest(origins=stops))
        with Client(url("cflat-locate")) as telematics:
            for sender in (telematics, reporter):
                sender.send_positions(VehiclePosition(vehicle_id="van", lat=0, lon=0, at=0))
        assert connect(url("cflat")).redis.xlen("cflat:positions") == 2
        eventually(lambda: connect(url("cflat-scale")).redis.xlen("cflat:requests:slow") == 0)
    assert cluster.refusals(cluster.replica) == []


def fail_over(cluster, url):
    """Pause the master, as if its host had gone, while a read waits on it."""
    master = cluster.direct(cluster.master)
    sentinels = [cluster.direct(port, password=SENTINEL_PASSWORD) for port in cluster.sentinels[1:]]
    for each in sentinels:
        eventually(lambda each=each: len(each.sentinel_sentinels(MASTER)) == 2)
        eventually(lambda each=each: each.sentinel_slaves(MASTER))
    assert cluster.refusals(cluster.master) == []

    with ThreadPoolExecutor(1) as pool:
        reader = connection.connect(f"{url}&client_name=reader")
        read = pool.submit(reader.blpop, "cflat:replies:nobody")
        eventually(
            lambda: ("reader", "b") in {(c["name"], c["flags"]) for c in master.client_list()}
        )
        master.set("cflat:mark", 1)
        eventually(lambda: cluster.direct(cluster.replica).exists("cflat:mark"))
        cluster.processes[cluster.master].send_signal(signal.SIGSTOP)
        for each in sentinels:
            each.sentinel_set(MASTER, "down-after-milliseconds", 1000)
        try:
            assert isinstance(read.exception(PATIENCE_S), redis.ConnectionError)
        finally:
            cluster.processes[cluster.master].kill()
    assert reader.xlen("cflat:requests") == 0
