"""What an operator does under load: build, change the map, roll back and collect garbage."""

import asyncio
import signal

from cflat.building.importing import import_roads
from cflat_services.bench.faults.probes import builder_at_work, updated, watch_a_trip
from cflat_services.bench.faults.stage import LANDMARKS, Trial
from cflat_services.bench.faults.waiting import NeverError, within

MANY_LANDMARKS = "R256"  # so that the build lasts long enough to be killed


async def build(trial: Trial, *, is_spread: bool) -> None:
    await _publish(trial, *_build(trial, LANDMARKS, is_spread))


async def kill_build(trial: Trial) -> None:
    stage, is_spread = trial.stage, trial.chance.random() < 0.5
    command = _build(trial, MANY_LANDMARKS, is_spread)
    with stage.crew.command(*command) as process:
        await asyncio.sleep(after_s := trial.chance.uniform(1, 3))
        was_running = process.poll() is None
    trial.outcome.detail = f"{'spread' if is_spread else 'local'}, killed after {after_s:.1f} s"
    await _publish(trial, *command, may_be_done=not was_running)


async def kill_builder_in_build(trial: Trial) -> None:
    stage = trial.stage

    def kill_one() -> bool:
        if builder := builder_at_work(stage):
            stage.crew.send(builder, signal.SIGKILL)
            trial.outcome.detail = str(builder)
        return builder is not None

    await asyncio.gather(
        _publish(trial, *_build(trial, MANY_LANDMARKS, is_spread=True)),
        within(20, kill_one, poll_s=0.003),
    )


async def change_map(trial: Trial) -> None:
    """The judge sees to it that disruptions carry over, and this that a watched trip does."""
    stage, name = trial.stage, trial.stage.atlas.change_map(trial.chance)
    trial.outcome.detail, watch = name, await watch_a_trip(stage)
    await asyncio.to_thread(import_roads, stage.scratch.store, stage.atlas.roads[name], name)
    await build(trial, is_spread=trial.chance.random() < 0.5)
    if stage.manifest.network.source != name:
        raise NeverError(f"the build has not published {name}")
    with trial.timed():
        await updated(stage, watch)


async def roll_back(trial: Trial) -> None:
    await build(trial, is_spread=False)
    await _publish(trial, "rollback")


async def collect_garbage(trial: Trial) -> None:
    await trial.stage.cflat("gc", "--grace", 0, "--redis", trial.stage.redis.url)
    await trial.stage.cflat("verify")


def _build(trial: Trial, landmarks: str, is_spread: bool) -> list[object]:
    """With a seed of its own, so that its summaries are new."""
    command: list[object] = ["build", "--landmarks", landmarks, "--seed", trial.outcome.number]
    return command + (["--redis", trial.stage.redis.url] if is_spread else ["--threads", 1])


async def _publish(trial: Trial, *command: object, may_be_done: bool = False) -> None:
    stage = trial.stage
    before = await stage.read_store()
    await stage.cflat(*command)
    with trial.timed():
        after = await stage.read_store()
        if after.base == before.base and not may_be_done:
            raise NeverError(f"`cflat {command[0]}` has published nothing new")
        await stage.workers_have(after.version)
