"""Ask for a trip as a message does. A stop is a node id, a drawn letter or a position."""

from datetime import UTC, datetime

from pydantic_core import to_json

from cflat.trips.engine import Engine
from cflat_schemas import Reply, Request, Version
from cflat_services.replies.questions import answer_batch, version_of
from cflat_services.replies.routes import answer_routes
from cflat_services.transport.messages import parse_queued
from tests.support.osm import FIRST_NODE_ID
from tests.support.town import Town, at


def moment(instant_s):
    return datetime.fromtimestamp(instant_s, UTC)


def ask(engine, *stops, stay_s=0, windows=(), **fields):
    """`windows` has an earliest and a latest time for the first stops on the way."""
    origin, *via, destination = (
        {"node": stop} if isinstance(stop, int) else dict(zip(["lat", "lon"], stop, strict=True))
        for stop in stops
    )
    via = [{"stop": stop, "stay_s": stay_s} for stop in via]
    for each, (earliest, latest) in zip(via, windows, strict=False):
        each |= {"earliest": earliest, "latest": latest}
    request = Request(origin=origin, destination=destination, via=via, **fields)
    (fields,) = answer_routes(engine, [request], Version(summaries=1, traffic=1))
    return Reply(**fields)


def batched(engine, bodies, traffic):
    """Return the bytes that a worker sends for each plain request, and None for other messages."""
    replies = dict(
        answer_batch(engine, list(map(parse_queued, bodies)), version_of(engine, traffic))
    )
    return [to_json(replies[place]) if place in replies else None for place in range(len(bodies))]


def drive(town, stops, depart="08:00", arrive=None, include=(), **fields):
    """Take a `Town` or `Streets`, and times of day."""
    first_id = 0 if isinstance(town, Town) else FIRST_NODE_ID
    stops = [first_id + ord(stop) if isinstance(stop, str) else stop for stop in stops]
    fields |= {"arrive_by": at(arrive)} if arrive else {"depart_at": at(depart)}
    engine = Engine(town.snapshot, town.disruptions)
    return ask(engine, *stops, include=["nodes", *include], **fields)


def path(route):
    return "".join(chr(node % FIRST_NODE_ID) for node in route.nodes)
