"""Puts the gateway's parts together."""

import logging
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from cflat.errors import CflatError
from cflat.store.store import Store
from cflat_services.gateway.disruptions import disruption_routes
from cflat_services.gateway.events import watch_routes
from cflat_services.gateway.front import Front
from cflat_services.gateway.guard import Guard
from cflat_services.gateway.map import routes as map_routes
from cflat_services.gateway.monitoring import Metrics, monitoring_routes
from cflat_services.gateway.openapi import describe
from cflat_services.gateway.osrm.services import osrm_routes, refusal_at
from cflat_services.gateway.positions import position_routes
from cflat_services.gateway.questions import question_routes
from cflat_services.gateway.refusals import STATUS_OF, RefusedError
from cflat_services.gateway.relay import Relay, redis_failed
from cflat_services.gateway.search import search_routes
from cflat_services.runtime.vitals import Vitals
from cflat_services.transport.bus import Bus

log = logging.getLogger(__name__)

_CODE_OF = {status: code for code, status in STATUS_OF.items()}


def create_app(
    relay: Relay, guard: Guard, bus: Bus, store: Store | None, vitals: Vitals
) -> ASGIApp:
    """Without a store there is no map, and disruptions are listed without their geometry."""
    app = FastAPI(
        title="cflat",
        version=version("cflat"),
        summary="Routing on roads whose travel times change through the day and with incidents",
        docs_url=None,  # both of FastAPI's pages load their scripts from another site
        redoc_url=None,
        redirect_slashes=False,
    )
    metrics = Metrics(relay, bus, vitals.name)
    app.include_router(question_routes(relay))
    app.include_router(search_routes(relay))
    app.include_router(osrm_routes(relay))
    app.include_router(watch_routes(relay, guard))
    app.include_router(monitoring_routes(relay, guard, bus, metrics, vitals))
    app.include_router(disruption_routes(relay, guard, bus, store))
    app.include_router(position_routes(guard, bus))
    if store:
        app.include_router(map_routes(store, bus))
    for kind in (RefusedError, RedisError, CflatError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    app.add_exception_handler(Exception, _refuse)  # after which the server logs it
    app.openapi = cache(lambda: describe(app))  # type: ignore[method-assign]
    return Front(app, metrics)


async def _refuse(http: Request, error: Exception) -> Response:
    match error:
        case RefusedError():
            return error.response()
        case RedisError():
            return redis_failed(error).response()
        case HTTPException() if error.status_code == 404 and (
            osrm := refusal_at(http.scope["path"])
        ):
            return osrm.response()
        case HTTPException():
            message = error.detail
            if message in ("Not Found", "Method Not Allowed"):
                message = f"there is no such {http.method} call; /openapi.json lists all"
            code = _CODE_OF.get(error.status_code, "bad_request")
            return RefusedError(code, message).response(error.headers)
        case RequestValidationError():
            fault = error.errors()[0]
            return RefusedError("bad_request", f"{fault['loc'][-1]}: {fault['msg']}").response()
        case CflatError():
            log.warning("%s", error)
            return RefusedError("unavailable", "the gateway cannot read the store").response()
    return RefusedError("internal", "the gateway failed on this request").response()
