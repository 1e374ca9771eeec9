"""A service's own little HTTP server, for `/metrics`, `/live` and `/ready`."""

import json
import logging
import sys
import threading
from collections.abc import Callable, Iterable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.registry import Collector

from cflat_services.runtime.address import listen
from cflat_services.runtime.vitals import STARTING, Vitals

log = logging.getLogger(__name__)

TIMEOUT_S = 5  # for a client's silence


class Endpoint(ThreadingTCPServer, Collector):
    """It answers from the start. Until it is given vitals, the process is live and not ready."""

    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        super().__init__((host, port), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listen(host, port, "--metrics-")
        self.port: int = self.socket.getsockname()[1]
        self.vitals: Vitals | None = None
        self.more: Callable[[], Iterable[Metric]] = tuple
        threading.Thread(target=self.serve_forever, name="endpoint", daemon=True).start()

    def collect(self) -> list[Metric]:
        return [*self.vitals.collect(), *self.more()] if self.vitals else []

    def handle_error(self, *_: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # which is a client that has gone
            log.exception("could not answer a probe or a scrape")


class _Handler(BaseHTTPRequestHandler):
    server: Endpoint
    timeout = TIMEOUT_S

    def do_GET(self) -> None:
        vitals = self.server.vitals
        match self.path.partition("?")[0]:
            case "/metrics":
                self._send(HTTPStatus.OK, CONTENT_TYPE_PLAIN_0_0_4, generate_latest(self.server))
            case "/live":
                self._tell(vitals.why_not_live() if vitals else None)
            case "/ready":
                self._tell(vitals.why_not_ready() if vitals else STARTING)
            case _:
                self._tell("there are only /metrics, /live and /ready", HTTPStatus.NOT_FOUND)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: Any) -> None:
        pass

    def _tell(self, fault: str | None, status: int = HTTPStatus.SERVICE_UNAVAILABLE) -> None:
        code = "not_found" if status == HTTPStatus.NOT_FOUND else "unavailable"
        refusal = {"status": "error", "error": {"code": code, "message": fault}}
        body = json.dumps(refusal if fault else {"status": "ok"}).encode()
        self._send(status if fault else HTTPStatus.OK, "application/json", body)

    def _send(self, status: int, kind: str, body: bytes) -> None:
        self.send_response_only(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)
