"""The services' processes, each with a log, and started again as a supervisor would."""

import asyncio
import signal
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cflat.runtime.cache import cache_folder
from cflat_bench.faults.record import Json, Observations
from cflat_bench.faults.waiting import POLL_S
from cflat_services.runtime.children import CFLAT, Child, start_child
from cflat_services.runtime.presence import processes
from cflat_services.transport.bus import Bus

RESTART_S = 1.0
REFUSED = 2  # the status of a service that starts while Redis or the store is away


@dataclass(eq=False)
class Member:
    role: str
    host: int
    arguments: Sequence[str]
    files: Sequence[int]
    process: Child
    is_doomed: bool = False  # we have asked for its end
    is_paused: bool = False

    def __str__(self) -> str:
        return f"{self.role}-{self.host}"


class Crew:
    def __init__(
        self, folder: Path, bus: Bus, settings: Mapping[str, str], record: Observations
    ) -> None:
        self.members: list[Member] = []
        self.logs = folder / "logs"
        self._folder, self._bus, self._settings, self._record = folder, bus, settings, record

    def hire(
        self, role: str, *arguments: str, hosts: int = 2, listener: socket.socket | None = None
    ) -> None:
        files = [listener.fileno()] if listener else []
        for host in range(1, hosts + 1):
            process = self._start(f"{role}-{host}", host, [role, *arguments], files)
            self.members.append(Member(role, host, [role, *arguments], files, process))

    def of(self, role: str) -> list[Member]:
        return [member for member in self.members if member.role == role]

    def announced(self, role: str | None = None) -> dict[Member, Json]:
        """Return what each says of itself, if it is running."""
        said = {entry["pid"]: entry for entry in processes(self._bus)}
        return {
            member: said[member.process.pid]
            for member in (self.of(role) if role else self.members)
            if member.process.pid in said and not (member.is_doomed or member.is_paused)
        }

    def is_whole(self) -> bool:
        return len(self.announced()) == len(self.members)

    def named(self, name: bytes) -> Member | None:
        """Find whom Redis knows by a name, which ends in a process id and a random part."""
        pid = name.decode().split("-")[-2:-1]
        return next((each for each in self.members if [str(each.process.pid)] == pid), None)

    def send(self, member: Member, number: signal.Signals) -> None:
        member.process.send_signal(number)
        member.is_paused = number == signal.SIGSTOP
        member.is_doomed |= number in (signal.SIGKILL, signal.SIGTERM)
        self._note(str(member), f"{number.name} to {member.process.pid}")

    async def supervise(self) -> None:
        await asyncio.gather(*map(self._keep_running, self.members))

    def dismiss(self) -> None:
        for member in self.members:
            member.process.kill()  # which a paused one heeds too
        for member in self.members:
            member.process.wait()

    @contextmanager
    def command(self, *arguments: object) -> Iterator[Child]:
        """Run `cflat` as an operator would, on a host of their own."""
        process = self._start("commands", 0, [str(each) for each in arguments], [])
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    async def _keep_running(self, member: Member) -> None:
        while True:
            status = await ended(member.process)
            self._note(str(member), f"ended with status {status}")
            if not member.is_doomed and status != REFUSED:
                self._record.find("broken", "a service crashed", who=str(member), status=status)
            member.is_doomed = True
            await asyncio.sleep(RESTART_S)
            member.process = self._start(str(member), member.host, member.arguments, member.files)
            member.is_doomed = member.is_paused = False

    def _start(self, name: str, host: int, arguments: Sequence[str], files: Sequence[int]) -> Child:
        settings = {**self._settings, "CFLAT_CACHE_DIR": str(host_cache(self._folder, host))}
        self._note(name, f"cflat {' '.join(arguments)}")
        return start_logged([*CFLAT, *arguments], self.logs / f"{name}.log", settings, files)

    def _note(self, name: str, event: str) -> None:
        with (self.logs / f"{name}.log").open("a") as log:
            print(f"--- at {self._record.now_s():.1f} s: {event}", file=log)


def start_logged(
    command: Sequence[str],
    log: Path,
    settings: Mapping[str, str] | None = None,
    files: Sequence[int] = (),
) -> Child:
    with log.open("ab") as file:
        return start_child(command, settings, files, log=file, orphan_signal=signal.SIGKILL)


def host_cache(folder: Path, host: int) -> Path:
    """Each host fetches the store's files for itself. All use the kernels that this one has."""
    cache = folder / f"host-{host}"
    if not cache.exists():
        cache.mkdir()
        for name in ("kernels", "warm-ups"):
            if shared := cache_folder(name):
                (cache / name).symlink_to(shared.resolve())
    return cache


async def ended(process: Child) -> int:
    while (status := process.poll()) is None:
        await asyncio.sleep(POLL_S)
    return status
