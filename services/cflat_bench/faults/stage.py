"""Everything that a fault acts on: the servers, the services and those who use them."""

import asyncio
import random
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from cflat.building.importing import import_roads
from cflat.errors import StoreError
from cflat.store.manifest import Manifest
from cflat_bench.faults.atlas import FIRST_MAP, NOW_S, Atlas, stamp
from cflat_bench.faults.crew import Crew
from cflat_bench.faults.load import Load
from cflat_bench.faults.record import Observations, Outcome
from cflat_bench.faults.redis_server import RedisServer
from cflat_bench.faults.reporter import FEED, Reporter
from cflat_bench.faults.scratch import Scratch, plain_environment, scratch_store
from cflat_bench.faults.waiting import START_S, NeverError, until, within
from cflat_services.runtime.address import url_of
from cflat_services.runtime.embedded import HOST
from cflat_services.transport.bus import Bus, connect

LANDMARKS = "R32"
FOLLOW_S = 0.2


@dataclass
class Stage:
    folder: Path
    record: Observations
    atlas: Atlas
    bus: Bus
    redis: RedisServer
    scratch: Scratch
    crew: Crew
    load: Load
    reporter: Reporter
    manifest: Manifest  # the newest that we have seen

    async def cflat(self, *arguments: object, expect: int = 0) -> None:
        with self.crew.command(*arguments) as process:
            await within(START_S, lambda: process.poll() is not None)
            if (status := process.poll()) != expect:
                command = " ".join(map(str, arguments))
                raise NeverError(f"`cflat {command}` gave status {status}, not {expect}")

    async def read_store(self) -> Manifest:
        """Note the current version's map, and that of each version which has come in between."""
        store, maps = self.scratch.store, self.record.maps
        manifest = current = await asyncio.to_thread(store.current)
        if current.version >= self.manifest.version:
            self.manifest = current
        with suppress(StoreError):
            while manifest.version not in maps:
                maps[manifest.version] = manifest.network.source
                if manifest.previous and manifest.previous not in maps:
                    manifest = await asyncio.to_thread(store.version, manifest.previous)
        return current

    async def keep_reading_store(self) -> None:
        while True:
            with suppress(StoreError):
                await self.read_store()
            await asyncio.sleep(FOLLOW_S)

    async def workers_have(self, version: int) -> None:
        def have_it() -> bool:
            said = self.crew.announced("worker").values()
            is_well = (
                not each["fault"] and each["version"]["summaries"] >= version for each in said
            )
            return bool(said) and all(is_well)

        await until(have_it, f"the workers had version {version}, and no fault")


@dataclass
class Trial:
    """One fault's turn on the stage."""

    stage: Stage
    chance: random.Random
    outcome: Outcome

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Time a pick-up. Of several, the longest counts."""
        began_s = self.stage.record.now_s()
        yield
        took_s = self.stage.record.now_s() - began_s
        self.outcome.pick_up_s = max(self.outcome.pick_up_s or 0, took_s)


@asynccontextmanager
async def set_stage(
    folder: Path, atlas: Atlas, record: Observations, seed: int, on_s3: bool
) -> AsyncIterator[Stage]:
    async with AsyncExitStack() as stack:
        (folder / "logs").mkdir()
        redis = RedisServer(folder)
        scratch = await stack.enter_async_context(scratch_store(folder, on_s3))
        stack.callback(redis.kill)
        await redis.start()
        bus = connect(redis.url)
        # The socket stays open here, as in `cflat serve`, so requests wait for the next gateway.
        listener = stack.enter_context(socket.create_server((HOST, 0), backlog=1024))
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        http = httpx.AsyncClient(
            base_url=url_of(listener), limits=limits, timeout=None, trust_env=False
        )
        load = Load(bus, await stack.enter_async_context(http), atlas, record, seed)
        stack.callback(load.close)

        settings = {**plain_environment(), **scratch.settings, "CFLAT_NOW": stamp(NOW_S)}
        crew = Crew(folder, bus, settings, record)
        stack.callback(crew.dismiss)
        feed_file = folder / "feed.json"
        reporter = Reporter(bus, feed_file, atlas, record)
        import_roads(scratch.store, atlas.roads[FIRST_MAP], FIRST_MAP)
        parts = bus, redis, scratch, crew, load, reporter, scratch.store.current()
        stage = Stage(folder, record, atlas, *parts)
        await stage.cflat("build", "--landmarks", LANDMARKS)

        on_redis = "--redis", redis.url
        for role in ("worker", "consumer", "resummarizer", "builder", "watcher", "tracker"):
            crew.hire(role, *on_redis)
        crew.hire("feed", str(feed_file), *on_redis, "--source", FEED, "--every", "0.5")
        crew.hire(
            "gateway", *on_redis, "--socket", str(listener.fileno()), hosts=1, listener=listener
        )
        yield stage
