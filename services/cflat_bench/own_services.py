"""Services for one measurement."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from cflat.store.store import Store
from cflat_bench.programs import require_real_server
from cflat_services.runtime.embedded import embedded_redis
from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import DEFAULT_PREFIX, Bus


@contextmanager
def own_services(
    roles: Sequence[str], store: Store, settings: Mapping[str, str] | None = None
) -> Iterator[Bus]:
    """Run them on a Redis that nobody else uses."""
    require_real_server()
    with (
        embedded_redis() as url,
        Supervisor(roles, store, url, DEFAULT_PREFIX, settings) as services,
    ):
        services.await_ready()
        yield services.bus
