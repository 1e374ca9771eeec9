"""Requests in, replies out. A worker and `cflat route --store` both answer through here."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cflat.errors import CflatError, NoRouteError
from cflat.network.clock import instant_s, now_s
from cflat.network.network import NO_NODE, Network, Snap, unknown_node
from cflat.queries.engine import Answers, Engine
from cflat.traffic.overlay import DEFAULT_MAX_WAIT_S
from cflat_schemas import LineString, Node, Position, Reply, Request, Version
from cflat_services.messages import InternalError, refusal

log = logging.getLogger(__name__)


def answer_requests(engine: Engine, requests: Sequence[Request], traffic: int) -> list[Reply]:
    """Answer in order. No request, whatever it holds, costs the others their replies."""
    version = Version(summaries=engine.snapshot.manifest.version, traffic=traffic)
    try:
        return _answer(engine, requests, version)
    except Exception:
        if len(requests) > 1:
            return [answer_requests(engine, [request], traffic)[0] for request in requests]
        log.exception("could not answer %r", requests)
        return [refusal(requests[0].id, InternalError("the worker failed on this request"))]


def _answer(engine: Engine, requests: Sequence[Request], version: Version) -> list[Reply]:
    network, present_s = engine.network, now_s()
    locate = _locator(network, requests)
    replies: dict[int, Reply] = {}
    trips, warnings = {}, {}
    for index, request in enumerate(requests):
        try:
            start, end = locate(request.origin), locate(request.destination)
            warnings[index] = [*start.warnings, *end.warnings, *_unmet_wishes(network, request)]
            trips[index] = (
                start.node,
                end.node,
                instant_s(request.depart_at, network.zone) if request.depart_at else present_s,
                engine.settled_landmarks(request.landmarks, exact=request.mode == "exact"),
                DEFAULT_MAX_WAIT_S if request.max_wait_s is None else request.max_wait_s,
                bool(request.include),
            )
        except CflatError as error:
            replies[index] = refusal(request.id, error, version=version)

    if trips:
        columns = [np.array(column) for column in zip(*trips.values(), strict=True)]
        questions = engine.questions(*columns[:3])
        questions["landmarks"], questions["max_wait_s"], questions["keep_path"] = columns[3:]
        answers = engine.answer(questions)
        for row, (index, trip) in enumerate(trips.items()):
            common = {"version": version, "warnings": warnings[index]}
            replies[index] = _reply(engine, requests[index], trip[2], answers, row, common)
    return [replies[index] for index in range(len(requests))]


def _locator(network: Network, requests: Sequence[Request]) -> Callable[[Node | Position], Snap]:
    """Look all node ids up at once, which costs about as much as looking up one."""
    stops = [stop for request in requests for stop in (request.origin, request.destination)]
    ids = [stop.node for stop in stops if isinstance(stop, Node)]
    nodes = dict(zip(ids, network.find(ids).tolist(), strict=True))

    def locate(stop: Node | Position) -> Snap:
        if isinstance(stop, Position):
            return network.nearest(stop.lat, stop.lon)
        if nodes[stop.node] == NO_NODE:
            raise unknown_node(stop.node)
        return Snap(nodes[stop.node])

    return locate


def _reply(
    engine: Engine,
    request: Request,
    depart_s: float,
    answers: Answers,
    row: int,
    common: dict[str, Any],
) -> Reply:
    network = engine.network
    duration_s, distance_m, wait_s, _, met_count, exact, _ = answers.rows[row].item()
    if duration_s == math.inf:
        closures = " that is open at that time" if engine.traffic.disruptions else ""
        error = NoRouteError(f"there is no route{closures} from the origin to the destination")
        return refusal(request.id, error, **common)

    met = answers.disruptions(row) if met_count else []
    return Reply(
        id=request.id,
        status="ok",
        depart_at=network.local(depart_s),
        arrive_at=network.local(depart_s + round(duration_s)),
        duration_s=round(duration_s, 3),
        distance_m=round(distance_m, 1) if network.has_lengths else None,
        wait_s=round(wait_s, 3),
        method="exact" if exact else "cfca",
        disruptions=[disruption.id for disruption in met],
        **common,
        **_included(network, request, answers, row),
    )


def _included(network: Network, request: Request, answers: Answers, row: int) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if not request.include:
        return fields
    nodes = answers.nodes(row)
    if "nodes" in request.include:
        fields["nodes"] = network.nodes.id[nodes].tolist()
    if "geometry" in request.include and network.has_coordinates:
        line = nodes if len(nodes) > 1 else nodes.repeat(2)
        points = np.column_stack([network.nodes.lon[line], network.nodes.lat[line]])
        fields["geometry"] = LineString(type="LineString", coordinates=points.tolist())
    return fields


def _unmet_wishes(network: Network, request: Request) -> Iterator[str]:
    if "geometry" in request.include and not network.has_coordinates:
        yield "there is no geometry, since the network has no coordinates"
    if "steps" in request.include:
        yield "turn-by-turn steps are not supported"
