"""A real Redis on loopback, which can come back with all of its data, older data or none."""

import shutil
from pathlib import Path

import redis

from cflat_bench.faults.crew import start_logged
from cflat_bench.faults.waiting import until
from cflat_bench.programs import require_real_server
from cflat_services.runtime.children import Child
from cflat_services.runtime.embedded import HOST, free_port


class RedisServer:
    def __init__(self, folder: Path) -> None:
        program, port = require_real_server(), free_port()
        self.url = f"redis://{HOST}:{port}"
        self._data, self._backup = folder / "redis", folder / "redis-backup"
        self._log = folder / "logs" / "redis.log"
        self._process: Child | None = None
        # Each write reaches the file before it is answered, and so outlives a SIGKILL.
        options = {"bind": HOST, "port": port, "dir": self._data, "save": ""}
        options |= {"appendonly": "yes", "appendfsync": "no", "auto-aof-rewrite-percentage": 0}
        self._command = [program]
        for name, value in options.items():
            self._command += f"--{name}", str(value)

    async def start(self) -> None:
        self._data.mkdir(exist_ok=True)
        self._process = start_logged(self._command, self._log)
        with redis.Redis.from_url(self.url, protocol=2) as client:
            await until(client.ping, "Redis started")

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def back_up(self) -> None:
        shutil.copytree(self._data, self._backup)

    def lose_data(self) -> None:
        """Go back to the backup, if there is one."""
        shutil.rmtree(self._data)
        if self._backup.exists():
            self._backup.rename(self._data)
