"""What every request passes: CORS, metrics and log. It is plain ASGI, which costs microseconds."""

import time

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cflat_services.gateway.monitoring import Metrics
from cflat_services.gateway.refusals import RefusedError
from cflat_services.monitoring.request_log import lists_requests, log_request

_OURS = [(b"x-content-type-options", b"nosniff")]
_ANYONES = [*_OURS, (b"access-control-allow-origin", b"*")]
_UNLISTED = "/live", "/ready", "/health", "/metrics", "/map/"
_PREFLIGHT = {"Access-Control-Allow-Methods": "GET, POST", "Access-Control-Max-Age": "7200"}


class Front:
    """Any site's page may ask questions, and none may make a change or see how we run."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        app, method, began_s = self._app, scope["method"], time.perf_counter()
        if method == "OPTIONS" and "access-control-request-method" in (
            head := Headers(scope=scope)
        ):
            method = head["access-control-request-method"]
            app = _preflight(head, _is_private(method, scope["path"]))
        added = _OURS if _is_private(method, scope["path"]) else _ANYONES

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *added]
                # Never the path, which would let clients make any number of series.
                call = getattr(scope.get("route"), "operation_id", None) or "other"
                status, duration_s = message["status"], time.perf_counter() - began_s
                self._metrics.count(call, status, duration_s)
                if lists_requests() and not scope["path"].startswith(_UNLISTED):
                    log_request(duration_s, method=scope["method"], call=call, status=status)
            await send(message)

        return await app(scope, receive, sending)


def _is_private(method: str, path: str) -> bool:
    is_change = method not in ("GET", "HEAD") and path.startswith("/v1/disruptions")
    return is_change or path in ("/metrics", "/v1/status")  # which name hosts and feeds


def _preflight(headers: Headers, is_private: bool) -> Response:
    if is_private:
        return RefusedError("forbidden", "another site's page can only ask questions").response()
    wanted = {"Access-Control-Allow-Headers": headers.get("access-control-request-headers", "")}
    return Response(status_code=204, headers=_PREFLIGHT | wanted)
