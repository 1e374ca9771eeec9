"""A feed and a consumer, when Redis has lost what the feed remembers."""

import json

import pytest

from cflat.store.snapshot import load
from cflat_services.feeds.origins import Limits, origin_at
from cflat_services.feeds.service import Feed, Settings
from tests.support.system import closure


@pytest.mark.parametrize("older_data", [False, True])
def test_after_a_recovery_it_lifts_what_it_dropped_and_sends_the_rest(system, server, older_data):
    feed = Feed(system.bus, origin_at(server.url, [], Limits(60, 10**7)), Settings("city"))
    ((tail, head),) = load(system.store).network.segments([0])

    def poll(*names):
        server.serve(json.dumps([closure([tail, head], id=name, source="own") for name in names]))
        feed.poll()
        system.consumer.step()
        return {json.loads(key)[1] for key in system.redis.hkeys("cflat:traffic:state")}

    system.report(closure([tail, head], id="by hand", source="own"))
    poll("returns")
    backup = {key: system.redis.dump(key) for key in system.redis.scan_iter()} if older_data else {}
    assert poll("dropped", "stays") == {"by hand", "dropped", "stays"}
    system.redis.flushall()
    for key, content in backup.items():
        system.redis.restore(key, 0, content)
    system.consumer.step()
    assert poll("returns", "stays") == {"by hand", "returns", "stays"}
