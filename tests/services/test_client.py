"""The public clients, against a real Redis. A test steps the services, or runs them in threads."""

import asyncio
import json
import re
import subprocess
import sys
import threading
from contextlib import aclosing, closing, contextmanager
from pathlib import Path

import pytest
import redis
import typer

import cflat
from cflat_client import AsyncClient, Client, NoAnswerError
from cflat_schemas import Cleared, Disruption, Request
from cflat_services.cli import watching
from cflat_services.consumer.service import Consumer
from cflat_services.transport.bus import connect
from cflat_services.worker.service import Worker
from tests.support.system import closure, eventually, trip
from tests.support.watcher import Watcher

IDS = [None, "same", "same", 7, 0, 'a "quoted" é']


@pytest.fixture
def bus(real_redis, monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    for module in ("worker", "consumer"):
        monkeypatch.setattr(f"cflat_services.{module}.service.BLOCK_MS", 20)
    monkeypatch.setattr("cflat_client.wire.IN_FLIGHT", 32)
    monkeypatch.setattr("cflat_client.wire.SEND_AT_ONCE", 8)
    return connect(real_redis)


@contextmanager
def running(*services):
    stop = threading.Event()
    threads = [threading.Thread(target=each.run, args=(stop,)) for each in services]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def requests_in(city, count):
    ids = city.roads.node_id.tolist()
    return [
        Request(**trip(ids[at], ids[-at - 1], id=IDS[at % len(IDS)], include=["nodes"]))
        for at in range(count)
    ]


def check(replies, requests, store):
    router = cflat.open(store.root)
    assert [each.id for each in replies] == [each.id for each in requests]
    for reply, request in zip(replies, requests, strict=True):
        route = router.route(request.origin.node, request.destination.node, request.depart_at)
        assert reply.nodes == list(route.nodes)


def test_the_client_loads_neither_the_core_nor_its_libraries():
    code = "import sys, cflat_client; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cflat_schemas" in loaded
    assert not {"cflat", "cflat_services", "numba", "numpy"} & set(loaded)


def test_replies_come_in_order_whatever_the_ids(bus, real_redis, city, city_store):
    requests = requests_in(city, 300)

    async def ask_all():
        async with AsyncClient(real_redis) as client:
            singly = await asyncio.gather(*map(client.ask, requests))
            return singly, await client.ask_many(requests), bus.redis.info()["connected_clients"]

    with running(Worker(bus, city_store), Worker(bus, city_store)), Client(real_redis) as client:
        replies = client.ask_many(iter(requests))
        singly, together, connections = asyncio.run(ask_all())
        assert client.ask(Request(**trip(-5, -6, id="lost"))).error.code == "unknown_node"
        assert client.status() == (0, 2)
        assert client.ask_many([]) == []
    check(replies, requests, city_store)
    assert singly == together == replies
    assert connections < 12


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_late_and_repeated_replies_are_sorted_out(bus, real_redis, kind):
    def answer_backwards_and_twice():
        eventually(lambda: bus.redis.xlen("cflat:requests") == 3)
        for _, fields in bus.redis.xrevrange("cflat:requests"):
            asked = json.loads(fields[b"body"])
            reply = {"status": "ok", "id": asked["id"], "nodes": [asked["origin"]["node"]]}
            bus.redis.rpush(b"cflat:replies:" + fields[b"reply_to"], *[json.dumps(reply)] * 2)

    async def ask_all(requests):
        async with AsyncClient(real_redis) as client:
            return await client.ask_many(requests)

    threading.Thread(target=answer_backwards_and_twice).start()
    requests = [Request(**trip(node, 0)) for node in (1, 2, 3)]
    replies = (
        kind(real_redis).ask_many(requests) if kind is Client else asyncio.run(ask_all(requests))
    )
    assert [each.nodes for each in replies] == [[1], [2], [3]]


def test_with_no_service_a_request_is_withdrawn_and_a_disruption_stays(bus, real_redis):
    request, report = Request(**trip(1, 2)), Disruption(**closure([1, 2]))

    async def fail():
        async with AsyncClient(real_redis, timeout_s=0.05) as client:
            with pytest.raises(NoAnswerError, match="no worker"):
                await client.ask_many([request] * 50)
            with pytest.raises(NoAnswerError, match="no consumer"):
                await client.disrupt(report)
            abandoned = asyncio.create_task(client.ask(request))
            while await client.status() != (1, 0):
                assert not abandoned.done()
            abandoned.cancel()

    client = Client(real_redis, timeout_s=0.05)
    with pytest.raises(TimeoutError, match=r"no worker answered within 0\.05 s"):
        client.ask_many([request] * 50)
    with pytest.raises(NoAnswerError, match="no consumer"):
        client.disrupt([report])
    asyncio.run(fail())
    assert client.status() == (0, 0)
    assert bus.redis.xlen("cflat:disruptions") == 2
    with pytest.raises(NoAnswerError, match="no worker"):
        next(client.watch(request))


def test_a_call_fails_at_once_when_redis_refuses_it(bus, real_redis):
    async def ask():
        async with AsyncClient(real_redis) as client:
            await client.ask(Request(**trip(1, 2)))

    bus.redis.set("cflat:requests", "not a stream")
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        asyncio.run(ask())
    with pytest.raises(TypeError, match="a dict is not one of the requests"):
        Client(real_redis).ask(trip(1, 2))


def test_a_watch_yields_updates_until_it_is_closed(bus, real_redis, city, city_store):
    (request,), client = requests_in(city, 1), Client(real_redis)

    def block(reply):
        middle = len(reply.nodes) // 2
        return Disruption(**closure(reply.nodes[middle : middle + 2], "07:50", None))

    def is_unwatched():
        return not bus.redis.exists("cflat:watch:records")

    async def follow():
        async with AsyncClient(real_redis) as client, aclosing(client.watch(request)) as replies:
            first = await anext(replies)
            assert (await client.disrupt(block(first)))[0].status == "in_force"
            return first, await anext(replies)

    with running(*(kind(bus, city_store) for kind in (Worker, Consumer, Watcher))):
        with closing(client.watch(request)) as replies:
            first = next(replies)
            assert client.disrupt([block(first)])[0].status == "in_force"
            update = next(replies)
            assert not is_unwatched()
        eventually(is_unwatched)
        client.disrupt([Cleared(id="bridge", cleared=True)])
        again = asyncio.run(follow())
        eventually(is_unwatched)
        (refusal,) = client.watch(Request(**trip(-5, -6)))
    assert (first.update, update.update, update.id) == (False, True, None)
    assert update.nodes != first.nodes
    assert [each.nodes for each in again] == [first.nodes, update.nodes]
    assert refusal.error.code == "unknown_node"


def test_the_command_line_watches_a_tour(bus, real_redis, city, city_store, run, monkeypatch):
    def close_the_bridge_then_stop(reply):
        show(reply)
        if reply.update:
            raise typer.Exit
        blocked = closure(city.bridges[0].nodes, "07:50", None, description="Burst main")
        Client(real_redis).disrupt(Disruption(**blocked))

    show = watching._show_in_words
    monkeypatch.setattr(watching, "_show_in_words", close_the_bridge_then_stop)
    tour = "route", "--watch", "--from", city.home, "--via", f"{city.work}@5min", "--to", city.home
    with running(*(kind(bus, city_store) for kind in (Worker, Consumer, Watcher))):
        result = run(*tour, "--redis", real_redis)
        eventually(lambda: not bus.redis.exists("cflat:watch:records"))
    assert 'update: the disruption "bridge" (Burst main)' in result.out
    assert re.search(r"\n  depart +07:50:00\n  stop 1 +08:.*\n  arrive +08:", result.out)
    assert "--watch needs --redis" in run(*tour, "--store", city_store.root).err


def test_the_manuals_examples_run(bus, real_redis, city_store, capsys):
    page = (Path(__file__).parents[2] / "docs/reference/python.md").read_text()
    manual = page.partition("## The client")[2]
    with running(Worker(bus, city_store)):
        for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
            exec(example.replace("redis://localhost:6379", real_redis), {})
    route, durations, matrix, count, arrival = capsys.readouterr().out.splitlines()
    assert route == f"ok {json.loads(durations)[1]}"
    assert json.loads(matrix)[0][0] == pytest.approx(json.loads(durations), rel=0.05)
    assert (count, arrival[:13]) == ("1000", "2027-01-04 07")
