"""Requests of any type in, replies out. A worker and `cflat route --store` both answer here."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import cast

import cflat
from cflat.errors import CflatError
from cflat.runtime.budget import SETTING, budget, budget_s
from cflat.stops.snapping import nearest_segments
from cflat.trips.avoid import sized
from cflat.trips.engine import Engine
from cflat.trips.named import NamedStops
from cflat_schemas import (
    MatchRequest,
    MatrixRequest,
    NearestReply,
    NearestRequest,
    Reply,
    Request,
    SearchRequest,
    Version,
)
from cflat_schemas.nearest import SegmentPoint
from cflat_services.replies.fields import Fields, point_fields, size_of
from cflat_services.replies.places import search, with_places, with_positions
from cflat_services.replies.routes import answer_routes
from cflat_services.replies.shortcut import usual_replies
from cflat_services.transport.messages import AnyReply, InternalError, Question, refusal

log = logging.getLogger(__name__)

QUICK_VIA = 3
MATRIX_BUDGETS = 10  # a matrix may take this many times as long as another request


def answer_questions(engine: Engine, questions: Sequence[Question], traffic: int) -> list[AnyReply]:
    """Answer in order. No request, whatever it holds, costs the others their replies."""
    version = version_of(engine, traffic)
    batched = {place: Reply(**each) for place, each in answer_batch(engine, questions, version)}
    return [
        batched.get(place) or answer_question(engine, each, version)
        for place, each in enumerate(questions)
    ]


def answer_request(engine: Engine, request: Request, traffic: int) -> Reply:
    return cast(Reply, answer_questions(engine, [request], traffic)[0])


def answer_batch(
    engine: Engine, messages: Sequence[object], version: Version
) -> Iterator[tuple[int, Fields]]:
    """Answer the plain routes, each with its place. They are too quick to need a budget."""
    routes = {place: each for place, each in enumerate(messages) if type(each) is Request}
    vehicles = {each.vehicle for each in routes.values()}
    for vehicle in vehicles:
        own = routes
        if len(vehicles) > 1:
            own = {at: each for at, each in routes.items() if each.vehicle == vehicle}
        try:
            yield from _answer_plain(engine.for_vehicle(vehicle), own, version)
        except Exception:  # one at a time, the request that is to blame is found
            log.debug("could not answer a batch at once", exc_info=True)


def answer_question(
    engine: Engine, question: Question, version: Version, spent_s: float = 0.0
) -> AnyReply:
    """`spent_s` is the processor time that a matrix's other parts have taken."""
    try:
        with budget_of(question, spent_s):
            return _answer(engine, question, version)
    except CflatError as error:
        return refusal(question.id, error, version=version)
    except Exception:
        log.exception("could not answer %.2000r", question)
        return refusal(question.id, InternalError("the worker failed on this request"))


def version_of(engine: Engine, traffic: int) -> Version:
    return Version(summaries=engine.snapshot.manifest.version, traffic=traffic)


def is_slow(question: Question) -> bool:
    """Tell whether it may take as long as very many routes."""
    if isinstance(question, Request):
        options = question.avoid, question.alternatives, question.reorder
        return len(question.via) > QUICK_VIA or any(options)
    return not isinstance(question, NearestRequest | SearchRequest)


def budget_of(question: Question, spent_s: float = 0.0) -> AbstractContextManager[None]:
    remedy = f"ask for less at a time, or raise {SETTING}"
    if isinstance(question, MatrixRequest):
        return budget(MATRIX_BUDGETS * budget_s(), "the matrix", remedy, spent_s)
    return budget(budget_s(), "the request", remedy)


def _answer_plain(
    engine: Engine, routes: dict[int, Request], version: Version
) -> Iterator[tuple[int, Fields]]:
    left = dict(routes)
    for place, fields in usual_replies(engine, routes, version):
        del left[place]
        yield place, fields
    if rest := {place: each for place, each in left.items() if each.is_plain}:
        yield from zip(rest, answer_routes(engine, [*rest.values()], version), strict=True)


def _answer(engine: Engine, question: Question, version: Version) -> AnyReply:
    if isinstance(question, SearchRequest):
        return search(engine, question, version)
    engine = engine.for_vehicle(question.vehicle)
    if isinstance(question, MatchRequest):
        from cflat_services.replies import matches  # only now, so that a first route comes sooner

        return matches.answer(engine, question, version)
    engine = sized(engine, size_of(question.size))
    if isinstance(question, NearestRequest):
        return _nearest(engine, question, version)
    if isinstance(question, Request):
        request = with_positions(question, named := NamedStops(engine))
        return with_places(Reply(**next(answer_routes(engine, [request], version))), named)
    from cflat_services.replies import tables

    return tables.answer(engine, question, version)


def _nearest(engine: Engine, request: NearestRequest, version: Version) -> NearestReply:
    network, position = engine.network, cflat.Position(**dict(request.position))
    found = nearest_segments(network, position, request.number)
    segments = network.segments([arc for _, arc in found])
    points = [
        SegmentPoint(**point_fields(point), nodes=nodes)
        for (point, _), nodes in zip(found, segments, strict=True)
    ]
    return NearestReply(id=request.id, status="ok", points=points, version=version, warnings=[])
