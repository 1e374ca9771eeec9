"""Finds the master through Sentinel, and follows it.

redis-py asks the sentinels only as it connects. So it stays with a master that hangs until a read
times out, and goes on writing to one that has been replaced but not yet told. Here a thread keeps
asking, and cuts the connections to any other server, which also wakes their blocked reads.
"""

import threading
import time
from collections.abc import Mapping
from typing import Any, Protocol
from weakref import WeakSet

import redis

LOOK_S = 0.5

Address = tuple[str, int]


class NoMasterError(redis.ConnectionError):
    """No sentinel names the master. The cause is what went wrong with one of them."""


class MasterConnection(Protocol):
    """A connection to the master."""

    host: str
    port: int

    def is_open(self) -> bool: ...

    def cut(self) -> None:
        """Make reads and writes fail. Any thread may call this."""


class Sentinels:
    def __init__(self, master: str, sentinels: Mapping[str, Any]) -> None:
        self._name, self._sentinels = master, sentinels
        self._address: Address = ("", 0)
        self._connections = WeakSet[MasterConnection]()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def master(self) -> Address:
        return self._address if self._is_following() else self.look()

    def look(self) -> Address:
        """Ask for the master. While no sentinel answers, the last that was known holds."""
        try:
            self._address = self._ask()
        except NoMasterError:
            if not self._address[0]:
                raise
        return self._address

    def follow(self, connection: MasterConnection) -> None:
        """Cut an open connection once its server is no longer the master."""
        with self._lock:
            self._connections.add(connection)
            if not self._is_following():
                self._thread = threading.Thread(target=self._keep_looking, daemon=True)
                self._thread.start()

    def _is_following(self) -> bool:
        thread = self._thread
        return thread is not None and thread.is_alive()  # a fork leaves it behind

    def _keep_looking(self) -> None:
        while self._cut_strays():
            time.sleep(LOOK_S)
            self.look()

    def _cut_strays(self) -> bool:
        """Tell whether there is any connection left to look after."""
        with self._lock:
            connections = [connection for connection in self._connections if connection.is_open()]
            if not connections:
                self._thread = None
        for connection in connections:
            if (connection.host, connection.port) != self._address:
                connection.cut()
        return bool(connections)

    def _ask(self) -> Address:
        """Believe the sentinel with the latest epoch: one that was cut off names an old master."""
        answers, faults = [], []
        for place, sentinel in self._sentinels.items():
            try:
                # In this order, the address is at least as new as the epoch.
                pipe = sentinel.pipeline(transaction=False).sentinel_master(self._name)
                pipe.execute_command("SENTINEL GET-MASTER-ADDR-BY-NAME", self._name)
                state, (host, port) = pipe.execute()
                answers.append((int(state["config-epoch"]), (host.decode(), port)))
            except redis.RedisError as error:
                faults.append((place, error))
        if answers:
            return max(answers, key=lambda answer: answer[0])[1]
        # One that refuses says more than one that is down.
        place, fault = min(faults, key=lambda each: isinstance(each[1].__cause__, ConnectionError))
        if "No such master" in str(fault):
            raise NoMasterError(f"the sentinel at {place} knows no master named {self._name!r}")
        raise NoMasterError(f"the sentinel at {place} failed: {fault}") from fault
