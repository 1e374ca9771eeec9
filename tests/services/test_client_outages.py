"""The clients, while their Redis restarts without its data."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, aclosing, closing

import pytest
import redis

from cflat_client import AsyncClient, Client, NoAnswerError, wire
from cflat_schemas import Request
from cflat_services.runtime.embedded import embedded_redis, real_server
from cflat_services.transport.bus import connect
from cflat_services.worker.service import Worker
from tests.services.test_client import check, requests_in, running
from tests.support.system import PATIENCE_S, eventually, trip
from tests.support.watcher import Watcher

pytestmark = pytest.mark.skipif(not real_server(), reason="needs redis-server on PATH")


@pytest.fixture(autouse=True)
def haste(monkeypatch):
    monkeypatch.setenv("CFLAT_NOW", "2027-01-04T07:50:00Z")
    for name, value in {
        "IN_FLIGHT": 32,
        "SEND_AT_ONCE": 8,
        "POLL_S": 0.05,
        "RETRY_S": 0.01,
        "RESTORE_S": 0.1,
    }.items():
        monkeypatch.setattr(wire, name, value)
    for module in "worker", "runtime":
        monkeypatch.setattr(f"cflat_services.{module}.service.BLOCK_MS", 10)


@pytest.fixture
def outage_seen(monkeypatch):
    """A list of the errors that the clients have looked at."""
    seen = []
    for module in "wire", "multiplexer":
        monkeypatch.setattr(f"cflat_client.{module}.explain", seen.append)
    return seen


def ask_blocking(url, requests):
    return Client(url, timeout_s=PATIENCE_S).ask_many(requests)


def ask_async(url, requests):
    async def ask():
        async with AsyncClient(url, timeout_s=PATIENCE_S) as client:
            return await client.ask_many(requests)

    return asyncio.run(ask())


def watch_blocking(url, replies):
    with closing(Client(url, timeout_s=PATIENCE_S).watch(Request(**trip(1, 2)))) as updates:
        for reply in updates:
            replies.append(reply)


def watch_async(url, replies):
    async def watch():
        client = AsyncClient(url, timeout_s=PATIENCE_S)
        async with client, aclosing(client.watch(Request(**trip(1, 2)))) as updates:
            async for reply in updates:
                replies.append(reply)

    asyncio.run(watch())


def again(url):
    return embedded_redis(int(url.rpartition(":")[2]))


@pytest.mark.parametrize("ask", [ask_blocking, ask_async])
def test_requests_that_redis_has_lost_are_sent_again(city, city_store, outage_seen, ask):
    requests = requests_in(city, 100)
    with ThreadPoolExecutor() as pool:
        with embedded_redis() as url:
            replies, bus = pool.submit(ask, url, requests), connect(url)
            eventually(lambda: bus.redis.xlen("cflat:requests") == 32)
            eventually(lambda: bus.redis.info()["blocked_clients"])
        eventually(lambda: outage_seen)
        with again(url), running(Worker(connect(url), city_store)):
            check(replies.result(), requests, city_store)


def test_a_batch_goes_on_after_a_restart_that_fails_no_command(city, city_store):
    def requests():
        yield from asked[:8]
        server.__exit__(None, None, None)
        stack.enter_context(again(url))
        stack.enter_context(running(Worker(connect(url), city_store)))
        yield from asked[8:]

    asked, server = requests_in(city, 16), embedded_redis()
    url = server.__enter__()
    with ExitStack() as stack:
        check(Client(url, timeout_s=30).ask_many(requests()), asked, city_store)


def test_a_call_is_sent_again_after_a_loss_that_fails_no_command(
    real_redis, city, city_store, outage_seen
):
    async def ask():
        async with AsyncClient(real_redis, timeout_s=30) as client:
            return await client.ask_many(requests)

    requests, bus = requests_in(city, 8), connect(real_redis)
    with ThreadPoolExecutor() as pool:
        replies = pool.submit(asyncio.run, ask())
        eventually(lambda: bus.redis.xlen("cflat:requests") and bus.redis.info()["blocked_clients"])
        bus.redis.pipeline().flushall().client_kill_filter(_type="normal", skipme=True).execute()
        with running(Worker(bus, city_store)):
            check(replies.result(), requests, city_store)
    assert not outage_seen


@pytest.mark.parametrize("watch", [watch_blocking, watch_async])
def test_a_watch_that_redis_has_lost_says_so(city_store, outage_seen, watch):
    with ThreadPoolExecutor() as pool:
        with embedded_redis() as url, running(Worker(connect(url), city_store)):
            watching = pool.submit(watch, url, replies := [])
            eventually(lambda: replies)
        eventually(lambda: outage_seen)
        with (
            again(url),
            running(Watcher(connect(url), city_store)),  # the first, so the store has no trips
            pytest.raises(NoAnswerError, match="Redis has lost the watch"),
        ):
            watching.result()


def test_an_outage_that_outlasts_the_time_out_is_raised():
    def requests():
        yield from [Request(**trip(1, 2))] * 8
        server.__exit__(None, None, None)

    server = embedded_redis()
    with pytest.raises(redis.ConnectionError):
        Client(server.__enter__(), timeout_s=0.1).ask_many(requests())
